"""Results as tables for a terminal. Cells are plain text, never markup."""

import io
import math
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from .result import Estimate, Result

_MOST_QUANTITIES = 3  # in the table by index
QUANTILES = (0.05, 0.5, 0.95)
OUTCOMES = {
    "tolerance": "The tolerance was met",
    "max-seconds": "Stopped short at the time limit",
    "signal": "Stopped short by a signal",
    "finest-grid": "Stopped short at the finest grid that max_level, the meshes and the memory allow",
    "fixed-rounds": "Ran the fixed rounds of a weak-scaling study",
    "failed": "Failed",
    "running": "Unfinished (running, or killed)",
}


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    view = Table(box=box.ASCII2, show_edge=False, pad_edge=False)
    for number, header in enumerate(headers):
        view.add_column(Text(header), justify="right" if number else "left")
    for row in rows:
        view.add_row(*map(Text, row))
    return view


def as_text(view: RenderableType) -> str:
    """Render without wrapping, so that a log keeps each row on one line."""
    out = io.StringIO()
    Console(file=out, width=10_000, color_system=None, force_jupyter=False).print(view)
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines())


def grid_text(grid: Sequence[int]) -> str:
    return "x".join(map(str, grid))


def mean_text(estimate: Estimate) -> str:
    """Write the mean down to the second digit of its error."""
    mean, error = abs(estimate.mean), estimate.rmse
    if not (mean > 0 and 0 < error < math.inf):
        return f"{estimate.mean:.10g}"
    digits = math.floor(math.log10(mean)) - math.floor(math.log10(error)) + 2
    return f"{estimate.mean:#.{min(max(digits, 2), 15)}g}".rstrip(".")


def result_view(result: Result) -> Group:
    """The table by index, and then the answer, which a terminal leaves in view."""
    outcome = OUTCOMES.get(result.stop_reason, result.stop_reason)
    summary = f"{outcome}: {result.method} on {result.ranks} rank{'s' * (result.ranks > 1)}, {result.seconds:.2f} s."
    if not result.indices:
        return Group(Text(f"{summary} There is no estimate yet."))
    if result.variance_kept is not None and result.variance_kept < 1:
        summary += f" The expansion keeps {result.variance_kept:.1%} of the field's variance."
    for name, whole in result.fields.items():
        summary += f" {name!r} is shown at the least accurate of its {len(whole.points):,} points."
    names = list(result.quantities)[:_MOST_QUANTITIES]
    by_index = table(
        [
            "index",
            "grid",
            "solver",
            "samples",
            "seconds",
            *(h for name in names for h in (f"{name}: mean", "std", "error")),
        ],
        (
            [
                " ".join(map(str, row.index)),
                grid_text(row.grid),
                row.solver,
                f"{row.samples:,}",
                f"{seconds:.2f}",
                *(
                    t
                    for n in names
                    for t in (f"{row.mean[n]:.3e}", f"{row.std[n]:.1e}", f"{row.standard_error[n]:.1e}")
                ),
            ]
            for row, seconds in zip(result.indices, result.timing.by_index, strict=True)
        ),
    )
    answer = table(
        ["quantity", "mean", "RMSE", "standard error", "bias", "tolerance", "std"],
        (
            [
                name,
                mean_text(q),
                *(f"{x:.1e}" for x in (q.rmse, q.standard_error, q.bias, q.tolerance)),
                f"{q.std:.3g}",
            ]
            for name, q in result.quantities.items()
        ),
    )
    spread: list[RenderableType] = [Text(), spread_table(result)] if result.distributions else []
    return Group(by_index, *spread, Text(), answer, Text(), Text(summary))


def with_error(value: float, error: float) -> str:
    return f"{mean_text(Estimate(value, error, 0, 0, 0, 0))} +- {error:.1e}"


def spread_table(
    result: Result, quantiles: Sequence[float] = QUANTILES, above: Sequence[float] = ()
) -> Table:
    return table(
        [
            "quantity",
            "variance",
            *(f"{100 * p:g} % quantile" for p in quantiles),
            *(f"P(above {x:g})" for x in above),
        ],
        (
            [
                name,
                with_error(each.variance, each.variance_rmse),
                *(
                    with_error(*found)
                    for found in (*map(each.quantile, quantiles), *map(each.exceedance, above))
                ),
            ]
            for name, each in result.distributions.items()
        ),
    )
