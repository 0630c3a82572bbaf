"""Builds the parts that a study names, and refuses what cannot be solved."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..errors import InputError
from ..estimator import index_sets
from ..estimator.indices import Index
from ..estimator.planner import Method, Tolerance
from ..points.lattice import ShiftedLattice
from ..points.monte_carlo import MonteCarlo
from ..points.protocol import PointSet
from ..solvers import petsc
from ..solvers.choice import MOST_CELLS, SolverSettings
from ..study.schema import Study, parse_petsc_options
from .cautions import cautions
from .darcy_parts import build_darcy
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
        resolution = self.sampler.resolution(index)
        room = max(self.machine.memory - resolution.replicated, 1e-9)
        return max(1, math.ceil(resolution.memory / room))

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
    estimator, solver = study.estimator, _solver(study, machine)
    model = build_darcy(study, solver)
    sampler = Sampler(model, _point_set(study), estimator.shifts, estimator.seed, estimator.multi_index)
    problem = Problem(
        study, machine, sampler, model.field.variance_kept, cautions(study, model.field, solver)
    )
    _check_first_grids(problem)
    return problem


def _point_set(study: Study) -> Callable[[int, int, int, Index], PointSet]:
    if study.estimator.quasi and study.estimator.points == "sobol":
        from ..points.sobol import ShiftedSobol

        return ShiftedSobol
    return ShiftedLattice if study.estimator.quasi else MonteCarlo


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
    method, most_level = problem.method, problem.study.estimator.max_level or math.inf
    for index in method.first_indices:
        if max(index) <= most_level and not problem.fits(index):
            if max(index) <= 2:
                raise InputError(f"model.cells: {_too_large(problem, index)}. Use fewer cells")
            raise InputError(
                f"field.length: {_too_large(problem, index)}. Coarser grids do not resolve the field; "
                "set estimator.max_level to accept that"
            )
    if max(method.resolving, default=0) > most_level:
        problem.warnings.append(
            "the grids up to max_level see too little of the field, so the bias may be far larger than shown"
        )


def _too_large(problem: Problem, index: Index) -> str:
    resolution, machine = problem.sampler.resolution(index), problem.machine
    why = ", on which the first round judges the bias," if any(index) else ""
    limit = f" and has more than the limit of {MOST_CELLS:,} cells" if math.isinf(resolution.seconds) else ""
    return (
        f"the grid {' x '.join(map(str, resolution.grid))}{why} needs "
        f"{(resolution.memory + resolution.replicated) / 1e9:,.1f} GB{limit}; the memory is "
        f"{machine.memory / 1e9:,.1f} GB on each of {machine.ranks} rank(s)"
    )
