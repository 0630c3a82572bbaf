"""Judges whether the boreholes' values fit the field and each other."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....fields.modifiers.boreholes.measurements import JITTER, MEAN_ACCURACY, Measurements, pooled
from ....fields.stationary import Correlation
from ....study.boreholes.file import Boreholes
from ....study.extent import spread_points

# In standard deviations
_FAR_MEDIAN = 3.0  # of the values from the field's mean
_SURPRISE = 5.0  # of one value from what the others predict
_OVERSHOOT = 3.0  # of the kriging mean beyond all values
_PLAUSIBLE = 3.0  # of the difference between two values, with the noise that is advised
_ROUGH_WHITENING = 0.05  # the error of the unrefined mean at which the variances are off by about 1 %

_PROBES = 512  # points at which an overshoot is sought, in the box and near the worst hole
_LN_10 = math.log(10)


@dataclass(frozen=True, eq=False)
class Fit:
    rows: np.ndarray  # in the file
    points: np.ndarray  # (dim, n), from the box's corner
    anomalies: np.ndarray  # ln k less the field's mean there
    noise: np.ndarray  # standard deviations of ln k
    deviations: np.ndarray  # of the field there
    correlation: Correlation

    @functools.cached_property
    def data(self) -> Measurements:
        scores, noise = self.anomalies / self.deviations, self.noise / self.deviations
        return Measurements(self.points, scores, noise, self.correlation)

    def pooled(self) -> "Fit":
        """Return the same information, with one measurement for each place."""
        _, first, groups = np.unique(self.points, axis=1, return_index=True, return_inverse=True)
        floor = JITTER * self.deviations**2
        weights, variances = pooled(groups := groups.ravel(), self.noise**2 + floor)
        anomalies = np.bincount(groups, weights * self.anomalies)
        noise, order = np.sqrt(np.maximum(variances - floor[first], 0)), np.argsort(first)
        first = first[order]
        rows, points, deviations = self.rows[first], self.points[:, first], self.deviations[first]
        return Fit(rows, points, anomalies[order], noise[order], deviations, self.correlation)

    def refuse_contradictions(self) -> None:
        """Raise ValueError if two exact measurements of one place differ."""
        first_at: dict[tuple[float, ...], int] = {}
        for one in np.flatnonzero(self.noise == 0).tolist():
            other = first_at.setdefault(tuple(self.points[:, one]), one)
            if self.anomalies[one] != self.anomalies[other]:
                raise ValueError(
                    f"row {self.rows[one]}: differs from row {self.rows[other]} at the same place, which needs "
                    f"some noise. {self._advice(self._noise_for_neighbours())}"
                )

    def refuse_overshoot(self, size: Sequence[float]) -> None:
        """Raise ValueError if a smooth field can pass through the values only by swinging far beyond them all."""
        if not self._overshoots(size):
            return
        worst = int(abs(self.data.whitened).argmax())
        first, second = sorted((worst, self._worst_partner(worst)))
        noise = self._noise_for_neighbours()
        while replace(self, noise=np.maximum(self.noise, noise))._overshoots(size):
            noise = _rounded_up(2 * noise)
        distance = np.linalg.norm(self.points[:, first] - self.points[:, second])
        ratio = math.exp(abs(self.anomalies[first] - self.anomalies[second]))
        raise ValueError(
            f"row {self.rows[first]} and row {self.rows[second]} are {distance:.3g} apart and differ by a factor of "
            f"{ratio:.3g}. With so little noise, so smooth a field would have to swing far beyond all measured "
            f"values. {self._advice(noise)}, or else a rougher covariance or a shorter length"
        )

    def _overshoots(self, size: Sequence[float]) -> bool:
        data = self.data
        if abs(data.whitened).max() <= _SURPRISE:
            return False
        spread = spread_points(_PROBES, len(size))
        worst = self.points[:, [abs(data.whitened).argmax()]]
        near = worst + (2 * spread - 1) * self.correlation.reach[:, None] * np.geomspace(0.01, 1, _PROBES)
        sides = np.array(size)[:, None]
        probes = np.hstack([spread * sides, np.clip(near, 0, sides)])
        # The whitening alone tells it, and refining it for such data would take long.
        mean = data.correlated_sum(data.whitening.solve(data.values), probes)
        return abs(mean).max() > abs(data.values).max() + _OVERSHOOT

    def _worst_partner(self, one: int) -> int:
        """Return the measurement whose difference from this one is the least likely."""
        data = self.data
        correlations = self.correlation.at_lags(self.points - self.points[:, [one]])
        spread = np.sqrt(2 * np.maximum(1 - correlations, 0) + data.variances + data.variances[one])
        scores = abs(data.values - data.values[one]) / spread
        scores[one] = -1
        return int(scores.argmax())

    def _noise_for_neighbours(self) -> float:
        """Return a noise of ln k with which each value differs plausibly from those of its nearest neighbours."""
        from scipy import spatial

        places, values = self.correlation.scaled(self.points).T, self.data.values
        needed = 0.0
        for others in spatial.KDTree(places).query(places, min(len(places), 8))[1].T:
            of_field = 2 * (1 - self.correlation.at_lags(self.points - self.points[:, others]))
            variances = (((values - values[others]) / _PLAUSIBLE) ** 2 - of_field) / 2
            needed = max(needed, float((variances * self.deviations**2).max()))
        return _rounded_up(max(math.sqrt(needed), 1e-3))

    @staticmethod
    def _advice(noise: float) -> str:
        return f"noise_log10 = {noise / _LN_10:.1g} would do"

    def warnings(self, holes: Boreholes, mean: float) -> Iterator[str]:
        """`mean` is that of the field's ln k."""
        data = self.data
        if np.median(abs(data.values) / np.hypot(1, data.noise)) > _FAR_MEDIAN:
            yield (
                f"the boreholes have a median log10 k of {np.median(holes.values) / _LN_10:.3g}, far from the "
                f"field's {mean / _LN_10:.3g}. Check the units of {holes.value_column.heading.text!r}, which "
                "field.borehole_factors converts, and whether log10 and ln are mixed up"
            )
        elif abs(data.whitened).max() > _SURPRISE:
            yield (
                f"the borehole in row {self.rows[abs(data.whitened).argmax()]} fits the field and the other rows "
                "badly; check it, or allow more noise or a shorter length"
            )
        if data.first_error > MEAN_ACCURACY and (error := data.error_of(data.dual)) > 2 * MEAN_ACCURACY:
            yield (
                f"the kriging mean of these {len(self.rows):,} boreholes is off by about {error:.1g} of the field's "
                "deviation, which the error bar does not cover; more noise or fewer rows make it exact"
            )
        elif data.first_error > _ROUGH_WHITENING:
            yield (
                f"the variance that these {len(self.rows):,} boreholes leave may be off by a few per cent of the "
                "field's, which the error bar does not cover; separable = false or more noise make it more exact"
            )


def _rounded_up(noise: float) -> float:
    """Round a noise of ln k up to one digit of noise_log10."""
    unit = 10.0 ** math.floor(math.log10(noise / _LN_10))
    return math.ceil(noise / _LN_10 / unit - 1e-9) * unit * _LN_10
