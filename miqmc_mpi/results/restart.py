"""What a run needs in order to continue, beyond its result."""

from dataclasses import dataclass, field

import numpy as np

from ..estimator.binning import Binning
from ..estimator.indices import Index
from ..estimator.sums import Sums
from ..estimator.unbiased.stages import Stage
from ..estimator.units import Units


@dataclass
class RestartData:
    sums: dict[Index, Sums] = field(default_factory=dict)
    effort: dict[Index, np.ndarray] = field(default_factory=dict)  # sample numbers, core seconds, retries
    fingerprints: dict[str, str] = field(default_factory=dict)  # of the study's files and functions, by key
    scheme: dict[str, int] = field(default_factory=dict)  # by part, the revisions after the first
    # Points to reach; the last may be unfinished
    rounds: list[dict[Index, int]] = field(default_factory=list)
    rounds_before: int = 0  # those in the result's history whose samples have been set aside
    stages: list[Stage] = field(default_factory=list)  # one for each round of the unbiased estimator
    binning: Binning | None = None
    units: Units = field(default_factory=Units.plain)  # of the sums
    counts: dict[Index, np.ndarray] = field(default_factory=dict)  # the histograms
