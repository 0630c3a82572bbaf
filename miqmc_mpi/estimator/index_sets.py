"""The rules by which an index set grows."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import mul
from typing import Protocol

from .constants import DEGREE_DECIMALS, FIRST_DEGREE
from .indices import Index, backward, in_order, margin


class IndexSet(Protocol):
    """A rule for which indices a run starts with, and which it adds next."""

    def start(self, directions: int) -> list[Index]:
        """Return the indices of the first round."""

    def steps(self, indices: Collection[Index], profit: Mapping[Index, float]) -> Iterator[list[Index]]:
        """Yield the next additions, in the order in which to make them. Each keeps the set downward closed.

        `profit` rates the indices of the margin that can be solved.
        """


def _grow(indices: Collection[Index], admit: Callable[[Index], bool]) -> list[Index]:
    """Return all indices outside a set that `admit` accepts, which must accept all below those too."""
    grown = set(indices)
    while new := list(filter(admit, margin(grown))):
        grown.update(new)
    return in_order(grown.difference(indices))


def _first_indices(directions: int) -> list[Index]:
    """Return the indices that every rule with several grids starts with."""
    origin = (0,) * directions
    return [origin, *_grow([origin], lambda index: sum(index) <= FIRST_DEGREE)]


class SingleGrid:
    """The origin alone, for plain Monte Carlo and quasi-Monte Carlo."""

    def start(self, directions: int) -> list[Index]:
        return [(0,) * directions]

    def steps(self, indices: Collection[Index], profit: Mapping[Index, float]) -> Iterator[list[Index]]:
        return iter(())


@dataclass(frozen=True)
class ByDegree:
    """The sets of all indices whose `degree` is at most some limit, which rises as the run goes on."""

    degree: Callable[[Index], float]

    def start(self, directions: int) -> list[Index]:
        first = _first_indices(directions)
        limit = min(self.degree(index) for index in first if max(index) == FIRST_DEGREE)
        return in_order(first + _grow(first, lambda index: self.degree(index) <= limit))

    def steps(self, indices: Collection[Index], profit: Mapping[Index, float]) -> Iterator[list[Index]]:
        grown = set(indices)
        for limit in sorted(set(map(self.degree, profit))):
            added = _grow(grown, lambda index, limit=limit: self.degree(index) <= limit)  # type: ignore[misc]
            grown.update(added)
            yield added


def full_tensor() -> ByDegree:
    """Return the rule whose sets are boxes: the degree of an index is its highest level."""
    return ByDegree(max)


def total_degree(weights: Sequence[float] | None = None) -> ByDegree:
    """Return the rule whose sets are simplices: the degree of an index is the weighted sum of its levels.

    Parameters
    ----------
    weights : sequence of float, optional
        One for each direction. A direction of twice the weight gets half the levels.

    Examples
    --------
    >>> total_degree().start(2)
    [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    """
    if weights is None:
        return ByDegree(sum)
    return ByDegree(lambda index: round(sum(map(mul, weights, index)) / min(weights), DEGREE_DECIMALS))


class Adaptive:
    """The rule that adds the most profitable index first (Robbe, Nuyens and Vandewalle, dimension-adaptive MIMC).

    An index brings along those below it that are missing, so that a difference that vanishes cannot hide
    larger ones behind it.
    """

    def start(self, directions: int) -> list[Index]:
        return _first_indices(directions)

    def steps(self, indices: Collection[Index], profit: Mapping[Index, float]) -> Iterator[list[Index]]:
        grown = set(indices)
        for best in sorted(profit, key=lambda index: -profit[index]):
            added, wanted = [], [best]
            while wanted:
                if (index := wanted.pop()) not in grown:
                    grown.add(index)
                    added.append(index)
                    wanted += backward(index)
            if added:
                yield in_order(added)
