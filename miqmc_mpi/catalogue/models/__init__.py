"""The kinds of model."""

from ..kind import Kinds
from .base import ModelKind

MODELS = Kinds[ModelKind](
    "kind",
    __name__,
    [
        "box.kind.Box",
        "mesh.kind.Mesh",
        "simulators.Function",
        "simulators.Program",
        "simulators.Server",
    ],
)
