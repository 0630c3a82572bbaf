"""A result's tables, as rows of text and numbers."""

import csv
import math
import os
from typing import Any

import numpy as np

from ..results.result import Result
from ..results.table import grid_text

Rows = list[list[Any]]  # the first is the header
PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def decay(result: Result, name: str, direction: int) -> np.ndarray:
    """Return the rows level, |mean|, standard error, variance and seconds per sample, along one direction."""
    rows = [
        (
            each.index[direction],
            abs(each.mean[name]),
            each.standard_error[name],
            each.std[name] ** 2,
            seconds / each.samples,
        )
        for each, seconds in zip(result.indices, result.timing.by_index, strict=True)
        if sum(each.index) == each.index[direction] > 0
    ]
    return np.array(rows).reshape(-1, 5).T


def direction_names(result: Result) -> list[str]:
    count, model = len(result.indices[0].index) if result.indices else 0, result.study["model"]
    if not result.method.startswith("mi"):
        return ["level"][:count]
    own = {"darcy": list("xyz"[: model["dim"]]), "mesh": ["mesh"]}.get(model["kind"], [])
    return [*own, *(f"direction {n}" for n in range(len(own), count))]


def _slope(levels: np.ndarray, values: np.ndarray) -> float:
    levels, values = levels[values > 0][-3:], values[values > 0][-3:]
    return float(np.polyfit(levels, np.log2(values), 1)[0]) if len(levels) > 1 else math.nan


def rates(result: Result) -> Rows:
    rows: Rows = [["quantity", "direction", "levels", "alpha", "beta", "gamma"]]
    for name in result.quantities:
        for number, direction in enumerate(direction_names(result)):
            levels, means, errors, variances, seconds = decay(result, name, number)
            if variances.any() or means.any():
                fitted = (
                    -_slope(levels, means * (means > 2 * errors)),
                    -_slope(levels, variances),
                    _slope(levels, seconds),
                )
                rows.append([name, direction, len(levels), *fitted])
    return rows


def all_tables(result: Result) -> dict[str, Rows]:
    names, timing, spreads = list(result.quantities), result.timing, result.distributions.items()
    return {
        "answer": [
            ["quantity", "mean", "rmse", "standard_error", "bias", "std", "tolerance"],
            *([name, *vars(each).values()] for name, each in result.quantities.items()),
        ],
        "variances": [
            ["quantity", "variance", "rmse"],
            *([n, d.variance, d.variance_rmse] for n, d in spreads),
        ],
        "quantiles": [
            ["quantity", "probability", "value", "rmse"],
            *([name, p, *each.quantile(p)] for name, each in spreads for p in PROBABILITIES),
        ],
        "distributions": [
            ["quantity", "value", "cdf", "cdf_rmse", "density", "density_rmse"],
            *(
                [name, *row]
                for name, d in spreads
                for row in np.column_stack([d.values, d.cdf, d.cdf_rmse, d.density, d.density_rmse]).tolist()
            ),
        ],
        "indices": [
            ["index", "grid", "solver", "samples", "seconds", "quantity", "mean", "std", "standard_error"],
            *(
                [" ".join(map(str, i.index)), grid_text(i.grid), i.solver, i.samples, seconds]
                + [name, i.mean[name], i.std[name], i.standard_error[name]]
                for i, seconds in zip(result.indices, timing.by_index, strict=True)
                for name in names
            ),
        ],
        "rates": rates(result),
        "history": [
            ["seconds", "quantity", "mean", "rmse"],
            *(
                [each.seconds, name, each.mean[name], each.rmse[name]]
                for each in result.history
                for name in names
            ),
        ],
        "ranks": [
            ["rank", "sampling", "waiting", "communication"],
            *(
                [n, *row]
                for n, row in enumerate(
                    zip(timing.sampling, timing.waiting, timing.communication, strict=True)
                )
            ),
        ],
    }


def _as_text(cell: Any) -> Any:
    """A spreadsheet would take these for formulas, unless they follow an apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell


def write_csv(rows: Rows, path: str | os.PathLike[str]) -> None:
    with open(path, "w", newline="", encoding="utf-8-sig") as file:  # the mark tells Excel that it is UTF-8
        csv.writer(file).writerows([map(_as_text, row) for row in rows])
