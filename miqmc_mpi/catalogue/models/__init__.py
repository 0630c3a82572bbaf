"""The kinds of model."""

from ..kind import Kinds
from .base import ModelKind

MODELS = Kinds[ModelKind](
    "kind",
    __name__,
    [
        "box.kind.Box",
        "mesh.kind.Mesh",
        "site.kind.Site",
        "simulators.Function",
        "simulators.Program",
        "simulators.Server",
    ],
)
