"""The warnings that a study earns before any sample is taken."""

from collections.abc import Iterator, Mapping

from ..fields.family import FieldFamily
from ..fields.protocol import Field
from ..solvers import petsc
from ..solvers.choice import SolverSettings
from .consistency import field_tables
from .fields.default_terms import NEGLIGIBLE
from .models.box.rules import site_key
from .schema import FieldTable, Study

_LEAST_KEPT = 0.9  # the share of the variance below which even terms that the user chose earn a warning


def _about_truncation(
    key: str, table: FieldTable, field: FieldFamily[Field], single_grid: bool
) -> Iterator[str]:
    whose = "the field's variance" if key == "field" else f"the variance of {key}"
    kept = field.first.variance_kept if single_grid and field.orders else field.variance_kept
    uncovered = "the error bar does not cover what they drop"
    if field.truncation_warning:
        yield f"{key}.terms: {field.truncation_warning}"
    elif kept is None and single_grid and field.orders:
        yield f"on one grid the {field.first.inputs(())} terms of {key} do not double; {uncovered}"
    elif kept is not None and kept < (_LEAST_KEPT if isinstance(table.terms, int) else 1 - NEGLIGIBLE):
        share = f"{kept:.1%}" if kept < 0.999 else f"all but {1 - kept:.1e}"
        cure = (
            "since the method uses one grid"
            if single_grid
            else f'unless {key}.terms is left out or "adaptive"'
        )
        yield f"the {field.first.inputs(())} terms keep {share} of {whose}; {uncovered}, {cure}"


def _about_field(key: str, table: FieldTable, field: FieldFamily[Field], dim: int) -> Iterator[str]:
    if table.smoothness not in (table.unit_covariance.smoothness, 2.5):
        yield f'{key}.smoothness has no effect on the covariance "{table.covariance}"'
    if table.kind == "circulant" and table.terms:
        yield "field.terms has no effect on a circulant field, which is not truncated"
    if table.kind == "circulant" and (per_cell := field.first.cost((1,) * dim).inputs) > 100:
        yield f'this field needs about {per_cell:,} inputs per cell; field.kind = "kl" may be faster'


def cautions(study: Study, fields: Mapping[str, FieldFamily[Field]], solver: SolverSettings) -> Iterator[str]:
    model, estimator, tables = study.model, study.estimator, field_tables(study)
    if not solver.has_petsc and solver.kind == "auto" and not model.is_simulator:
        yield "petsc4py is not installed, so the batched solver takes every grid"
    for name in (
        petsc.unused_options(solver.petsc_options) if solver.petsc_options and solver.has_petsc else ()
    ):
        yield (
            f"solver.petsc_options: PETSc did not use -{name} in a trial solve; it may be misspelt, or belong to "
            "another kind of solver"
        )
    for key, field in fields.items():
        yield from _about_truncation(key, tables[key], field, estimator.single_grid)
        yield from _about_field(key, tables[key].typical, field, model.dim)
    if "field" not in fields and study.field != FieldTable():
        yield "[field] has no effect, since every region has a coefficient or a field of its own"
    kinds = {each.kind for each in study.quantity} if estimator.multi_index else set()
    if "breakthrough-time" in kinds and model.dim > 1 and study.largest_variance > 0:
        yield 'mixed differences of breakthrough times decay slowly; method = "mlqmc" is much faster'
    elif "probability" in kinds:
        yield 'mixed differences of probabilities decay slowly; method = "mlqmc" is much faster'
    if estimator.single_grid:
        yield f"{estimator.method} uses one grid, so the error bar does not cover that grid's bias"
    elif estimator.max_level == 1 or len(model.mesh or ()) == 2:
        yield "with only two levels no decay can be measured, so the bias is a cautious guess"
    if estimator.quasi and estimator.shifts < 8:
        yield "with fewer than 8 shifts the error bar is itself very uncertain"
    if model.kind == "darcy" and model.boundary == "dirichlet" and model.source == 0 and not site_key(study):
        yield "with p = 0 all round and no model.source, the solution is 0"
