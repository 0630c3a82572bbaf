"""The samples that an opaque model needs for the sake of what it has not shown yet, whatever its error seems to be."""

import math
from collections.abc import Iterator, Mapping

from ..indices import Index, step
from ..method import Method
from ..statistics import Statistics
from .blind_levels import LEVELS_WITHOUT_CHANGE, BlindLevels

_SEARCH_GROWTH = 16  # of an index's samples in one round
_SEARCH_BESIDE_OTHERS = 2**12  # the most samples for a constant output if another one varies
_SEARCH_SHARE = 0.25  # the least work on the coarsest grid, over that on all others
_LOOK_AHEAD_COST = 8.0  # the most that one more level of a standstill may cost, over all work so far
_BLIND_LOOK_COST = 2.0  # the same, where no standstill has been seen


def _towards(
    samples: Mapping[Index, float], method: Method, have: Mapping[Index, Statistics]
) -> dict[Index, int]:
    """Return the next round's points for the indices that lack some samples."""
    points = {index: 2 ** math.ceil(math.log2(max(n / method.shifts, 1))) for index, n in samples.items()}
    return {i: min(n, _SEARCH_GROWTH * have[i].points) for i, n in points.items() if n > have[i].points}


def search_for_a_second_value(
    method: Method, have: Mapping[Index, Statistics], alone: bool
) -> dict[Index, int]:
    """Return points for an output that has been constant. It is `alone` if no other output varies.

    The finer grids share as much work as the coarsest gets, since they may see what it cannot.
    """
    origin, *finer = have
    samples = method.search_samples if alone else min(method.search_samples, _SEARCH_BESIDE_OTHERS)
    each = samples * method.seconds(origin) / (2 * len(have))  # rounding up to a power of two may double it
    return _towards(
        {origin: samples} | {index: each / method.seconds(index) for index in finer}, method, have
    )


def search_for_rare_events(method: Method, have: Mapping[Index, Statistics], work: float) -> dict[Index, int]:
    """Return points for the coarsest grid, where a rare event is cheapest to find, if it has had little `work`."""
    origin = next(iter(have))
    samples = _SEARCH_SHARE * (work / method.seconds(origin) - have[origin].samples)
    return _towards({origin: min(samples, method.search_samples)}, method, have)


def levels_to_look_at(
    method: Method, have: Mapping[Index, Statistics], blind: BlindLevels, work: float
) -> Iterator[Index]:
    """Yield the next indices behind the differences that vanish, and where merged directions could hide some."""
    wanted = [
        (step(next(iter(have)), each.direction, each.last + 1), _LOOK_AHEAD_COST)
        for each in blind.standstills
        if not each.is_settled and each.output not in method.indicators
    ]
    if method.merges_directions and len(have) <= LEVELS_WITHOUT_CHANGE:
        wanted.append(((len(have),), _BLIND_LOOK_COST))
    yield from (index for index, most in wanted if method.warm_up_seconds(index) <= most * work)
    mixed = [index for index in blind.behind_vanished_pairs() if math.isfinite(method.seconds(index))]
    if sum(map(method.warm_up_seconds, mixed)) <= _LOOK_AHEAD_COST * work:
        yield from mixed
