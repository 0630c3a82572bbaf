"""A scaling study as a table, a CSV file and a plot."""

import csv
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from ..results.table import table
from .scaling import Times

_PARTS = {"sampling": "#3b75af", "waiting": "#e8a33d", "communication": "#b5433a"}


@dataclass(frozen=True)
class Row:
    """One number of ranks in a scaling study. The names of the fields are the header of the CSV file."""

    kind: str  # "measured" or "predicted"
    ranks: int
    seconds: float
    core_hours: float
    speed_up: float  # in throughput, taking the fewest ranks as ideal
    efficiency: float
    sampling: float  # shares of the time
    waiting: float
    communication: float


def rows_of(kind: str, series: Sequence[Times], base: Times, weak: bool) -> list[Row]:
    """Return a row for each run, with its efficiency against a `base` run, which is taken as ideal.

    Examples
    --------
    >>> one, four = Times(1, 10.0, 10.0, 0.0, 0.0), Times(4, 3.125, 2.5, 0.5, 0.125)
    >>> [(row.ranks, row.speed_up, row.efficiency) for row in rows_of("measured", [one, four], one, weak=False)]
    [(1, 1.0, 1.0), (4, 3.2, 0.8)]
    """
    rows = []
    for times in series:
        ranks, seconds = times.ranks, times.seconds
        efficiency = base.seconds / seconds * (1 if weak else base.ranks / ranks)
        shares = (part / seconds for part in (times.sampling, times.waiting, times.communication))
        core_hours = ranks * seconds / 3600
        rows.append(Row(kind, ranks, seconds, core_hours, efficiency * ranks, efficiency, *shares))
    return rows


def as_table(rows: Sequence[Row]) -> str:
    cells = []
    for row in rows:
        numbers = [f"{row.ranks:,}", f"{row.seconds:,.2f}", f"{row.core_hours:,.3g}", f"{row.speed_up:,.2f}"]
        cells.append([row.kind, *numbers, *(f"{share:.1%}" for share in astuple(row)[-4:])])
    return table(["", "ranks", "seconds", "core-hours", "speed-up", "efficiency", *_PARTS], cells)


def write_csv(rows: Sequence[Row], path: str) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([[field.name for field in fields(Row)], *map(astuple, rows)])


def write_plot(rows: Sequence[Row], title: str, path: str) -> None:
    """Plot the speed-up, the efficiency and the shares of the time side by side."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    speed_up, efficiency, breakdown = figure.subplots(1, 3)
    ranks = sorted({row.ranks for row in rows})
    speed_up.plot(ranks, ranks, color="0.7", label="ideal")
    styles: dict[str, dict[str, Any]] = {
        "measured": {"marker": "o", "color": "black"},
        "predicted": {"marker": "s", "linestyle": "--", "color": "#3b75af", "fillstyle": "none"},
    }
    for kind, style in styles.items():
        if series := [row for row in rows if row.kind == kind]:
            counts = [row.ranks for row in series]
            speed_up.plot(counts, [row.speed_up for row in series], label=kind, **style)
            efficiency.plot(counts, [100 * row.efficiency for row in series], label=kind, **style)
    speed_up.set_yscale("log", base=2)
    speed_up.yaxis.set_major_formatter("{x:g}")
    efficiency.set_ylim(0, max(105, *(105 * row.efficiency for row in rows)))
    for axes, label in ((speed_up, "speed-up"), (efficiency, "efficiency (%)")):
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, map(str, ranks), rotation=45 if len(ranks) > 5 else 0)
        axes.set(xlabel="ranks", ylabel=label)
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right" if axes is speed_up else "lower left")
    _plot_breakdown(breakdown, rows)
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=130)


def _plot_breakdown(axes: Any, rows: Sequence[Row]) -> None:
    shown = [row for row in rows if row.kind == rows[0].kind]
    places, bottom = range(len(shown)), np.zeros(len(shown))
    for part, colour in _PARTS.items():
        heights = [100 * getattr(row, part) for row in shown]
        axes.bar(places, heights, bottom=bottom, color=colour, label=part)
        bottom = bottom + heights
    axes.set_xticks(places, [str(row.ranks) for row in shown], rotation=45 if len(shown) > 5 else 0)
    axes.set(xlabel="ranks", ylabel=f"{rows[0].kind} share of the time (%)", ylim=(0, 100))
    axes.legend(loc="lower left")
