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


def _roughness(key: str, given: Any, function: Function, simplices: np.ndarray, outer: str = "") -> Roughness:
    """A formula is bounded, within the function `outer` if there is one. A Python function has to be scanned."""
    if python_function(key, given):
        return scanned_roughness(function, simplices)
    return lambda parts: formula_range(f"{outer}({given})", parts.min(axis=1).T, parts.max(axis=1).T).rough


class MeshFunctions:
    def __init__(self, axes: str, notes: Notes) -> None:
        self.axes, self.notes = axes, notes
        self.has_thin_coefficient = False

    def in_mesh_axes(self, key: str, given: Any) -> Any:
        """Return a formula of a vertical section, such as one of x and z, as one of x and y."""
        if self.axes in ("xy", "xyz") or not isinstance(given, str) or python_function(key, given):
            return given
        used = {name.lower() for name in _AXIS.findall(given)}
        plane = f"the mesh lies in the {'-'.join(self.axes)} plane"
        if used <= set(self.axes):
            return _AXIS.sub(lambda name: "xy"[self.axes.index(name[0].lower())], given)
        if self.axes == "xz" and "z" not in used:
            self.notes.warn(f"{key}: {plane}, so y is read as z")
            return given
        raise InputError(f"{key}: {plane}, so its formulas have only {' and '.join(self.axes)}")

    def load(self, key: str, given: Any, trial: np.ndarray, simplices: Sequence[np.ndarray]) -> Function:
        """Return a source or a boundary's value, which is integrated over these simplices of each given mesh."""
        function = self.notes.function(key, given := self.in_mesh_axes(key, given), trial)
        if isinstance(given, float):
            return function
        roughness = _roughness(key, given, function, simplices[0])
        integrals = (integrate(function, roughness, own) for own in simplices)
        if (found := next((each for each in integrals if each.height), None)) is None:
            return function
        self.notes.use_scheme("fine features on a mesh", 2)
        if found.error > _DOUBTFUL:
            self.notes.warn(
                f"{key}: has a feature so much smaller than the elements that its integral may be off by "
                f"{found.error:.1%}, which the error bar may not cover. Give the feature a group of its own in the mesh"
            )
        return FineFunction(function, roughness)

    def coefficient(
        self, key: str, given: Any, trial: np.ndarray, simplices: Sequence[np.ndarray]
    ) -> Function:
        """Return a known k."""
        function = self.notes.function(key, given := self.in_mesh_axes(key, given), trial)

        def positive(points: np.ndarray) -> np.ndarray:
            if (values := function(points)).size and values.min() <= 0:
                place = place_text(points.reshape(len(points), -1)[:, values.argmin()])
                raise BadValue(f"{key}: should be positive, but is {values.min():.3g} at {place}")
            return values

        positive(trial)
        if (roughness := self.check_resolved(key, given, positive, simplices)) is None:
            return positive
        self.notes.use_scheme("fine features on a mesh", 2)
        return FineFunction(positive, roughness)

    def check_resolved(
        self, key: str, given: Any, k: Function, simplices: Sequence[np.ndarray]
    ) -> Roughness | None:
        """Warn if a factor of k has a strong contrast within elements. Return the roughness of ln k if it is fine."""
        if isinstance(given, float):
            return None

        def logarithm(points: np.ndarray) -> np.ndarray:
            return np.log(np.maximum(k(points), np.finfo(float).tiny))

        roughness = _roughness(key, given, logarithm, simplices[0], "log")
        for own in simplices:
            found = integrate(logarithm, roughness, own)
            if not found.height:
                continue
            centroids = own[found.simplices].mean(axis=1)
            gaps = abs(found.moments.sum(axis=1) - (middles := logarithm(centroids.T)))
            if gaps.max() <= _UNSEEN and found.height <= np.ptp(middles) + _UNSEEN:
                continue  # its jumps lie on the elements' faces
            if found.height > _STRONG_CONTRAST:
                self.has_thin_coefficient = True
                self.notes.warn(
                    f"{key}: has a jump or a thin feature that the mesh does not resolve, near "
                    f"{place_text(centroids[gaps.argmax()])}. Elements get a mean of the coefficient, and the bias "
                    "may be far larger than shown. Make the feature a region of the mesh"
                )
            return roughness
        return None
