"""The warnings that a study earns before any sample is taken."""

from ..fields.protocol import Field
from ..solvers.choice import SolverSettings
from ..study.schema import Study


def cautions(study: Study, random_field: Field, solver: SolverSettings) -> list[str]:
    table, warnings = study.field, []
    if not solver.has_petsc and solver.kind == "auto":
        warnings.append("petsc4py is not installed, so the batched solver takes every grid")
    if random_field.variance_kept < 0.9 and table.variance > 0:
        warnings.append(
            f"the {random_field.inputs(())} terms keep {random_field.variance_kept:.1%} of the field's variance; "
            "the error bar does not cover what they drop"
        )
    if table.variance * random_field.variance_kept > 3:
        warnings.append(
            "at this variance the outputs can have heavy tails; check the error bar with a second seed"
        )
    if table.smoothness not in (table.matern_smoothness, 2.5):
        warnings.append(f'field.smoothness has no effect on the covariance "{table.covariance}"')
    if table.kind == "circulant" and table.terms:
        warnings.append("field.terms has no effect on a circulant field, which is not truncated")
    inputs_per_cell = random_field.cost((1,) * study.model.dim).inputs
    if table.kind == "circulant" and inputs_per_cell > 100:
        warnings.append(
            f'this field needs about {inputs_per_cell:,} inputs per cell; field.kind = "kl" may be faster'
        )
    tracked = any(each.kind == "breakthrough-time" for each in study.quantity)
    if tracked and study.estimator.multi_index and study.model.dim > 1 and table.variance > 0:
        warnings.append('mixed differences of breakthrough times decay slowly; method = "mlqmc" is much faster')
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
