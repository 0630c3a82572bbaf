"""The kinds of quantity that need an analysis: more than the mean of one of the model's numbers."""

from ..kind import Kinds
from ..quantities.base import QuantityKind

ANALYSES = Kinds[QuantityKind](
    "kind",
    __name__,
    [
        "whole_field.WholeField",
        "probability.Probability",
        "capture_zone.CaptureZone",
    ],
)
