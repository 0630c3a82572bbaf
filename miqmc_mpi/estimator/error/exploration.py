"""The samples that a black box needs for the sake of what it has not shown yet, whatever its error seems to be.

Throughout, `have` holds the statistics so far, in order, and `work` is the nominal seconds that their samples took.
"""

import math
from collections.abc import Iterator, Mapping

from .. import constants
from ..indices import Index, step
from ..method import Method
from ..statistics import StatisticsByIndex
from .vanishing import VanishingDifferences

Points = dict[Index, int]  # the totals to reach, per shift


def _towards(samples: Mapping[Index, float], method: Method, have: StatisticsByIndex) -> Points:
    """Return the next round's points for the indices that have fewer than these `samples`."""
    points = {index: 2 ** math.ceil(math.log2(max(n / method.shifts, 1))) for index, n in samples.items()}
    lacking = [index for index in points if points[index] > have[index].points]
    return {index: min(points[index], constants.SEARCH_GROWTH * have[index].points) for index in lacking}


def search_for_a_second_value(method: Method, have: StatisticsByIndex, alone: bool) -> Points:
    """Return points for an output that has been constant. It is `alone` if no other output varies.

    The finer grids share as much work as the coarsest gets, since they may see what it cannot.
    """
    origin, *finer = have
    samples = min(method.search_samples, math.inf if alone else constants.SEARCH_SAMPLES_BESIDE_OTHERS)
    seconds = samples * method.seconds(origin) / (2 * len(have))  # rounding up the points may double them
    return _towards({origin: samples} | {i: seconds / method.seconds(i) for i in finer}, method, have)


def search_for_rare_events(method: Method, have: StatisticsByIndex, work: float) -> Points:
    """Return points for the coarsest grid, where a rare event is cheapest to find, if it has had little `work`."""
    origin = next(iter(have))
    samples = constants.RARE_EVENT_WORK_SHARE * (work / method.seconds(origin) - have[origin].samples)
    return _towards({origin: min(samples, method.search_samples)}, method, have)


def levels_to_look_at(
    method: Method, have: StatisticsByIndex, vanishing: VanishingDifferences, work: float
) -> Iterator[Index]:
    """Yield the next indices behind the differences that vanish, and where merged directions could hide some."""
    wanted = [
        (step(next(iter(have)), standstill.direction, standstill.last + 1), constants.LOOK_AHEAD_COST)
        for standstill in vanishing.standstills
        if not standstill.is_settled and standstill.output not in method.indicators
    ]
    late = vanishing.behind_late_starts(method.indicators)
    wanted += [(index, constants.LOOK_AHEAD_COST) for index in late]
    if method.merges_directions and len(have) <= constants.LEVELS_WITHOUT_CHANGE:
        wanted.append(((len(have),), constants.MERGED_LOOK_AHEAD_COST))
    yield from (index for index, most in wanted if method.warm_up_seconds(index) <= most * work)
    mixed = [index for index in vanishing.behind_vanished_pairs() if math.isfinite(method.seconds(index))]
    if sum(map(method.warm_up_seconds, mixed)) <= constants.LOOK_AHEAD_COST * work:
        yield from mixed
