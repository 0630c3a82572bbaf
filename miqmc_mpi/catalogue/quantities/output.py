"""An output of a user's simulator, which its `name` picks."""

from .base import QuantityKind


class Output(QuantityKind):
    names = ("output",)
    needs = ("outputs of its own",)

    def describe(self) -> str:
        return "of the simulator"
