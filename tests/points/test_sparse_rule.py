"""Sparse rules and Romberg weights, against integrals and limits that are known exactly."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi.estimator.collocation.design import Design
from miqmc_mpi.estimator.collocation.differences import Differences
from miqmc_mpi.estimator.collocation.romberg import difference_weights
from miqmc_mpi.estimator.indices import box_below
from miqmc_mpi.estimator.sums import RuleValues
from miqmc_mpi.points.sparse.blocks import cheapest_blocks
from miqmc_mpi.points.sparse.rule import SparseRule

strengths = st.lists(st.floats(1e-7, 0.5), min_size=2, max_size=9).map(np.array)


def design_of(strengths, uniform=False, centres=0.0, widths=1.0):
    ones = np.ones(len(strengths))
    return Design(np.broadcast_to(uniform, ones.shape), centres * ones, widths * ones, np.array(strengths))


def levels_of(blocks, inputs):
    levels = np.zeros((len(blocks.ends), inputs), int)
    for block in range(1, len(levels)):
        levels[block] = levels[blocks.parents[block]]
        levels[block, blocks.inputs[block]] = blocks.levels[block]
    return list(map(tuple, levels.tolist()))


def mean_by(rule, function, nodes):
    return rule.surpluses(function(rule.nodes(range(nodes)))[:, None]).sum()


@given(strengths, st.integers(20, 600))
def test_every_block_comes_after_those_below_it_and_a_longer_list_begins_with_a_shorter_one(strengths, nodes):
    prices = design_of(strengths).prices()
    short, long = (levels_of(cheapest_blocks(prices, n), len(prices)) for n in (nodes, 3 * nodes))
    assert long[: len(short)] == short
    places = {block: place for place, block in enumerate(long)}
    assert len(places) == len(long)
    for block, place in places.items():
        for j in np.flatnonzero(block):
            assert places[(*block[:j], block[j] - 1, *block[j + 1 :])] < place


@given(strengths, st.randoms(use_true_random=False))
def test_a_rule_is_exact_for_the_polynomials_of_its_blocks(strengths, luck):
    uniform = np.array([luck.random() < 0.4 for _ in strengths])
    rule = SparseRule(design_of(strengths, uniform))
    blocks = levels_of(rule.blocks(256), len(strengths))[: rule.whole_blocks(256)]
    powers = [4 * min(level, 3) for level in luck.choice(blocks)]
    moments = [1 / (p + 1) if u else math.prod(range(1, p, 2)) for p, u in zip(powers, uniform, strict=True)]
    found = mean_by(rule, lambda y: np.prod(y.T**powers, axis=1), 256)
    # A rule of high level has its outermost nodes moved in, which shows in the seventh digit of a high moment.
    assert found == pytest.approx(math.prod(moments), rel=1e-9 if max(map(max, blocks)) < 9 else 1e-5)


def test_no_node_comes_twice_and_a_node_does_not_depend_on_its_chunk():
    rule = SparseRule(design_of([0.1, 0.01, 0.01, 1e-3]))
    whole = rule.nodes(range(1024))
    assert len(np.unique(whole, axis=1).T) == 1024
    assert np.array_equal(
        SparseRule(design_of([0.1, 0.01, 0.01, 1e-3])).nodes(range(700, 713)), whole[:, 700:713]
    )


def test_a_design_with_the_right_centres_and_widths_needs_one_node():
    slopes, curvatures = np.array([1.0, -0.5]), np.array([0.3, -0.4])
    widths = (1 - curvatures) ** -0.5
    rule = SparseRule(design_of([0.1, 0.1], centres=slopes * widths**2, widths=widths))
    truth = widths.prod() * math.exp((slopes * widths) @ (slopes * widths) / 2)
    for nodes in (1, 64):
        assert mean_by(rule, lambda y: np.exp(slopes @ y + curvatures @ y**2 / 2), nodes) == pytest.approx(
            truth
        )


def test_the_error_falls_faster_than_for_qmc_and_is_not_understated():
    slopes = 0.8 / np.arange(1, 11) ** 1.5
    rule, errors = SparseRule(design_of(slopes**2 / 2)), []
    for nodes in 2 ** np.arange(8, 14):
        differences = Differences(rule, 32, difference_weights)
        differences.update({(0,): np.cos(slopes @ rule.nodes(range(nodes)) + 0.3)[:, None]})
        known, error = differences.judge()[0,]
        errors.append(abs(known.mean[0] - math.cos(0.3) * math.exp(-slopes @ slopes / 2)))
        assert errors[-1] < error[0]
    assert errors[-1] < errors[0] / 32**1.5


def test_extrapolated_differences_add_up_to_the_limit_of_a_polynomial_in_the_squared_widths():
    def output(grid):
        x, y = (4.0**-level for level in grid)
        return 7 + 3 * x - 2 * x**2 + y + 5 * x**2 * y

    total = sum(w * output(grid) for index in box_below((2, 1)) for w, grid in difference_weights(index))
    assert total == pytest.approx(7, rel=1e-13)


@pytest.mark.parametrize("order", list(itertools.permutations([(0, 2), (4, 1), (5, 1)])))
def test_values_are_kept_in_order_whoever_brings_them_first(order):
    values = RuleValues(stride=2)
    for start, size in [*order, (2, 2), (6, 2), (12, 4)]:
        values.add(start, size, np.arange(start, start + size, dtype=float).reshape(-1, 1, 1, 1))
    assert values.whole_rule().ravel().tolist() == list(range(8))
    assert values.missing(8) == [range(8, 12)]
