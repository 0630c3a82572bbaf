"""What a reader should know before relying on a result, in plain words."""

from collections.abc import Iterator

from ..catalogue.wording.questions import is_a_chance
from ..results.result import Result
from .study import model_of
from .tables import rates

_LEAST_VARIANCE_KEPT = 0.9
_HEAVY_TAIL = 8  # deviations from the median to the 0.1 % quantiles. A normal distribution has 3.1
_ROUGH_VARIANCE = 0.3  # the relative error beyond which a variance is hardly known
_SLOW_DECAY = 0.7  # of the mean, as alpha. The schemes give 1 or 2 on a field that they resolve


def advice(result: Result) -> Iterator[str]:
    """Yield the run's warnings as sentences, and what else the result gives cause to say."""
    for warning in result.warnings:
        yield f"{warning}." if "." in warning.split()[0] else f"{warning[0].upper()}{warning[1:]}."
    if result.variance_kept is not None and result.variance_kept < _LEAST_VARIANCE_KEPT:
        yield (
            f"Much variance is truncated. The field lacks {1 - result.variance_kept:.0%} of it, in its fine detail, so "
            "the answer is that of a smoother medium than the one described."
        )
    for name, law in result.distributions.items():
        low, median, high = (law.quantile(p).value for p in (0.001, 0.5, 0.999))
        heavy = max(high - median, median - low) > _HEAVY_TAIL * law.variance**0.5
        if law.variance and (heavy or law.variance_rmse > _ROUGH_VARIANCE * law.variance):
            yield (
                f"“{name}” has a heavy tail, or too few samples to tell. Rare, extreme values weigh on its mean and "
                "variance, so their errors are less certain than those of its quantiles."
            )
    # The differences of a probability are too noisy to show a rate. The run itself warns if it doubts their bias.
    chances = [quantity.label for quantity in model_of(result).quantities if is_a_chance(quantity)]
    for name, direction, levels, alpha, *_ in rates(result)[1:]:
        if levels > 2 and alpha < _SLOW_DECAY and name not in chances:
            yield (
                f"“{name}” settles slowly as the grid is refined ({direction}). Its bias is then a rough estimate, "
                "and a tighter tolerance will cost much more."
            )
