"""Builds the point set that a study names."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import InputError
from ..estimator.indices import Index
from ..fields.family import FieldFamily, merged_inputs
from ..fields.protocol import Field
from ..points.monte_carlo import MonteCarlo
from ..points.protocol import PointSet
from ..study.paths import located
from .estimator import EstimatorTable
from .notes import Notes

_FITTED_INPUTS, _FITTED_POINTS = 128, 2**18  # about a second's work


def build_points(
    estimator: EstimatorTable, fields: Sequence[FieldFamily[Field]], notes: Notes, numbers: int = 0
) -> Callable[[int, int, int, Index], PointSet]:
    """Return the maker of point sets, for a model whose inputs are so many uncertain `numbers` and then the fields'."""
    if not estimator.quasi:
        return MonteCarlo
    if estimator.points == "scrambled":
        from ..points.scrambled import ScrambledSobol

        return ScrambledSobol
    if estimator.points == "sobol":
        from ..points.sobol import ShiftedSobol

        return ShiftedSobol
    from ..points.lattice import ShiftedLattice

    if estimator.lattice == "default":
        return ShiftedLattice
    rule = _fitted(fields, numbers) if estimator.lattice == "fitted" else _from_file(estimator.lattice, notes)
    return functools.partial(ShiftedLattice, rule=rule)


def term_sizes(
    fields: Sequence[FieldFamily[Field]], count: int | None, numbers: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitude of each of the first inputs, and whether it is uniform. Raises ValueError.

    The model's uncertain `numbers` come first, and each counts as much as the largest term.
    """
    expansions = []
    for field in fields:
        level = tuple(terms + 2 for terms in field.resolving)
        if not (expansion := field.fixed_expansion() if field.fixed_expansion else field.at(level)).truncated:
            raise ValueError('needs an expansion, which a circulant field is not; use points = "sobol"')
        expansions.append(expansion)
    if not (numbers or any(field.amplitudes.any() for field in expansions)):
        raise ValueError("needs a random field of the built-in models")
    sizes, uniform = merged_terms(expansions, count)
    sizes = np.pad(sizes, (numbers, 0), constant_values=sizes.max() or 1.0)
    return sizes[:count], np.pad(uniform, (numbers, 0))[:count]


def merged_terms(expansions: Sequence[Field], count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the same for some truncated fields, whose inputs a model merges."""
    ranking = np.argsort(np.concatenate(merged_inputs(expansions)))[:count]
    uniform = np.repeat([field.uniform for field in expansions], [field.terms for field in expansions])
    return np.concatenate([field.amplitudes for field in expansions])[ranking], uniform[ranking]


def _fitted(fields: Sequence[FieldFamily[Field]], numbers: int) -> tuple[np.ndarray, int]:
    from ..points.cbc import construct
    from ..points.lattice import default_vector
    from ..points.weights import fitted_weights, tempered

    try:
        weights = tempered(fitted_weights(*term_sizes(fields, _FITTED_INPUTS, numbers), _FITTED_POINTS))
        fitted = construct(weights, _FITTED_POINTS, fewest=16)
    except (ValueError, OverflowError) as error:
        raise InputError(f'estimator.lattice: "fitted" {error}') from None
    remaining = default_vector()[0][len(fitted) :] % _FITTED_POINTS
    return np.concatenate([fitted.astype(np.uint64), remaining]), _FITTED_POINTS


def _from_file(name: str, notes: Notes) -> tuple[np.ndarray, int]:
    from ..study.lattice_file import read_lattice

    try:
        vector, points, lines = read_lattice(located(name))
    except InputError as error:
        raise InputError(f"estimator.lattice: {error}") from None
    if points and points & (points - 1):
        raise InputError(
            f"estimator.lattice: {name}: is for {points} points, but a run doubles them, so it needs a power of two"
        )
    for component, line in zip(vector, lines, strict=True):
        if component % 2 == 0:
            raise InputError(
                f"estimator.lattice: {name}: line {line}: {component} is even, so the file is damaged, or is not "
                "for a power of two of points"
            )
    notes.fingerprint("estimator.lattice", np.array(vector).tobytes())
    # Authors keep the components below half the number of points.
    return np.array(vector, dtype=np.uint64), points or 2 << max(vector).bit_length()
