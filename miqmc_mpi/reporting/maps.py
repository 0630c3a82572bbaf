"""The figures over the domain: whole fields, and the random coefficient. A solid is cut through its middle."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from ..results.result import Result
from .charts import BLUE, MOST_QUANTITIES, panels, plain

_SAMPLES = 200  # of the coefficient, for its mean and deviation
_FAR_ORIGIN = 3  # sides of the domain; beyond that, map coordinates are written out in full at a few ticks


def _draw(
    row: Any, points: np.ndarray, cells: np.ndarray | None, maps: Mapping[str, np.ndarray], across: int
) -> None:
    """`points` is (n, dim), and the axis `across` is the one that a cut leaves out."""
    kept, names, note = np.arange(len(points)), list("xyz"[: points.shape[1]]), ""
    if points.shape[1] == 3:
        planes = np.unique(points[:, across])
        distances = abs(points[:, across] - (middle := planes[len(planes) // 2]))
        on_plane = np.count_nonzero(distances == distances.min())
        kept = np.argsort(distances, kind="stable")[
            : on_plane if on_plane > 8 else round(2 * len(points) ** (2 / 3))
        ]
        points, cells, note = (
            np.delete(points[kept], across, 1),
            None,
            f", at {names.pop(across)} ≈ {round(middle, 2 - math.floor(math.log10(np.ptp(planes)))):.12g}",
        )
    triangles = (
        []
        if cells is None
        else [np.vstack([cells[:, :3], cells[:, [0, -2, -1]]]) if cells.shape[1] == 4 else cells]
    )
    for number, (axes, (title, values)) in enumerate(zip(row, maps.items(), strict=True)):
        axes.set(title=title + note, xlabel=names[0])
        if max(abs(points).max(axis=0) / np.ptp(points, axis=0)) > _FAR_ORIGIN:
            axes.ticklabel_format(axis="both" if len(names) > 1 else "x", style="plain", useOffset=False)
            axes.locator_params(axis="x", nbins=3)
        if len(names) == 1:
            axes.plot(points[:, 0], values, color=BLUE)
            continue
        colours = "magma" if number == len(maps) - 1 else "viridis"
        by_point = len(values[kept] if note else values) == len(points)
        image = axes.tripcolor(
            *points.T,
            *triangles,
            values[kept] if note else values,
            cmap=colours,
            rasterized=True,
            shading="gouraud" if by_point else "flat",
        )
        sides = np.ptp(points, axis=0)
        axes.set(ylabel=names[1], aspect="equal" if sides.max() < 4 * sides.min() else "auto")
        axes.margins(0)
        axes.figure.colorbar(image, ax=axes, shrink=0.8)


def _figure(pictures: list[tuple[np.ndarray, np.ndarray | None, dict[str, np.ndarray]]]) -> Figure:
    cuts = [(*each, across) for each in pictures for across in ((2, 1) if each[0].shape[1] == 3 else (2,))]
    figure, rows = panels(len(cuts), len(cuts[0][2]), 2.7)
    for row, cut in zip(rows, cuts, strict=True):
        _draw(row, *cut)
    return figure


def fields(result: Result) -> Figure | None:
    pictures: list[Any] = [
        (
            each.points,
            each.cells,
            {f"{plain(name)}: mean": each.mean, "standard deviation": np.sqrt(each.variance)},
        )
        for name, each in list(result.fields.items())[:MOST_QUANTITIES]
    ]
    return _figure(pictures) if pictures else None


def coefficient(result: Result) -> Figure | None:
    """Draw log10 k. It is built anew from the study, so return None if the study's files are gone.

    A report runs none of a study's Python code, so a coefficient that has some is not drawn either.
    """
    from ..catalogue.reading import read_study
    from ..catalogue.study import model_kind

    try:
        model = model_kind(read_study(result.study))
        has_code = ".py:" in json.dumps([result.study.get(table) for table in model.picture_tables])
        picture = None if has_code else model.picture(_SAMPLES, np.random.default_rng(0))
    except (InputError, ArithmeticError):
        return None
    if picture is None:
        return None
    points, cells, values = picture
    values /= math.log(10)
    maps = {"one sample": values[0], "mean": values.mean(axis=0), "deviation": values.std(axis=0)}
    return _figure([(points, cells, maps)])
