"""Which studies can have a sparse rule."""

from collections.abc import Iterator

from ..estimator.constants import MOST_RULE_INPUTS
from .kind import refusal
from .models.base import ModelKind


def obstacles(model: ModelKind) -> Iterator[tuple[str, str]]:
    """Yield each part of a study that cannot have a sparse rule, and what it lacks."""
    if "a random field" not in model.offers:
        yield f'model.kind = "{model.written_name}"', "outputs that are known to be smooth"
    for field in model.random_fields:
        if not isinstance(field.kind.terms, int) or field.kind.terms > MOST_RULE_INPUTS:
            yield field.key, f"a fixed number of terms, up to {MOST_RULE_INPUTS}"
        elif field.is_constant:
            yield field.key, "a variance"
    for quantity in model.quantities:
        if not (quantity.is_number_of_model and quantity.is_smooth):
            yield f"the quantity {quantity.label!r}", "a single value that is smooth in the inputs"


def check(model: ModelKind) -> None:
    """Raise the general refusal if the study names a collocation method that it cannot have."""
    estimator = model.study.estimator
    for partner, lack in obstacles(model) if estimator.collocation else ():
        subject = f'estimator.method: "{estimator.method}"'
        raise refusal(subject, partner, lack, f'"{estimator.sampling_method}"')
