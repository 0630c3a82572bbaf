"""The one result type, which `run` returns and `load` reads."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from .distribution import Distribution


@dataclass(frozen=True)
class Estimate:
    """One quantity. Every number is NaN if the run stopped before it had any estimate."""

    mean: float
    rmse: float  # of `mean`; combines the next two
    standard_error: float
    bias: float  # an estimate of its size
    std: float  # the spread of the quantity itself
    tolerance: float  # absolute


@dataclass(frozen=True, eq=False)
class FieldEstimate:
    """A whole field. The last four arrays have a value for each point."""

    points: np.ndarray  # (points, dim)
    cells: np.ndarray  # (cells, corners): triangles, tetrahedra, or a box's cells in VTK's order
    mean: np.ndarray
    rmse: np.ndarray  # of `mean`
    variance: np.ndarray
    variance_rmse: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FieldEstimate) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )


@dataclass(frozen=True)
class IndexStatistics:
    """One difference. The dictionaries go by quantity."""

    index: tuple[int, ...]
    grid: tuple[int, ...]
    samples: int  # over all shifts
    solver: str  # of the finest grid in the difference
    retries: int  # solves that needed a sturdier solver
    mean: dict[str, float]
    std: dict[str, float]  # of one sample
    standard_error: dict[str, float]


@dataclass(frozen=True)
class RoundRecord:
    """The state after one round. The dictionaries go by quantity."""

    seconds: float  # since the start, over all invocations
    mean: dict[str, float]
    rmse: dict[str, float]


@dataclass(frozen=True)
class Timing:
    """Measured seconds: unlike the rest of a result, these differ from run to run."""

    total: float  # over all invocations
    by_index: tuple[float, ...]  # summed over the ranks and the invocations, in the order of `Result.indices`
    sampling: tuple[float, ...]  # by rank, in the last invocation
    waiting: tuple[float, ...]
    communication: tuple[float, ...]  # with rank 0's planning and checkpoints
    checkpoints: float


@dataclass(frozen=True, repr=False)
class Result:
    converged: bool
    stop_reason: str  # "tolerance" if converged; docs/commands.md lists the others
    method: str
    ranks: int
    seconds: float  # the last invocation's time in the estimator
    quantities: dict[str, Estimate]
    indices: tuple[IndexStatistics, ...]
    variance_kept: float | None
    warnings: tuple[str, ...]
    history: tuple[RoundRecord, ...]
    timing: Timing
    study: dict[str, Any]
    versions: dict[str, str]
    fields: dict[str, FieldEstimate] = field(
        default_factory=dict
    )  # `quantities` has their least accurate points
    distributions: dict[str, Distribution] = field(default_factory=dict)

    def to_json(self) -> str:
        """Return strict JSON: NaN is null, and infinity is the text "inf"."""
        return json.dumps(strict_json(asdict(self)))

    def __repr__(self) -> str:
        from .table import as_text, result_view

        return as_text(result_view(self))


def strict_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: strict_json(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return strict_json(value.tolist())
    if isinstance(value, list | tuple):
        return [strict_json(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
