"""Builds the parts that a study names, and refuses what cannot be solved."""

import functools
import math
from dataclasses import dataclass, field

from ..errors import InputError
from ..estimator import index_sets
from ..estimator.indices import Index
from ..estimator.planner import Method, Tolerance
from ..fields.euclidean import EuclideanKL
from ..fields.protocol import Field
from ..fields.separable import SeparableKL
from ..models.darcy import Darcy
from ..models.domain import box
from ..models.quantities import MeanPressure, Outflow, Quantity
from ..points.lattice import ShiftedLattice
from ..points.monte_carlo import MonteCarlo
from ..solvers import petsc
from ..solvers.choice import MOST_CELLS, SolverSettings
from ..study.schema import QuantityTable, Study, parse_petsc_options
from .sampler import Sampler

_DEFAULT_TOLERANCE = Tolerance(1e-2, relative=True)


@dataclass(frozen=True)
class Machine:
    ranks: int = 1
    memory: float = math.inf  # bytes for each rank


@dataclass(frozen=True)
class Problem:
    study: Study
    machine: Machine
    sampler: Sampler
    variance_kept: float | None = None
    warnings: list[str] = field(default_factory=list)

    @functools.cached_property
    def method(self) -> Method:
        estimator, sampler = self.study.estimator, self.sampler
        seconds = functools.cache(self._seconds)
        return Method(
            _index_set(self.study),
            sampler.directions,
            estimator.quasi,
            sampler.shifts,
            sampler.model.order,
            seconds,
            () if estimator.single_grid or self.study.field.variance == 0 else sampler.resolving,
        )

    @property
    def tolerance(self) -> Tolerance:
        estimator = self.study.estimator
        if estimator.relative_tolerance is not None:
            return Tolerance(estimator.relative_tolerance, relative=True)
        return _DEFAULT_TOLERANCE if estimator.tolerance is None else Tolerance(estimator.tolerance)

    def ranks_needed(self, index: Index) -> int:
        return max(1, math.ceil(self.sampler.resolution(index).memory / self.machine.memory))

    def fits(self, index: Index) -> bool:
        resolution = self.sampler.resolution(index)
        most_ranks = min(resolution.most_ranks, self.machine.ranks)
        return math.isfinite(resolution.seconds) and self.ranks_needed(index) <= most_ranks

    def _seconds(self, index: Index) -> float:
        allowed = max(index) <= (self.study.estimator.max_level or math.inf) and self.fits(index)
        return self.sampler.resolution(index).seconds if allowed else math.inf


def build_problem(study: Study, machine: Machine) -> Problem:
    """Raises InputError("key: what is wrong")."""
    if study.solver.memory_gb is not None:
        machine = Machine(machine.ranks, study.solver.memory_gb * 1e9)
    size, estimator, solver = study.per_axis(study.model.size), study.estimator, _solver(study, machine)
    random_field = _field(study)
    model = Darcy(
        box(size, study.per_axis(study.model.cells), study.model.boundary),
        random_field,
        study.field.mean,
        study.model.source,
        {table.label: _quantity(table, size) for table in study.quantity},
        solver,
    )
    points = ShiftedLattice if estimator.quasi else MonteCarlo
    sampler = Sampler(model, points, estimator.shifts, estimator.seed, estimator.multi_index)
    problem = Problem(
        study, machine, sampler, random_field.variance_kept, _warnings(study, random_field, solver)
    )
    _check_first_grids(problem)
    return problem


def _field(study: Study) -> Field:
    table = study.field
    separable = table.separable or study.model.dim == 1 or math.isinf(table.matern_smoothness)
    expansion = functools.partial(
        SeparableKL if separable else EuclideanKL,
        study.per_axis(study.model.size),
        study.per_axis(table.length),
        table.matern_smoothness,
        table.variance,
    )
    try:
        for terms in [table.terms] if table.terms else (16, 64, 256, 1024) if separable else (16, 64, 256):
            if (built := expansion(terms)).variance_kept >= 0.99:
                break
    except ValueError as error:
        raise InputError(f"field.terms: {error}") from None
    return built


