"""The kinds of quantity that are one number which the model gives."""

from ..kind import Kinds
from .base import QuantityKind

QUANTITIES = Kinds[QuantityKind](
    "kind",
    __name__,
    [
        "head.Head",
        "mean_head.MeanHead",
        "outflow.Outflow",
        "breakthrough_time.BreakthroughTime",
        "capture.Capture",
        "darcy_velocity.DarcyVelocity",
        "output.Output",
    ],
)
