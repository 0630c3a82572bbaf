"""Finds the design of a sparse rule: from the terms of a built-in model's fields, or by trying a black box."""

import numpy as np

from ..estimator import constants
from ..estimator.collocation.design import Design
from ..models.protocol import Model

_STEP = 1.5  # of the second differences that find the widths: about as far out as the first nodes
_MOST_CURVATURE = 0.5  # of the log of an output; the weights of wider rules would vary more than they remove
_LEAST_VARYING_SHARE = 0.3  # of a term's amplitude, however much of it the tilt has cancelled
_LEAST_SHARE_OF_VARIANCE = 1e-3  # of a black box's input, which may act only together with others


def design_for_terms(
    model: Model, amplitudes: np.ndarray, uniform: np.ndarray, tilt: np.ndarray | None
) -> Design:
    """Return a design in which the outputs, times their weights, vary as little as the coarsest grid can tell.

    The log of an output is nearly quadratic in the inputs. The `tilt` takes out its slope, and the widths its curvature
    along each input. `amplitudes` are about the most that an input of 1 changes ln k.
    """
    centres, widths = np.zeros(len(uniform)), np.ones(len(uniform))
    if tilt is not None:
        centres[: len(tilt)] = tilt
        widths = (1 - _curvatures(model, np.where(uniform, 0.5, centres), uniform)) ** -0.5
    varying = np.maximum(amplitudes - abs(centres), _LEAST_VARYING_SHARE * amplitudes)
    variances = varying**2 / np.where(uniform, 12, 1)
    return Design(uniform, centres, widths, constants.STRENGTH_PER_VARIANCE * variances + constants.TINY)


def _curvatures(model: Model, centre: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return the second derivative of the outputs' logs along each normal input, as far as they all share it."""
    origin, steps = (0,) * model.directions, _STEP * np.diag(~uniform)
    values = model.evaluate(origin, centre + np.vstack([steps, -steps, 0 * centre]), None, origin)
    model.destroy()  # the ranks of a team must hold the same solvers
    with np.errstate(all="ignore"):
        up, down = np.split(np.log(values[:-1] / values[-1]), 2)
    by_output = np.nan_to_num((up + down) / _STEP**2, posinf=0.0, neginf=0.0)
    shared = np.clip(0, by_output.min(axis=1), by_output.max(axis=1))
    return np.clip(shared, -_MOST_CURVATURE, _MOST_CURVATURE)


def trial_design(uniform: np.ndarray) -> Design:
    """Return the design whose first nodes try each input of a black box in turn. It has no strengths yet."""
    return Design(uniform, np.zeros(len(uniform)), np.ones(len(uniform)), np.zeros(len(uniform)))


def design_after_trial(trial: Design, nodes: np.ndarray, values: np.ndarray) -> Design:
    """Return a design in which each input is as strong as the changes that it made alone.

    Parameters
    ----------
    trial
        What `trial_design` gave.
    nodes : ndarray, shape (inputs, n)
    values : ndarray, shape (n, outputs)
        Its first nodes, of which the very first is the centre, and the outputs there.

    Examples
    --------
    >>> nodes = np.array([[0.0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
    >>> values = np.array([[4.0, 3.0]]) @ nodes
    >>> design_after_trial(trial_design(np.zeros(2, bool)), nodes, values.T).strengths.round(6).tolist()
    [0.16, 0.12]
    """
    first = slice(1, 2 * len(nodes) + 1)
    variances = (nodes[:, first] != nodes[:, :1]) @ (values[first] - values[0]) ** 2
    shares = (variances / np.maximum(variances.sum(axis=0), constants.TINY)).max(axis=1)
    strengths = constants.STRENGTH_PER_SHARE * np.sqrt(np.maximum(shares, _LEAST_SHARE_OF_VARIANCE))
    return Design(trial.uniform, trial.centres, trial.widths, strengths)
