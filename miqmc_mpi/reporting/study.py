"""What the report needs to know of a result's study."""

from ..catalogue.models.base import ModelKind
from ..catalogue.reading import read_study
from ..catalogue.study import model_kind
from ..results.result import Result


def model_of(result: Result) -> ModelKind:
    """Return the study's kind of model. It is not built, so no file is read and no function is run."""
    return model_kind(read_study(result.study))


def capture_zones(result: Result) -> list[str]:
    """Return the names of the whole fields that are probabilities."""
    labels = (quantity.label for quantity in model_of(result).quantities if quantity.is_probability)
    return [label for label in labels if label in result.fields]
