"""The exact field of a product kernel, drawn on each grid in the quicker of two ways that give the same law."""

from collections.abc import Callable

from ..protocol import Cells, Field, FieldCost, GridField
from .grid_modes import GridModes


class ProductField(Field):
    """`circulant` maps the cells of a grid to the field that draws it by the FFT, or to None if the modes are to."""

    def __init__(self, modes: GridModes, circulant: Callable[[tuple[int, ...]], Field | None]) -> None:
        self._modes, self._circulant = modes, circulant
        self.feature_size, self.order = modes.feature_size, modes.order

    def _for(self, finest: tuple[int, ...]) -> Field:
        return self._circulant(finest) or self._modes

    def inputs(self, finest: tuple[int, ...]) -> int:
        return self._for(finest).inputs(finest)

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        return self._for(counts).cost(counts)

    def on_cells(self, cells: Cells) -> GridField:
        return self._for(cells.finest).on_cells(cells)
