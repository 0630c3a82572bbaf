"""What the report needs to know of a result's study."""

from ..catalogue.models.base import ModelKind
from ..catalogue.reading import read_study
from ..catalogue.study import model_kind
from ..results.raster import Site
from ..results.result import Result


def model_of(result: Result) -> ModelKind:
    """Return the study's kind of model. It is not built, so no file is read and no function is run."""
    return model_kind(read_study(result.study))


def capture_zones(result: Result) -> list[str]:
    """Return the names of the whole fields that are maps of a probability. In 1-D it is a curve, like any field."""
    labels = (quantity.label for quantity in model_of(result).quantities if quantity.is_probability)
    return [label for label in labels if label in result.fields and result.fields[label].points.shape[1] == 2]


def length_unit(site: Site | None) -> str:
    """Return that of a site's reference system, such as "m" or "ft", or "" if it has none."""
    unit: str = site["reference_system"]["unit"] if site and site["reference_system"] else ""
    return {"metre": "m", "foot": "ft", "US survey foot": "ft"}.get(unit, unit)
