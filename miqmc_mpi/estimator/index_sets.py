"""The rules by which an index set grows."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from .indices import Index, backward, in_order, margin


class IndexSet(Protocol):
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


def _two_levels(directions: int) -> list[Index]:
    """Total degree 2: the least that shows a ratio between two differences in every direction."""
    origin = (0,) * directions
    return [origin, *_grow([origin], lambda index: sum(index) <= 2)]


class SingleGrid:
    def start(self, directions: int) -> list[Index]:
        return [(0,) * directions]

    def steps(self, indices: Collection[Index], profit: Mapping[Index, float]) -> Iterator[list[Index]]:
        return iter(())


@dataclass(frozen=True)
class ByDegree:
    """All indices up to some degree."""

    degree: Callable[[Index], float]

    def start(self, directions: int) -> list[Index]:
        first = _two_levels(directions)
        limit = min(self.degree(index) for index in first if max(index) == 2)
        return in_order(first + _grow(first, lambda index: self.degree(index) <= limit))

    def steps(self, indices: Collection[Index], profit: Mapping[Index, float]) -> Iterator[list[Index]]:
        grown = set(indices)
        for limit in sorted(set(map(self.degree, profit))):
            added = _grow(grown, lambda index, limit=limit: self.degree(index) <= limit)  # type: ignore[misc]
            grown.update(added)
            yield added


def full_tensor() -> ByDegree:
    return ByDegree(max)


def total_degree(weights: Sequence[float] | None = None) -> ByDegree:
    """A direction of twice the weight gets half the levels."""
    if weights is None:
        return ByDegree(sum)
    return ByDegree(
        lambda index: round(sum(map(float.__mul__, map(float, weights), index)) / min(weights), 9)
    )


class Adaptive:
    """The most profitable index first (Robbe, Nuyens and Vandewalle, dimension-adaptive MIMC).

    An index brings along those below it that are missing, so that a difference that vanishes cannot hide
    larger ones behind it.
    """

    def start(self, directions: int) -> list[Index]:
        return _two_levels(directions)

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
