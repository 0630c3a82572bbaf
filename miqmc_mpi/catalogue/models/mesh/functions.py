"""A study's functions of the place on a mesh: in the file's own axes, and with their fine features found."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....errors import InputError
from ....models.mesh.fine_features import FineFunction, Roughness, integrate, scanned_roughness
from ....models.mesh.problem import Function
from ....models.mesh.simplices import place_text
from ....study.formula_roughness import formula_range
from ....study.functions import BadValue, python_function
from ...notes import Notes

_AXIS = re.compile(r"\b[xyz]\b", re.IGNORECASE)
_DOUBTFUL = 1e-3  # the relative error of an integral from which the user is told
_STRONG_CONTRAST = math.log(2)  # within an element, from which no mean of k can stand for it
_UNSEEN = 1e-9  # the difference between the mean of ln k and its value at the centroid that is not round-off


def _roughness(key: str, value: Any, function: Function, simplices: np.ndarray, outer: str = "") -> Roughness:
    """Return the test for fine features. It bounds a formula, inside `outer` if given, and scans a Python function."""
    if python_function(key, value):
        return scanned_roughness(function, simplices)
    return lambda parts: formula_range(f"{outer}({value})", parts.min(axis=1).T, parts.max(axis=1).T).rough


class MeshFunctions:
    """Loads the numbers, formulas and Python functions of a study whose meshes lie along `axes`, such as "xz"."""

    def __init__(self, axes: str, notes: Notes) -> None:
        self.axes, self.notes = axes, notes
        self.has_thin_coefficient = False

    def in_mesh_axes(self, key: str, value: Any) -> Any:
        """Return a formula of a vertical section, such as one of x and z, as one of x and y."""
        if self.axes in ("xy", "xyz") or not isinstance(value, str) or python_function(key, value):
            return value
        used = {name.lower() for name in _AXIS.findall(value)}
        plane = f"the mesh lies in the {'-'.join(self.axes)} plane"
        if used <= set(self.axes):
            return _AXIS.sub(lambda name: "xy"[self.axes.index(name[0].lower())], value)
        if self.axes == "xz" and "z" not in used:
            self.notes.warn(f"{key}: {plane}, so y is read as z")
            return value
        raise InputError(f"{key}: {plane}, so its formulas have only {' and '.join(self.axes)}")

    def load(self, key: str, value: Any, trial: np.ndarray, simplices: Sequence[np.ndarray]) -> Function:
        """Return a source or a boundary's value, which is integrated over these simplices of each given mesh."""
        function = self.notes.function(key, value := self.in_mesh_axes(key, value), trial)
        if isinstance(value, float):
            return function
        roughness = _roughness(key, value, function, simplices[0])
        integrals = (integrate(function, roughness, corners) for corners in simplices)
        if (rough := next((integral for integral in integrals if integral.height), None)) is None:
            return function
        self.notes.use_scheme("fine features on a mesh", 2)
        if rough.error > _DOUBTFUL:
            self.notes.warn(
                f"{key}: has a feature so much smaller than the elements that its integral may be off by "
                f"{rough.error:.1%}, which the error bar may not cover. Give the feature a group of its own in the mesh"
            )
        return FineFunction(function, roughness)

    def coefficient(
        self, key: str, value: Any, trial: np.ndarray, simplices: Sequence[np.ndarray]
    ) -> Function:
        """Return a known k."""
        function = self.notes.function(key, value := self.in_mesh_axes(key, value), trial)

        def positive(points: np.ndarray) -> np.ndarray:
            if (values := function(points)).size and values.min() <= 0:
                place = place_text(points.reshape(len(points), -1)[:, values.argmin()])
                raise BadValue(f"{key}: should be positive, but is {values.min():.3g} at {place}")
            return values

        positive(trial)
        if (roughness := self.check_resolved(key, value, positive, simplices)) is None:
            return positive
        self.notes.use_scheme("fine features on a mesh", 2)
        return FineFunction(positive, roughness)

    def check_resolved(
        self, key: str, value: Any, k: Function, simplices: Sequence[np.ndarray]
    ) -> Roughness | None:
        """Warn if a factor of k has a strong contrast within elements. Return the roughness of ln k if it is fine."""
        if isinstance(value, float):
            return None

        def logarithm(points: np.ndarray) -> np.ndarray:
            return np.log(np.maximum(k(points), np.finfo(float).tiny))

        roughness = _roughness(key, value, logarithm, simplices[0], "log")
        for corners in simplices:
            integral = integrate(logarithm, roughness, corners)
            if not integral.height:
                continue
            centroids = corners[integral.simplices].mean(axis=1)
            gaps = abs(integral.moments.sum(axis=1) - (middles := logarithm(centroids.T)))
            if gaps.max() <= _UNSEEN and integral.height <= np.ptp(middles) + _UNSEEN:
                continue  # its jumps lie on the elements' faces
            if integral.height > _STRONG_CONTRAST:
                self.has_thin_coefficient = True
                self.notes.warn(
                    f"{key}: has a jump or a thin feature that the mesh does not resolve, near "
                    f"{place_text(centroids[gaps.argmax()])}. Elements get a mean of the coefficient, and the bias "
                    "may be far larger than shown. Make the feature a region of the mesh"
                )
            return roughness
        return None
