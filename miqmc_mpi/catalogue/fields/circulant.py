"""A field by circulant embedding, which is exact on every grid and has no values between its points."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...study.extent import Extent
from .base import Family, FieldRequest
from .stationary import Stationary, drawn

_MANY_INPUTS = 100  # per cell


class Circulant(Stationary):
    names = ("circulant",)
    offers = frozenset({"a covariance", "rotation", "a new spectrum for every sample"})
    suits_mixed_differences = False

    def build(self, request: FieldRequest) -> Family:
        from ...fields.circulant import field
        from ...fields.circulant.embedding import EmbeddingError
        from ...fields.circulant.uncertain import ShapeDistribution, UncertainCirculant
        from ...fields.family import FieldFamily

        self.check_laws_available()
        size, shape = request.extent.size, [self.anisotropy, *self.length, *(self.rotation or ())]

        def draw(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            anisotropy, lengths, angles = np.split(drawn(shape, normals), [1, 1 + len(self.length)])
            lengths = np.tile(lengths, (len(size) // len(lengths), 1))
            lengths[0] *= anisotropy[0]
            return lengths, angles

        typical = self.unscaled
        on_nodes = request.places == "nodes"
        arguments = (size, typical.correlation(size), typical.variance, request.memory, on_nodes)
        try:
            if uncertain := sum(isinstance(parameter, dict) for parameter in shape):
                shapes = ShapeDistribution(uncertain, draw)
                return self.rescaled(FieldFamily(UncertainCirculant(shapes, *arguments)))
            return self.rescaled(FieldFamily(field.Circulant(*arguments)))
        except EmbeddingError as error:
            raise InputError(f'field.kind: {error}. So long or smooth a correlation suits "kl"') from None

    def fixed_terms(self, extent: Extent) -> None:
        return None

    def describe_terms(self, field: Family, dim: int) -> str:
        return f"circulant embedding, with about {field.first.cost((1,) * dim).inputs:,} inputs per cell"

    def warnings(self, field: Family, dim: int, single_grid: bool) -> Iterator[str]:
        yield from super().warnings(field, dim, single_grid)
        if self.terms:
            yield f"{self.key}.terms has no effect on a circulant field, which is not truncated"
        if (per_cell := field.first.cost((1,) * dim).inputs) > _MANY_INPUTS:
            yield f'this field needs about {per_cell:,} inputs per cell; {self.key}.kind = "kl" may be faster'
