"""Builds the parts that a study names, and refuses what cannot be solved."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ..analyses.distributions import Distributions
from ..analyses.probabilities import Probabilities, Threshold
from ..analyses.protocol import Analysis
from ..analyses.tilt import Tilt
from ..analyses.whole_fields import WholeFields
from ..catalogue.cautions import cautions
from ..catalogue.consistency import field_tables
from ..catalogue.fingerprints import Fingerprints
from ..catalogue.models.box.building import build_darcy
from ..catalogue.point_sets import build_points
from ..catalogue.schema import QuantityTable, Study, parse_petsc_options
from ..errors import InputError
from ..estimator import index_sets
from ..estimator.indices import Index
from ..estimator.method import Event, Method
from ..estimator.tolerance import Tolerance
from ..fields.family import FieldFamily
from ..fields.protocol import Field
from ..models.protocol import Model
from ..sampling.sampler import Sampler
from ..sampling.staged_sampler import StagedSampler
from ..solvers import petsc
from ..solvers.choice import MOST_CELLS, SolverSettings
from ..solvers.multigrid.hierarchy import Cycle
from ..study.functions import BadValue

_DEFAULT_RELATIVE_TOLERANCE = 1e-2
# The samples that look for a second value of a constant output, by whether the simulator takes them in batches
_SEARCH_SAMPLES = {True: 2**18, False: 2**12}
_WEAKEST = 0.25  # leaves out the coarse grids whose weights in MSG are below 1/17
_UNBIASED_MEMORY = 2e9  # its chances depend on the grids in reach, so these must not depend on the ranks


@dataclass(frozen=True)
class Machine:
    ranks: int = 1
    memory: float = math.inf  # bytes for each rank


@dataclass(frozen=True)
class Problem:
    study: Study
    machine: Machine
    sampler: Sampler
    fields: Mapping[str, FieldFamily[Field]]  # by the study's key
    fingerprints: dict[str, str]
    scheme: dict[str, int]  # by part, the revisions after the first
    warnings: list[str]

    @property
    def variance_kept(self) -> float | None:
        """The least of the fields that have a fixed truncation."""
        return min(
            (each.variance_kept for each in self.fields.values() if each.variance_kept is not None),
            default=None,
        )

    @functools.cached_property
    def method(self) -> Method:
        estimator, sampler = self.study.estimator, self.sampler
        model = self.study.model
        unseen_zones = self.study.zone and model.discretisation != "finite-volume"  # its grids follow them
        constant = model.kind == "darcy" and self.study.largest_variance == 0 and not unseen_zones
        resolving = () if estimator.single_grid or constant else sampler.resolving
        ridge = not all(each.first.truncated for each in self.fields.values())
        if ridge and estimator.unbiased:  # it judges the ridge by whole boxes
            resolving = tuple(max(resolving) for _ in resolving)
        return Method(
            _index_set(self.study, sampler.directions),
            sampler.directions,
            estimator.quasi,
            sampler.shifts,
            sampler.orders,
            functools.cache(self._seconds),
            resolving,
            lambda index: sampler.resolution(index).setup,
            ridge,
            tuple(self._events()),
            self._rough_outputs(),
            self.study.model.is_simulator,
            not estimator.single_grid and sampler.directions < sampler.model.directions,
            _SEARCH_SAMPLES[self.study.model.kind == "python" and self.study.model.batched],
        )

    def _events(self) -> Iterator[Event]:
        outputs = self.sampler.model.outputs
        for table in self.study.quantity:
            if table.kind == "probability":
                yield Event(
                    outputs.index(table.label), outputs.index(table.of or ""), _threshold(table).value
                )

    def _rough_outputs(self) -> tuple[int, ...]:
        """Heads and flows are smooth in the inputs, and so are smoothed indicators. A particle's path can switch."""
        outputs, simulated = self.sampler.model.outputs, self.study.model.is_simulator
        tables = (each for each in self.study.quantity if simulated or each.kind == "breakthrough-time")
        return tuple(outputs.index(each.label) for each in tables)

    @functools.cached_property
    def tolerance(self) -> Tolerance:
        estimator, sampler, own = self.study.estimator, self.sampler, []
        common = estimator.tolerance or estimator.relative_tolerance or _DEFAULT_RELATIVE_TOLERANCE
        places = {name: range(n, n + 1) for n, name in enumerate(sampler.model.outputs)}
        places |= {name: range(each.start, each.stop) for name, each in sampler.layout.fields.items()}
        for table in self.study.quantity:
            if value := table.tolerance or table.relative_tolerance or common * (table.kind == "probability"):
                own.append((places[table.label], value, bool(table.relative_tolerance)))
        return Tolerance(
            common, estimator.tolerance is None, tuple(sampler.layout.fields.values()), tuple(own)
        )

    def ranks_needed(self, index: Index) -> int:
        resolution = self.sampler.resolution(index)
        room = max(self.machine.memory - resolution.replicated, 1e-9)
        return max(1, math.ceil(resolution.memory / room))

    def fits(self, index: Index) -> bool:
        resolution = self.sampler.resolution(index)
        most_ranks = 1 if _has_fixed_reach(self.study) else min(resolution.most_ranks, self.machine.ranks)
        return math.isfinite(resolution.seconds) and self.ranks_needed(index) <= most_ranks

    def _seconds(self, index: Index) -> float:
        allowed = max(index) <= (self.study.estimator.max_level or math.inf) and self.fits(index)
        return self.sampler.resolution(index).seconds if allowed else math.inf