def _quantity(table: QuantityTable, size: tuple[float, ...]) -> Quantity:
    if table.kind == "outflow":
        return Outflow()
    if table.kind == "pressure":
        at = table.at or [side / 2 for side in size]
        return MeanPressure(at, at)
    return MeanPressure(*zip(*(table.box or [(0.0, side) for side in size]), strict=True))


def _solver(study: Study, machine: Machine) -> SolverSettings:
    table, has_petsc = study.solver, petsc.is_installed()
    options = parse_petsc_options(table.petsc_options)
    if table.kind == "petsc" and not has_petsc:
        raise InputError(
            'solver.kind: "petsc" needs petsc4py, which is not installed; scripts/setup installs it, or use "auto"'
        )
    if options and has_petsc:
        try:
            petsc.check_options(options)
        except ValueError as error:
            raise InputError(f"solver.petsc_options: {error}") from None
    return SolverSettings(table.kind, table.tolerance, options, has_petsc, machine.memory)


def _index_set(study: Study) -> index_sets.IndexSet:
    estimator = study.estimator
    if estimator.single_grid:
        return index_sets.SingleGrid()
    if not estimator.multi_index:
        return index_sets.total_degree()
    if estimator.index_set == "total-degree":
        return index_sets.total_degree(estimator.weights and study.per_axis(estimator.weights))
    return index_sets.Adaptive() if estimator.index_set == "adaptive" else index_sets.full_tensor()


def _check_first_grids(problem: Problem) -> None:
    method, machine = problem.method, problem.machine
    usual = method.index_set.start(method.directions)
    for index in method.first_indices:
        if max(index) <= (problem.study.estimator.max_level or math.inf) and not problem.fits(index):
            resolution = problem.sampler.resolution(index)
            grid = " x ".join(map(str, resolution.grid))
            why = ", on which the first round judges the bias," if any(index) else ""
            limit = (
                f" and has more than the limit of {MOST_CELLS:,} cells"
                if math.isinf(resolution.seconds)
                else ""
            )
            key, cure = "model.cells", "Use fewer cells"
            if index not in usual:
                key, cure = (
                    "field.length",
                    "Coarser grids do not resolve the field; estimator.max_level accepts that",
                )
            raise InputError(
                f"{key}: the grid {grid}{why} needs {resolution.memory / 1e9:,.1f} GB{limit}; the memory is "
                f"{machine.memory / 1e9:,.1f} GB on each of {machine.ranks} rank(s). {cure}"
            )
    if max(method.resolving, default=0) > (problem.study.estimator.max_level or math.inf):
        problem.warnings.append(
            "no grid up to max_level resolves the field, so the bias may be far larger than shown"
        )


def _warnings(study: Study, random_field: Field, solver: SolverSettings) -> list[str]:
    table, warnings = study.field, []
    if not solver.has_petsc and solver.kind == "auto":
        warnings.append("petsc4py is not installed, so the batched solver takes every grid")
    if random_field.variance_kept < 0.9 and table.variance > 0:
        warnings.append(
            f"the {random_field.inputs} terms keep {random_field.variance_kept:.1%} of the field's variance; "
            "the error bar does not cover what they drop"
        )
    if table.variance * random_field.variance_kept > 3:
        warnings.append(
            "at this variance the outputs can have heavy tails; check the error bar with a second seed"
        )
    if table.smoothness not in (table.matern_smoothness, 2.5):
        warnings.append(f'field.smoothness has no effect on the covariance "{table.covariance}"')
    if study.estimator.single_grid:
        warnings.append(
            f"{study.estimator.method} uses one grid, so the error bar does not cover that grid's bias"
        )
    elif study.estimator.max_level == 1:
        warnings.append("with max_level = 1 no decay can be measured, so the bias is a cautious guess")
    if study.estimator.quasi and study.estimator.shifts < 8:
        warnings.append("with fewer than 8 shifts the error bar is itself very uncertain")
    if study.model.boundary == "dirichlet" and study.model.source == 0:
        warnings.append("with p = 0 all round and no model.source, the solution is 0")
    return warnings
