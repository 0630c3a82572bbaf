"""The error that comes from values which no sample has shown yet.

A difference may be 0 or small in all of its samples, and large in a few others. Kinks and jumps make it so, and so
do heavy tails. So each index is taken to have values of some amplitude that occur at an unknown rate. The prior on
that rate is exponential, with a mean that comes from the indices below. After N samples without such a value,

    rate = 1 / (1 / prior + N),

and the mean may lack amplitude * rate. Two kinds of value are followed: those as large as the output's own
spread, and those as large as the rare values of the index below.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..indices import Index, step
from ..statistics import Statistics
from .blind_levels import BlindLevels

_SLOWEST_FALL = 0.6  # of the rate from one level to the next, unless the order is lower still
_NORMAL_KURTOSIS = 3.0  # differences with no more than this have no rare values to pass on
_HIDDEN_JUMP = 0.5  # the share of the amplitude that is assumed where all samples vary
_ALONG_AN_AXIS = 2.0  # what a level misses there, the finer ones miss too, and with the same sign
_LIGHT_TAIL = 2.5  # the tail index above which the values beyond the largest sample do not matter
_HEAVIEST_TAIL = 1.05  # at an index of 1 there is no mean


@dataclass(frozen=True)
class _Values:
    """Values of one kind at one index, per output."""

    amplitude: np.ndarray
    rate: np.ndarray

    @property
    def mass(self) -> np.ndarray:
        return self.amplitude * self.rate

    def after(self, samples: int) -> "_Values":
        return _Values(self.amplitude, self.rate / (1 + samples * self.rate))


def _largest(kinds: Sequence[_Values]) -> _Values:
    best = np.argmax([each.mass for each in kinds], axis=0)[None]
    columns = ([each.amplitude for each in kinds], [each.rate for each in kinds])
    return _Values(*(np.take_along_axis(np.array(each), best, 0)[0] for each in columns))


def _seen(own: Statistics) -> _Values:
    """The rare values among an index's own samples."""
    square, amplitude = own.mean**2 + own.variance, own.amplitude
    share = np.minimum(square / np.where(amplitude > 0, amplitude, np.inf) ** 2, 1)  # 1 / kurtosis
    return _Values(amplitude, share * np.maximum(1 - _NORMAL_KURTOSIS * share, 0))


def _beyond_the_largest(own: Statistics) -> np.ndarray:
    """The mean excess of a power-law tail over the largest sample."""
    if own.shape is None:
        return 0 * own.mean
    index = np.maximum(own.shape.tail.index * (1 - own.shape.tail.error), _HEAVIEST_TAIL)
    return own.shape.tail.top * np.maximum(1 / (index - 1) - 1 / (_LIGHT_TAIL - 1), 0)


def with_rare_values(
    statistics: Mapping[Index, Statistics],
    orders: Sequence[float],
    rough: np.ndarray,
    events: np.ndarray,
    blind: BlindLevels | None,
) -> dict[Index, Statistics]:
    """Return the statistics, which are in order, with the unseen values added to their errors and variances.

    `rough` marks the outputs that may have kinks or jumps. The others get heavy tails alone. `events` marks the
    probabilities, whose amplitude is known to be 1.
    """
    (origin, coarsest), *finer = statistics.items()
    amplitude = np.where(events, 1.0, coarsest.amplitude)
    for _, own in finer if (rough & (amplitude == 0)).any() else ():  # the coarsest grid may see nothing
        amplitude = np.where((amplitude == 0) & (own.variance > 0), own.amplitude, amplitude)
    has_atom = coarsest.shape.nonzero < 0.9 if coarsest.shape else np.ones_like(rough)
    jump = rough * amplitude * np.where(has_atom, 1.0, _HIDDEN_JUMP)
    at_origin = np.maximum(jump, events) + _beyond_the_largest(coarsest)
    errors = {origin: (at_origin / coarsest.samples) ** 2}
    if rough.any() and finer:
        falls = [max(_SLOWEST_FALL, 2.0**-order) for order in orders]
        fresh = blind.fresh_starts(has_atom & (amplitude > 0)) if blind else set()
        local, jumps = _inherited(statistics, falls), _missed_jumps(statistics, falls, fresh)
        # The same jump is missed at every index, so these errors add up, and not just their squares.
        total = sum(jumps.values())
        for index, _ in finer:
            missed = local[index].mass * (_ALONG_AN_AXIS if np.count_nonzero(index) == 1 else 1.0)
            errors[index] = rough * missed**2 + jump**2 * jumps[index] * total
        statistics = {origin: coarsest} | {
            i: replace(own, variance=own.variance + rough * local[i].amplitude * local[i].mass)
            for i, own in finer
        }
    return {index: _with_error(own, errors.get(index)) for index, own in statistics.items()}


def _below(index: Index, falls: Sequence[float]) -> list[tuple[Index, float]]:
    return [(step(index, j, -1), falls[j]) for j, level in enumerate(index) if level]


def _inherited(statistics: Mapping[Index, Statistics], falls: Sequence[float]) -> dict[Index, _Values]:
    """Return for each index the unseen values that are like its own rare ones, or those below it."""
    unseen: dict[Index, _Values] = {}
    passed_on: dict[Index, _Values] = {}
    for index, own in list(statistics.items())[1:]:
        priors = [
            _Values(passed_on[below].amplitude, fall * passed_on[below].rate)
            for below, fall in _below(index, falls)
            if any(below)
        ]
        seen = _seen(own)
        unseen[index] = _largest([each.after(own.samples) for each in (*priors, seen)])
        passed_on[index] = _largest([seen, unseen[index]])
    return unseen


def _missed_jumps(
    statistics: Mapping[Index, Statistics], falls: Sequence[float], fresh: Collection[Index]
) -> dict[Index, float]:
    """Return the rates of jumps that no sample has shown. Each is booked to the index whose samples lower it."""
    origin, *finer = statistics
    rates, sources = {origin: 1.0}, {}
    for index in finer:
        prior, below = max((fall * rates[below], below) for below, fall in _below(index, falls))
        prior, below = (1.0, origin) if index in fresh else (prior, below)
        rates[index] = prior / (1 + statistics[index].samples * prior)
        sources[index] = below, (rates[index] / prior if any(below) else 0.0)
    booked = {index: rates[index] for index in finer}
    for index in reversed(finer):
        if (below := sources[index][0]) in booked:
            moved = sources[index][1] * booked[index]
            booked[below], booked[index] = booked[below] + moved, booked[index] - moved
    return booked


def _with_error(own: Statistics, added: np.ndarray | None) -> Statistics:
    """The added variance falls like 1 / samples^2, which raises the rate that the allocation expects."""
    if added is None or not added.any():
        return own
    total = own.error_variance + added
    share = float(np.min(added / np.where(total > 0, total, 1.0), where=added > 0, initial=1.0))
    return replace(own, error_variance=total, rate=own.rate + share * (2 - own.rate))