def _threshold(table: QuantityTable) -> Threshold:
    return Threshold(table.of or "", table.above or table.below or 0.0, table.above is not None)


def _counts_of_weights(study: Study, model: Model, fields: Mapping[str, FieldFamily[Field]]) -> set[int]:
    """A direction that the user has not asked for needs no weight, and a simulator's probability may have one."""
    tables = field_tables(study)
    unasked = sum(len(field.orders) for key, field in fields.items() if tables[key].terms is None)
    spare = study.model.is_simulator and any(table.kind == "probability" for table in study.quantity)
    return {1, model.directions, model.directions - unasked, model.directions + spare}


def _has_fixed_reach(study: Study) -> bool:
    return study.estimator.unbiased and study.solver.memory_gb is None


def build_problem(study: Study, machine: Machine) -> Problem:
    """Raises InputError("key: what is wrong")."""
    if study.solver.memory_gb is not None:
        machine = Machine(machine.ranks, study.solver.memory_gb * 1e9)
    elif _has_fixed_reach(study):
        machine = Machine(machine.ranks, min(machine.memory, _UNBIASED_MEMORY))
    estimator, solver, prints = study.estimator, _solver(study, machine), Fingerprints()
    warnings: list[str] = []
    try:
        model, fields = _model(study, solver, prints, warnings)
    except BadValue as error:
        raise InputError(str(error)) from None
    analyses = _analyses(study, model, prints)
    common = (model, build_points(study, list(fields.values()), prints), estimator.shifts, estimator.seed)
    if estimator.unbiased:
        sampler: Sampler = StagedSampler(*common, estimator.reuse, analyses)
    else:
        sampler = Sampler(*common, estimator.multi_index, analyses)
    if estimator.weights and len(estimator.weights) not in _counts_of_weights(study, sampler.model, fields):
        raise InputError(
            f"estimator.weights: has {len(estimator.weights)} values; give one for each of the "
            f"{sampler.model.directions} directions of the index"
        )
    warnings += cautions(study, fields, solver)
    problem = Problem(
        study, machine, sampler, fields, dict(prints), prints.scheme, list(dict.fromkeys(warnings))
    )
    _check_first_grids(problem)
    return problem


def _analyses(study: Study, model: Model, prints: Fingerprints) -> list[Analysis]:
    estimator, is_simulator = study.estimator, study.model.is_simulator
    analyses: list[Analysis] = []
    if events := {each.label: _threshold(each) for each in study.quantity if each.kind == "probability"}:
        # A simulator's output may have an atom near the threshold, which smoothing would count by half.
        analyses.append(Probabilities(events, smoothed=not (estimator.single_grid or is_simulator)))
        if is_simulator and not estimator.single_grid:
            prints.use_scheme("probabilities", 2)
    if model.probes:
        analyses.append(WholeFields())
    if not estimator.unbiased:
        analyses.append(Distributions())
    if estimator.tilt and not is_simulator:  # a simulator's cost is not known, so it gets no samples on trial
        analyses.append(Tilt())
    return analyses


def _model(
    study: Study, solver: SolverSettings, prints: Fingerprints, warnings: list[str]
) -> tuple[Model, Mapping[str, FieldFamily[Field]]]:
    if study.model.kind == "darcy":
        return build_darcy(study, solver, prints, warnings)
    if study.model.is_simulator:
        from ..catalogue.models.simulators import build_simulator

        return build_simulator(study), {}
    from ..catalogue.models.mesh.building import build_mesh_model  # scikit-fem takes long to import

    return build_mesh_model(study, solver, prints, warnings)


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
    cycle = Cycle(1 + (table.cycle == "w"), table.sweeps, table.cg, _WEAKEST if table.kind == "msg" else None)
    return SolverSettings(table.kind, table.tolerance, options, has_petsc, machine.memory, cycle)


def _index_set(study: Study, directions: int) -> index_sets.IndexSet:
    estimator = study.estimator
    if estimator.single_grid:
        return index_sets.SingleGrid()
    if not estimator.multi_index:
        return index_sets.total_degree()
    if estimator.index_set == "total-degree":
        weights = estimator.weights or ()
        padded = (*weights, *[min(weights, default=1.0)] * directions)[:directions]
        return index_sets.total_degree(padded if len(weights) > 1 else None)
    return index_sets.full_tensor() if estimator.index_set == "full-tensor" else index_sets.Adaptive()


def _check_first_grids(problem: Problem) -> None:
    method, most_level = problem.method, problem.study.estimator.max_level or math.inf
    key, cure = (
        ("model.cells", "fewer cells")
        if problem.study.model.kind == "darcy"
        else ("model.mesh", "a coarser mesh")
    )

    def exists(index: Index) -> bool:
        return max(index) <= most_level and bool(problem.sampler.resolution(index).solver)

    for index in filter(exists, method.first_indices):
        if not problem.fits(index):
            if max(index) <= 2:
                raise InputError(f"{key}: {_too_large(problem, index)}. Use {cure}")
            raise InputError(
                f"field.length: {_too_large(problem, index)}. Coarser grids do not resolve the field; "
                "set estimator.max_level to accept that, or field.terms to accept a smoother field"
            )
    if method.resolving and not exists(method.resolving):
        problem.warnings.append(
            "the finest grid sees too little of the field, so the bias may be far larger than shown"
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
