"""What fixes the nodes of a run's sparse rule, and their order."""

from dataclasses import dataclass

import numpy as np

from .. import constants


@dataclass(frozen=True, eq=False)
class Design:
    """The place, the width and the importance of each input in a sparse rule. Arrays have one entry per input.

    A run stores its design, since values at the nodes of two slightly different designs must never be mixed.

    Attributes
    ----------
    uniform
        Whether the input is uniform on [0, 1], or else standard normal.
    centres, widths
        The nodes of a normal input are those for a normal distribution with this mean and standard deviation. Weights
        make up for the change.
    strengths
        About the relative change in the mean that comes from the input's own variation. Stronger inputs get more nodes.
    """

    uniform: np.ndarray
    centres: np.ndarray
    widths: np.ndarray
    strengths: np.ndarray

    @property
    def is_trial(self) -> bool:
        """Whether the strengths have yet to be found, from the first nodes."""
        return not self.strengths.any()

    def prices(self) -> np.ndarray:
        """Return, as whole numbers (inputs, levels), the log of the nodes per expected surplus of each level.

        A rule takes its blocks in the order of the sum of these prices.

        Examples
        --------
        >>> ones = np.ones(2)
        >>> Design(ones == 0, 0 * ones, ones, strengths=np.array([1e-2, 1e-4])).prices()[:, :3].tolist()
        [[0, 21, 52], [0, 40, 98]]
        """
        levels = np.arange(1, constants.MOST_RULE_LEVEL + 1)
        strengths = np.clip(self.strengths, *constants.STRENGTH_RANGE)[:, None]
        log_surpluses = (1 + constants.STRENGTH_POWER_PER_LEVEL * (levels - 1)) * np.log(strengths)
        prices = np.rint(constants.PRICE_STEPS * (np.log(2 * levels) - log_surpluses))
        return np.pad(prices.astype(np.int64), ((0, 0), (1, 0)))
