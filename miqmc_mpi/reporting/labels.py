"""Names on a map, placed so that they cover neither each other nor the points that they name."""

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

_GAP = 7  # points between a place and its name
_SIDES = ((1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0))


class Labels:
    """Collects the names of a map, and places them once all else is drawn."""

    def __init__(self, axes: Any) -> None:
        self._axes = axes
        self._wanted: list[tuple[str, np.ndarray, dict[str, Any]]] = []
        self._avoided = [np.empty((0, 2))]

    def avoid(self, points: np.ndarray) -> None:
        """Keep names off these points (n, 2) where that is possible."""
        self._avoided.append(points)

    def add(self, text: str, places: np.ndarray, colour: str, **style: Any) -> None:
        """Ask for a text beside one of some places (n, 2), of which the first is the best."""
        self._wanted.append((text, places, {"color": colour, **style}))

    def place(self) -> None:
        """Lay out the figure, and give each text the first position that is free, or else the least covered."""
        axes, halo = self._axes, [withStroke(linewidth=2.5, foreground="white")]
        renderer = axes.figure.canvas.get_renderer()
        axes.figure.draw_without_rendering()
        points = (axes.transData.transform(places[0]) for _, places, _ in self._wanted if len(places) == 1)
        avoided = axes.transData.transform(np.concatenate(self._avoided))
        taken = [Bbox([point - _GAP, point + _GAP]) for point in points]
        for text, places, style in sorted(self._wanted, key=lambda wanted: len(wanted[1])):
            label = axes.annotate(
                text, places[0], (0, 0), textcoords="offset points", path_effects=halo, **style
            )
            label.set(zorder=6, in_layout=False, annotation_clip=False)
            best = None
            for position in ((place, side) for place in places for side in _SIDES) if text else ():
                box = _moved(label, *position).get_window_extent(renderer)
                cost = 2 * (_area(box) - _area(Bbox.intersection(box, axes.bbox)))
                cost += sum(_area(Bbox.intersection(box, other)) for other in taken)
                cost += box.count_contains(avoided)
                if best is None or cost < best[0]:
                    best = cost, position, box
                if cost < 1:
                    break
            if best:
                _moved(label, *best[1])
                taken.append(best[2])


def _area(box: Any) -> float:
    return box.width * box.height if box else 0.0


def _moved(label: Any, place: np.ndarray, side: tuple[int, int]) -> Any:
    label.xy, label.xyann = place, _GAP * np.array(side) / np.hypot(*side)
    label.set(ha=("center", "left", "right")[side[0]], va=("center", "bottom", "top")[side[1]])
    return label
