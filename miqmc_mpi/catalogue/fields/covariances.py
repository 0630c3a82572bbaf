"""The kinds of covariance, among which `field.covariance` chooses."""

import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import BeforeValidator, Field

from ...fields import covariance
from ...study.values import not_boolean
from ..kind import Kind, Kinds


class CovarianceKind(Kind):
    smoothness: Annotated[float, BeforeValidator(not_boolean), Field(ge=0.05)] = 2.5

    @property
    def uses_smoothness(self) -> bool:
        return False

    def build(self) -> covariance.Covariance:
        raise NotImplementedError

    def describe(self) -> str:
        return self.written_name

    def warnings(self) -> Iterator[str]:
        if self.smoothness not in (self.build().smoothness, CovarianceKind.smoothness):
            yield f'{self.key}.smoothness has no effect on the covariance "{self.written_name}"'


class Matern(CovarianceKind):
    names = ("matern",)

    @property
    def uses_smoothness(self) -> bool:
        return True

    def build(self) -> covariance.Covariance:
        return covariance.Matern(self.smoothness)

    def describe(self) -> str:
        return f"matern, smoothness {self.smoothness:g}"


class Exponential(CovarianceKind):
    names = ("exponential",)

    def build(self) -> covariance.Covariance:
        return covariance.Matern(0.5)


class Gaussian(CovarianceKind):
    names = ("gaussian",)

    def build(self) -> covariance.Covariance:
        return covariance.Matern(math.inf)


class Spherical(CovarianceKind):
    names = ("spherical",)

    def build(self) -> covariance.Covariance:
        return covariance.Spherical()


COVARIANCES = Kinds[CovarianceKind](
    "covariance",
    __package__,
    [
        "covariances.Matern",
        "covariances.Exponential",
        "covariances.Gaussian",
        "covariances.Spherical",
    ],
)
