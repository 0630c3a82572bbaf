"""What a reader should know before relying on a result, in plain words."""

from collections.abc import Iterator

from ..results.result import Result
from .tables import rates


def advice(result: Result) -> Iterator[str]:
    if not result.converged:
        yield "The run has not met its tolerance. Its answer holds within the errors shown, and it can be continued."
    for warning in result.warnings:
        yield f"{warning}." if "." in warning.split()[0] else f"{warning[0].upper()}{warning[1:]}."
    if result.variance_kept is not None and result.variance_kept < 0.9:
        yield (
            f"Much variance is truncated. The field lacks {1 - result.variance_kept:.0%} of it, in its fine detail, so "
            "the answer is that of a smoother medium than the one described."
        )
    for name, each in result.distributions.items():
        (low, median, high), std = (each.quantile(p).value for p in (0.001, 0.5, 0.999)), each.variance**0.5
        if std and max(high - median, median - low) > 8 * std or each.variance_rmse > 0.3 * each.variance > 0:
            yield (
                f"{name} has a heavy tail, or too few samples to tell. Rare, extreme values weigh on its mean and "
                "variance, so their errors are less certain than those of its quantiles."
            )
    for name, direction, levels, alpha, beta, gamma in rates(result)[1:]:
        if levels > 2 and (alpha < 0.7 or beta < gamma):
            yield (
                f"{name} settles slowly as the grid is refined ({direction}). Its bias is then a rough estimate, and a "
                "tighter tolerance will cost much more."
            )
