"""The probability that another quantity lies above or below a threshold."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...estimator.method import Event
from ...study.text import suggestion
from ...study.values import Name, Real
from ..estimator import EstimatorTable
from ..kind import Kind
from ..notes import Notes
from ..quantities.base import QuantityKind
from .base import AnalysisKind

if TYPE_CHECKING:
    from ...analyses.protocol import Analysis


class Probability(AnalysisKind):
    names = ("probability",)
    needs = ()
    suits_mixed_differences = False

    of: Name | None = None
    above: Real | None = None
    below: Real | None = None

    @property
    def threshold(self) -> float:
        return self.above or self.below or 0.0

    def check(self, model: Kind, quantities: Sequence[QuantityKind]) -> None:
        super().check(model, quantities)
        names = [quantity.label for quantity in quantities if quantity.is_number_of_model]
        if self.of not in names:
            hint = suggestion(self.of or "", names)
            raise ValueError(f"{self.key}.of: should name another quantity; {hint}")
        if (self.above is None) == (self.below is None):
            raise ValueError(f"{self.key}.above: a probability needs a threshold, as either above or below")

    def own_tolerance(self, common: float) -> float:
        """The estimator's tolerance counts as an absolute one, since a probability may well be 0."""
        return super().own_tolerance(common) or common

    @classmethod
    def build(
        cls, tables: Sequence["Probability"], estimator: EstimatorTable, is_black_box: bool, notes: Notes
    ) -> "Analysis":
        from ...analyses.probabilities import Probabilities, Threshold

        if is_black_box and not estimator.single_grid:
            notes.use_scheme("probabilities", 2)
        events = {
            table.label: Threshold(table.of or "", table.threshold, table.below is None) for table in tables
        }
        # A simulator's output may have an atom near the threshold, which smoothing would count by half.
        return Probabilities(events, smoothed=not (estimator.single_grid or is_black_box))

    def events(self, outputs: Sequence[str]) -> list[Event]:
        return [Event(outputs.index(self.label), outputs.index(self.of or ""), self.threshold)]

    def describe(self) -> str:
        return f"that {self.of} is {'below' if self.above is None else 'above'} {self.threshold}"
