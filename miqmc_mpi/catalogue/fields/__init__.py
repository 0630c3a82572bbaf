"""The kinds of random field, their covariances, and the zones and boreholes that modify them."""

from ..kind import Kinds
from .base import FieldKind

FIELDS = Kinds[FieldKind](
    "kind",
    __name__,
    [
        "karhunen_loeve.KarhunenLoeve",
        "circulant.Circulant",
        "series.Affine",
        "series.Lognormal",
    ],
)
