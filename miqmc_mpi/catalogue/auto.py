"""What `method = "auto"` chooses. docs/choosing.md describes the rules."""

from collections.abc import Mapping
from typing import Any

from .collocation import obstacles
from .estimator import EstimatorTable
from .models.base import ModelKind

_CHOSEN_KEYS = ("method", "points", "upscale", "extrapolate")
_CHOSEN_METHODS = ("misc", "mlsc", "miqmc", "mlqmc")
_MOST_INPUTS_FOR_A_RULE = 31  # with more, samples were mostly faster


def open_keys(estimator: EstimatorTable) -> list[str]:
    """Return the keys whose values `auto` chooses, or has chosen: all that the user has left out.

    Examples
    --------
    >>> open_keys(EstimatorTable(points="sobol", upscale=False))
    ['method', 'extrapolate']
    >>> open_keys(EstimatorTable(method="miqmc"))
    []
    """
    given = estimator.model_fields_set - ({"method"} if estimator.method == "auto" else set())
    return [] if "method" in given else [key for key in _CHOSEN_KEYS if key not in given]


def with_choices(model: ModelKind) -> EstimatorTable:
    """Return the `[estimator]` table of a model's study, with a value for each of its `open_keys`."""
    rules = {"method": _method, "points": _points, "upscale": _upscale, "extrapolate": _extrapolate}
    estimator = model.study.estimator
    chosen = {key: rules[key](model) for key in open_keys(estimator)}
    # The chosen keys go on counting as left out, so that a continued run can choose them again.
    return EstimatorTable.model_construct(
        estimator.model_fields_set - chosen.keys(), **dict(estimator) | chosen
    )


def earlier_choices(estimator: EstimatorTable, saved: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that give the `open_keys` the values in a result's `[estimator]` table.

    The rules may change between releases, and a run must go on as it began.

    Examples
    --------
    >>> earlier_choices(EstimatorTable(points="sobol", upscale=False), {"method": "mlqmc"})
    {'estimator.method': 'mlqmc', 'estimator.extrapolate': False}
    """
    if saved.get("method") not in _CHOSEN_METHODS:
        return {}
    defaults = EstimatorTable()
    return {f"estimator.{key}": saved.get(key, getattr(defaults, key)) for key in open_keys(estimator)}


def for_samples_alone(estimator: EstimatorTable) -> dict[str, Any]:
    """Return the settings that keep all choices but that of a sparse rule."""
    return earlier_choices(estimator, dict(estimator)) | {"estimator.method": estimator.sampling_method}


def _method(model: ModelKind) -> str:
    kinds = (model, model.fields["field"].kind, *model.quantities)
    is_suited = all(kind.suits_mixed_differences for kind in kinds)
    if (estimator := model.study.estimator).index_set != "adaptive":
        return "miqmc"
    if model.gains_from_upscaling and (estimator.upscale or "upscale" in open_keys(estimator)):
        # The mixed differences of upscaled grids have both signs, and are large beside their sum.
        return "mlqmc"
    if estimator.has_budget and len(model.direction_names) > 1:
        is_suited = False  # the first mixed differences alone would take hundreds of calls
    return ("mi" if is_suited else "ml") + ("sc" if _tries_a_sparse_rule(model) else "qmc")


def _tries_a_sparse_rule(model: ModelKind) -> bool:
    if any(obstacles(model)) or any(field.kind.laws for field in model.random_fields):
        return False
    # A black box is not extrapolated, so its error need not be regular.
    has_few_inputs = (model.fixed_inputs or 0) <= _MOST_INPUTS_FOR_A_RULE
    return has_few_inputs and (model.has_regular_error or model.is_black_box)


def _points(model: ModelKind) -> str:
    """Scrambled points, unless the user has chosen a lattice."""
    return "lattice" if "lattice" in model.study.estimator.model_fields_set else "scrambled"


def _upscale(model: ModelKind) -> bool:
    gains = model.gains_from_upscaling or model.gains_from_resolved_modes
    return gains and model.study.estimator.index_set == "adaptive"


def _extrapolate(model: ModelKind) -> bool:
    """Wherever there is a bias to remove. The samples then show whether the differences are regular enough."""
    return model.study.estimator.index_set != "unbiased"
