"""Multilevel quadrature with Tasmanian's anisotropic sparse Gauss-Hermite grids.

Tasmanian gives the nodes and the weights. The loop over the levels is the usual greedy one.
"""

import functools
import math
import time

import numpy as np
import Tasmanian

_FIRST_DEPTH = 2  # which gives the most important input three nodes, and so a first change
_MOST_VALUES = 2**24  # nodes times inputs, in one grid
_SMALLER = 0.7  # the share of the nodes that a grid has at most, if the error is judged against it
_DECAY = 2.0  # each further level of an input is taken to gain the factor 1 + _DECAY / effect
_WEIGHT_UNIT = 10  # Tasmanian's weights are whole numbers


@functools.cache
def _effects(model, level):
    steps = np.eye(model.all_inputs(level))
    values = model.at_normals(level, level, np.vstack([steps, -steps, 0 * steps[:1]]))[1]
    up, down = np.split(values[:-1] / values[-1] - 1, 2)
    return np.maximum(abs(up + down) / 2, ((up - down) / 2) ** 2 / 2).clip(1e-12)


def input_effects(model, levels):
    """Return for each level about the share by which each of its inputs changes the mean.

    They come from a pilot that is free of charge, on the first level above the coarsest that has all inputs.
    """
    pilot = next(level for level in levels[1:] if model.all_inputs(level) == model.all_inputs(levels[-1]))
    return [_effects(model, pilot)[: model.all_inputs(level)] for level in levels]


class _Level:
    """The mean of one difference, on ever deeper grids. No node is solved twice."""

    def __init__(self, model, level, coarsest, effects):
        self._model, self._level, self._coarsest = model, level, coarsest
        self._effects, self._values = effects, {}
        weights = np.log1p(_DECAY / self._effects)
        self._weights = np.rint(_WEIGHT_UNIT * weights / weights.min()).astype(int).tolist()
        self.depth, self.means, self._sizes, self.can_deepen = 0, [], [], True
        while self.depth < _FIRST_DEPTH:
            self.deepen()

    def deepen(self):
        self.depth, grid, inputs = self.depth + 1, Tasmanian.SparseGrid(), len(self._weights)
        grid.makeGlobalGrid(inputs, 0, self.depth, "level", "gauss-hermite-odd", self._weights)
        nodes = math.sqrt(2) * grid.getPoints()  # its weight function is exp(-x^2)
        keys = [node.tobytes() for node in nodes]
        if new := [number for number, key in enumerate(keys) if key not in self._values]:
            coarse, fine = self._model.at_normals(self._level, self._coarsest, nodes[new])
            self._values.update(zip((keys[number] for number in new), fine - coarse, strict=True))
            weights = grid.getQuadratureWeights()
            self.means.append(weights @ [self._values[key] for key in keys] / weights.sum())
            self._sizes.append(len(self._values))
        self._left_out = self._effects[abs(nodes).max(axis=0) < 1e-9].sum()
        self.can_deepen = nodes.size < _MOST_VALUES / 3

    @property
    def error(self):
        """The change since a clearly smaller grid, and the effects of the inputs that no node moves yet.

        The last change alone says little, since one step in depth may add nodes along the first input only.
        """
        smaller = [
            mean
            for mean, size in zip(self.means, self._sizes, strict=True)
            if size <= _SMALLER * self._sizes[-1]
        ]
        return abs(self.means[-1] - (smaller[-1] if smaller else 0.0)) + abs(self.means[-1]) * self._left_out

    @property
    def seconds(self):
        return len(self._values) * self._model.pilot(self._level)[2]


def tasmanian(model, levels, error, points):
    """Return the mean, and the estimate of its quadrature error. That is above `error` if time or memory ran out."""
    deadline, by_level = (
        time.perf_counter() + model.most_seconds,
        zip(levels, input_effects(model, levels), strict=True),
    )
    terms = [_Level(model, level, levels[0], effects) for level, effects in by_level]
    while (estimate := sum(term.error for term in terms)) > error:
        worst = max(terms, key=lambda term: term.error / term.seconds)
        if not worst.can_deepen or time.perf_counter() > deadline:
            break
        worst.deepen()
    return sum(term.means[-1] for term in terms), estimate
