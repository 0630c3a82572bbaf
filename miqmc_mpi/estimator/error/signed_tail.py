"""The differences beyond the index set, predicted with their sign, and the error of that prediction.

If the differences along a direction fall regularly by the ratio r, an index l of the margin has E_l = r E_(l-1), and
those behind it follow geometrically. Their sum, the *tail*, is added to the estimate:

    tail = sum over l in the margin of E_(l-1) r / (1 - r).

This is Richardson's extrapolation with a measured order. What is left of the bias comes from the error of r. Each index
of the margin and each output is judged on its own. Where no direction is regular, nothing is added, and the bound of
`Extrapolation` stays.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from .. import constants
from ..indices import Index, step
from ..method import Method
from ..statistics import StatisticsByIndex
from .bias import Extrapolation
from .ratios import Decay, Uncertain


@dataclass(frozen=True)
class _Guess:
    """What one direction predicts for an index of the margin."""

    direction: int
    term: Uncertain  # the difference at the index
    tail: Uncertain  # its sum with those behind it
    ratio: np.ndarray  # the term over the difference below it
    total: np.ndarray  # the tail over that difference
    doubt: np.ndarray  # the tail's error together with the noise of that difference
    is_last: bool  # whether the line leaves the margin here. If not, the next index stands for the rest

    @property
    def counted(self) -> Uncertain:
        return self.tail if self.is_last else self.term


class SignedTail:
    """The signed sum of the differences beyond an index set, as far as it can be predicted.

    Parameters
    ----------
    method : Method
    statistics : mapping of Index to Statistics
        In order and downward closed.
    bounds : Extrapolation
        The magnitudes of the same differences.
    expected : callable, optional
        As for `Extrapolation`. Where it is not 0, the measured differences say too little for a prediction.

    Attributes
    ----------
    mean : ndarray
        What is to be added to the estimate.
    errors : dict of Index to ndarray
        For each index of the margin, its part of the bias that is left.
    terms : dict of Index to Uncertain
        The predicted differences at those indices.

    Examples
    --------
    The differences -1/2, -1/4 and -1/8 leave -1/16 - 1/32 - ... = -1/8.

    >>> from miqmc_mpi.estimator import index_sets, statistics
    >>> method, zero = Method(index_sets.Adaptive(), 1, False, 1, (2.0,), lambda index: 1.0), np.zeros(1)
    >>> exact = {(n,): statistics.Statistics(1, 1, zero - 0.5**n, zero, zero, 1.0, zero) for n in range(4)}
    >>> tail = SignedTail(method, exact, Extrapolation(exact, method.orders, diagonal_ridge=False))
    >>> tail.mean.tolist(), tail.errors[4,].round(2).tolist()
    ([-0.125], [0.03])
    """

    def __init__(
        self,
        method: Method,
        statistics: StatisticsByIndex,
        bounds: Extrapolation,
        expected: Callable[[Index], np.ndarray] | None = None,
    ) -> None:
        self._statistics, self._bounds = statistics, bounds
        self.mean = zero = np.zeros_like(bounds.bias)
        self._decays = [
            Decay(method, statistics, j, zero + bounds.beyond_finest(j)) for j in range(method.directions)
        ]
        self.terms: dict[Index, Uncertain] = {}
        self._guesses: dict[Index, list[tuple[np.ndarray, _Guess]]] = {}
        signed, unknown = {}, Uncertain(zero, zero).where(False)
        for index, bound in bounds.tails.items():
            guesses = [
                guess for j, level in enumerate(index) if level > 1 and (guess := self._guess(index, j))
            ]
            if not guesses:
                self.terms[index], signed[index] = unknown, zero
                continue
            shares = _shares(guesses, bound * (expected(index) == 0) if expected else bound)
            parts = self._guesses[index] = list(zip(shares, guesses, strict=True))
            term = _weighted([(share, guess.term) for share, guess in parts], zero)
            counted = _weighted([(share, guess.counted) for share, guess in parts], zero)
            self.terms[index] = term.where(sum(shares, zero) > 0)
            self.mean, signed[index] = self.mean + counted.value, counted.error
        factor = _cancellation(np.array(list(signed.values())))
        self.errors = {
            index: np.where(self.terms[index].known, factor * signed[index], bound)
            for index, bound in bounds.tails.items()
        }

    def _guess(self, index: Index, direction: int) -> _Guess | None:
        """Return what a direction predicts for an index, or None if its decay is regular for no output."""
        others, below = np.count_nonzero(index) - 1, step(index, direction, -1)
        ratio, total = self._decays[direction].at(index[direction], on_axis=not others)
        if not total.known.any():
            return None
        if others:
            # Lines fan out, and miss the indices between them. Their number grows by this share with each degree.
            growth = others / (sum(index) - others)
            between = np.minimum(growth * (total.value - ratio.value) * (1 + total.value), total.value)
            total = Uncertain(total.value + between, total.error + constants.BETWEEN_LINES_ERROR * between)
        if measured := self._statistics.get(below):
            source, noise = Uncertain(measured.mean, 0 * measured.mean), np.sqrt(measured.error_variance)
            size = np.maximum(
                self._bounds.term(below).magnitude, abs(source.value)
            )  # a mean may be small by chance
        else:
            source, noise = self.terms[below], 0.0
            size = abs(source.value) + source.error
        term, tail = (
            Uncertain(f.value * source.value, f.error * size + f.value * source.error) for f in (ratio, total)
        )
        doubt = np.where(total.known & source.known, np.hypot(tail.error, total.value * noise), np.inf)
        is_last = step(index, direction, 1) not in self._bounds.tails
        return _Guess(direction, term, tail, ratio.value, total.value, doubt, is_last)

    def weights(self, added: Collection[Index] = ()) -> dict[Index, np.ndarray | float]:
        """Return the change of the estimate per change of each difference, where that may be other than 1.

        The `added` indices of the margin count as sampled, so that they carry the tails behind them.
        """
        extra: dict[Index, np.ndarray | float] = defaultdict(float)
        for index in reversed(self._guesses):
            for share, guess in self._guesses[index]:
                below = step(index, guess.direction, -1)
                if index not in added:
                    counted = guess.total if guess.is_last else guess.ratio
                    extra[below] = extra[below] + share * (counted + guess.ratio * extra[index])
                elif guess.is_last:
                    behind = (guess.total - guess.ratio) / np.maximum(guess.ratio, constants.TINY)
                    extra[index] = extra[index] + share * behind
                if (
                    sum(index) == index[guess.direction]
                ):  # the last two differences of an axis also give its ratio
                    finest = index if index in added else below
                    leverage, before = (
                        share * self._decays[guess.direction].leverage,
                        step(finest, guess.direction, -1),
                    )
                    extra[finest] = extra[finest] + leverage
                    extra[before] = extra[before] - leverage * guess.ratio
        return {index: 1 + weight for index, weight in extra.items()}


def _shares(guesses: list[_Guess], bound: np.ndarray) -> list[np.ndarray]:
    """Return the weight of each guess, by its precision. All are 0 where their error is no less than the `bound`."""
    doubts = np.array([guess.doubt for guess in guesses])
    best = doubts.min(axis=0)
    shares = np.divide(best, doubts, out=np.ones_like(doubts), where=doubts > best) ** 2 * np.isfinite(doubts)
    shares /= np.maximum(shares.sum(axis=0), 1)
    error = (shares * [guess.tail.error for guess in guesses]).sum(axis=0)
    return list(shares * (error < bound))


def _weighted(parts: list[tuple[np.ndarray, Uncertain]], zero: np.ndarray) -> Uncertain:
    """Return the weighted sum of some numbers, whose errors are taken to have one sign."""
    value = sum((share * part.value for share, part in parts), zero)
    return Uncertain(value, sum((share * part.error for share, part in parts), zero))


def _cancellation(errors: np.ndarray) -> np.ndarray:
    """Return the error of a sum over the sum of its terms' `errors` (terms, outputs), which are partly independent."""
    if_independent = np.sum((errors / np.maximum(errors.sum(axis=0), constants.TINY)) ** 2, axis=0)
    return np.sqrt(constants.TAIL_CORRELATION + (1 - constants.TAIL_CORRELATION) * if_independent)
