"""A field by circulant embedding, which is exact on every grid and has no values between its points."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...study.extent import Extent
from .base import FieldRequest
from .stationary import Stationary, drawn

if TYPE_CHECKING:
    from ...fields.family import FieldFamily
    from ...fields.protocol import Field

_MANY_INPUTS = 100  # per cell


class Circulant(Stationary):
    names = ("circulant",)
    offers = frozenset({"a covariance", "rotation", "a new spectrum for every sample"})
    suits_mixed_differences = False

    def build(self, request: FieldRequest) -> "FieldFamily[Field]":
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
        arguments = (
            size,
            typical.correlation(size),
            typical.variance,
            request.memory,
            request.places == "nodes",
        )
        try:
            if uncertain := sum(isinstance(parameter, dict) for parameter in shape):
                return self.rescaled(
                    FieldFamily(UncertainCirculant(ShapeDistribution(uncertain, draw), *arguments))
                )
            return self.rescaled(FieldFamily(field.Circulant(*arguments)))
        except EmbeddingError as error:
            raise InputError(
                f'{self.key}.kind: {error}. So long or smooth a correlation suits "kl"'
            ) from None

    def fixed_terms(self, extent: Extent) -> None:
        return None

    def describe_terms(self, field: "FieldFamily[Field]", dim: int) -> str:
        return f"circulant embedding, with about {field.first.cost((1,) * dim).inputs:,} inputs per cell"

    def warnings(self, field: "FieldFamily[Field]", dim: int, single_grid: bool) -> Iterator[str]:
        yield from super().warnings(field, dim, single_grid)
        if self.terms:
            yield f"{self.key}.terms has no effect on a circulant field, which is not truncated"
        if (per_cell := field.first.cost((1,) * dim).inputs) > _MANY_INPUTS:
            yield f'this field needs about {per_cell:,} inputs per cell; {self.key}.kind = "kl" may be faster'
