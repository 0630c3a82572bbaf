"""The table `[estimator]`: the method, its index set, its points and its goal."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from ..estimator import constants, index_sets
from ..study.values import (
    Changeable,
    Choice,
    FileName,
    PerAxis,
    Positive,
    RelativeTolerance,
    Tolerance,
    Whole,
)
from .kind import Table

_FEW_SHIFTS = 8


class EstimatorTable(Table):
    method: Choice[Literal["auto", "misc", "mlsc", "miqmc", "mimc", "mlqmc", "mlmc", "qmc", "mc"]] = "auto"
    index_set: Choice[Literal["adaptive", "total-degree", "full-tensor", "unbiased"]] = "adaptive"
    reuse: bool = True
    weights: PerAxis[Positive] | None = None
    points: Choice[Literal["lattice", "sobol", "scrambled"]] = "lattice"
    lattice: FileName = "default"
    shifts: Annotated[Whole, Field(ge=2, le=1024)] = 16
    tilt: bool = True
    upscale: bool = False
    extrapolate: bool = False
    tolerance: Tolerance | None = None
    relative_tolerance: RelativeTolerance | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**128)] = 1
    max_seconds: Changeable[Positive] | None = None
    max_calls: Changeable[Annotated[Whole, Field(ge=1, le=2**53)]] | None = None
    max_cost: Changeable[Positive] | None = None
    max_level: Changeable[Annotated[Whole, Field(ge=1)]] | None = None
    checkpoint_seconds: Changeable[Positive] = 30.0

    @property
    def collocation(self) -> bool:
        """Whether a sparse rule is tried beside the samples."""
        return self.method.endswith("sc")

    @property
    def has_budget(self) -> bool:
        return self.max_calls is not None or self.max_cost is not None

    @property
    def sampling_method(self) -> str:
        """The method of the samples, on which a collocation method falls back."""
        return self.method.replace("sc", "qmc")

    @property
    def solver_factor(self) -> float:
        """The factor on the tolerance of the linear solvers."""
        return constants.RULE_SOLVER_FACTOR if self.collocation else 1.0

    @property
    def quasi(self) -> bool:
        return self.sampling_method.endswith("qmc")

    @property
    def multi_index(self) -> bool:
        return self.method.startswith("mi")

    @property
    def single_grid(self) -> bool:
        return self.method in ("qmc", "mc")

    @property
    def unbiased(self) -> bool:
        return self.multi_index and self.index_set == "unbiased"

    def check(self) -> None:
        if self.tolerance is not None and self.relative_tolerance is not None:
            raise ValueError("estimator.relative_tolerance: give either this or tolerance, not both")
        if self.weights is not None and self.index_set != "total-degree":
            raise ValueError('estimator.weights: needs index_set = "total-degree"')
        if self.index_set == "unbiased" and (self.collocation or not self.multi_index):
            raise ValueError('estimator.index_set: "unbiased" needs method = "mimc" or "miqmc"')
        if self.lattice != "default" and self.points != "lattice":
            raise ValueError('estimator.lattice: needs points = "lattice"')

    def build_index_set(self, directions: int) -> index_sets.IndexSet:
        if self.single_grid:
            return index_sets.SingleGrid()
        if not self.multi_index:
            return index_sets.total_degree()
        if self.index_set == "total-degree":
            weights = self.weights or ()
            padded = (*weights, *[min(weights, default=1.0)] * directions)[:directions]
            return index_sets.total_degree(padded if len(weights) > 1 else None)
        return index_sets.full_tensor() if self.index_set == "full-tensor" else index_sets.Adaptive()

    def describe(self) -> str:
        index_set = f", {self.index_set} index set" if self.multi_index else ""
        points = f", {self.points} with {self.shifts} shifts" if self.quasi else ""
        switches = "".join(f", {key}" for key in ("upscale", "extrapolate") if getattr(self, key))
        method = self.sampling_method if self.has_budget else self.method
        return f"{method}{index_set}{points}{switches}"

    def warnings(self, levels: float) -> Iterator[str]:
        """`levels` is the number that the model has, which is mostly infinite."""
        if self.single_grid:
            yield f"{self.method} uses one grid, so the error bar does not cover that grid's bias"
        elif self.max_level == 1 or levels == 2:
            yield "with only two levels no decay can be measured, so the bias is a cautious guess"
        if self.extrapolate and (self.single_grid or self.unbiased):
            yield "estimator.extrapolate has no effect with a single grid or with the unbiased estimator"
        if self.quasi and self.shifts < _FEW_SHIFTS:
            yield f"with fewer than {_FEW_SHIFTS} shifts the error bar is itself very uncertain"
