"""What a run has not seen is not zero. Each test has an exact mean, and holds over several seeds."""

import math

import numpy as np
import pytest
from hard_outputs import LOGNORMAL, chance_above, hinge, moving_step, study
from scipy.special import ndtr
from support import estimates, miqmc_json

import miqmc_mpi


def results(tables, seeds=6):
    return [miqmc_mpi.run(tables, settings={"estimator.seed": seed}) for seed in range(seeds)]


def assert_right(tables, truth, name="output", seeds=6):
    """Return the warnings of the runs."""
    runs = results(tables, seeds)
    errors = [(run.quantities[name].mean - truth) / run.quantities[name].tolerance for run in runs]
    assert all(run.converged for run in runs)
    assert np.sqrt(np.mean(np.square(errors))) < 1.5, errors  # a true 1.0 passes this 96 times in 100
    return {warning for run in runs for warning in run.warnings if "uses one grid" not in warning}


def width(level, flat=0):
    return 2.0 ** -max(level - flat, 0)


def cancelling(level):
    return width(level) ** 2 - 1.5 * width(level)  # the same at levels 0 and 1


FACTORS = {
    "flat for three levels": lambda i: 1 + width(i[0], 3) ** 2 + 0.1 * width(i[1]),
    "flat in both directions": lambda i: (1 + 0.3 * width(i[0], 2) ** 2) * (1 - 0.4 * width(i[1], 1) ** 2),
    "flat in the mixed differences alone": lambda i: (
        1 + 0.2 * (width(i[0]) + width(i[1])) + 0.5 * width(i[0], 1) * (width(i[1]) - 1) * width(i[1])
    ),
    "a pause": lambda i: 1 + 0.5 * width(i[0] if i[0] < 2 else max(i[0] - 2, 1)) ** 2 + 0.01 * width(i[1]),
    "cancelling in both directions": lambda i: (1 + 0.3 * cancelling(i[0])) * (1 + 0.3 * cancelling(i[1])),
    "slower than stated": lambda i: 1 + 0.2 * width(i[0]) ** 2 - 0.1 * width(i[0]) ** 0.7 + 0.1 * width(i[1]),
}


@pytest.mark.parametrize("method", ["miqmc", "mlqmc"])
@pytest.mark.parametrize("name", FACTORS)
def test_differences_that_vanish_or_cancel_hide_nothing(name, method):
    def simulator(index, inputs):
        return np.exp(inputs[:, 0] / 2) * FACTORS[name](index)

    tables = study(simulator, model={"directions": 2}, method=method, tolerance=3e-3)
    assert not assert_right(tables, LOGNORMAL, seeds=3)


def test_a_late_start_whose_first_mean_is_zero():
    def simulator(index, inputs):
        late = 1 - width(index[1], 2) ** 2
        return np.exp(inputs[:, 0] / 2) + late * (0.01 * inputs[:, 0] + 0.3 * (1 - width(index[0]) ** 2))

    assert not assert_right(
        study(simulator, model={"directions": 2}, tolerance=0.02), LOGNORMAL + 0.3, seeds=3
    )


@pytest.mark.parametrize(("directions", "flat"), [(3, 0), (2, 1)])
def test_directions_that_matter_only_together(directions, flat):
    def simulator(index, inputs):
        return inputs[:, 0] ** 2 + math.prod(1 - width(level, flat) ** 2 for level in index)

    assert not assert_right(study(simulator, model={"directions": directions}, tolerance=0.02), 2.0, seeds=3)


def test_the_unbiased_estimator_looks_past_flat_levels():
    def simulator(index, inputs):
        return np.exp(inputs[:, 0] / 2) * FACTORS["flat in both directions"](index)

    assert_right(study(simulator, model={"directions": 2}, index_set="unbiased", tolerance=1e-2), LOGNORMAL)


@pytest.mark.parametrize("method", ["mlqmc", "mlmc"])
def test_differences_that_are_zero_in_most_samples(method):
    assert_right(study(moving_step, 2, method=method, tolerance=3e-3), ndtr(-1), seeds=12)


def test_a_jump_beside_small_smooth_differences():
    def simulator(index, inputs):
        return 5 * moving_step(index, inputs) + inputs[:, 1] * (1 + 0.01 * 4.0 ** -index[0])

    assert_right(study(simulator, 2, tolerance=1e-2), 5 * ndtr(-1), seeds=12)


def test_a_kink_far_in_the_tail():
    def simulator(index, inputs):
        return np.maximum(inputs[:, 0] + 0.3 * width(index[0]) - 0.2 * width(index[1]) ** 2 - 2, 0)

    truth = math.exp(-2) / math.sqrt(2 * math.pi) - 2 * ndtr(-2)
    assert_right(study(simulator, model={"directions": 2}, relative_tolerance=0.02), truth)


@pytest.mark.parametrize(
    ("offset", "size", "goal"),
    [
        (0, 1, {"relative_tolerance": 0.05}),
        (1e9, 1000, {"tolerance": 0.02}),
        (0, 1e-200, {"relative_tolerance": 0.05}),
    ],
)
def test_an_output_that_is_constant_in_the_first_samples(offset, size, goal):
    tables = study(lambda index, inputs: offset + size * (inputs[:, 0] > 3.6), method="qmc", **goal)
    assert not assert_right(tables, offset + size * ndtr(-3.6))


def test_an_event_that_the_coarsest_grid_cannot_see():
    tables = study(lambda index, inputs: 1.0 * (inputs[:, 0] > 3) * (index[0] > 0), relative_tolerance=0.05)
    assert_right(tables, ndtr(-3), seeds=3)


def test_an_output_that_stays_constant_is_said_to_be_assumed_so():
    tables = study(lambda index, inputs: np.full(len(inputs), 2.5), method="qmc")
    (warning,) = assert_right(tables, 2.5, seeds=1)
    assert "all 262,144 samples" in warning and "1e-05" in warning


@pytest.mark.parametrize(
    ("factor", "words"),
    [(lambda level: 1.0, "ignores its level"), (lambda level: 1 + width(min(level, 2)) / 2, "finest mesh")],
)
def test_levels_that_stop_mattering_are_named(factor, words):
    (result,) = results(study(lambda index, inputs: np.exp(inputs[:, 0] / 2) * factor(index[0])), 1)
    assert result.converged and [words in warning for warning in result.warnings] == [True]


def test_no_level_beyond_the_limit_is_looked_at():
    def simulator(index, inputs):
        assert index[0] <= 2
        return inputs[:, 0] ** 2

    (warning,) = assert_right(study(simulator, max_level=2), 1.0, seeds=1)
    assert "to level 2" in warning


@pytest.mark.parametrize("threshold", [0, 1e-9, 0.01])
def test_a_threshold_on_or_near_an_atom(threshold):
    tables = study(hinge, quantity=chance_above(threshold, tolerance=2e-3), tolerance=0.05)
    assert_right(tables, ndtr(-0.5 - threshold), "chance")


def test_a_threshold_that_only_fine_grids_cross():
    """The centre of the unit square has 0.0736713, and the first grids give less than 0.0736."""
    tables = {
        "model": {"dim": 2, "source": 1},
        "field": {"variance": 0},
        "quantity": [{"name": "output", "tolerance": 0.01}, *chance_above(0.0736, tolerance=0.01)],
    }
    assert_right(tables, 1.0, "chance", seeds=1)


@pytest.mark.parametrize("method", ["mlmc", "miqmc"])
@pytest.mark.parametrize(("offset", "scale"), [(1e11, 1), (0, 1e-250), (0, 1e250), (-1e-190, 1e-200)])
def test_offsets_and_scales_change_nothing(method, offset, scale):
    def run(offset, scale):
        def simulator(index, inputs):
            return offset + scale * np.exp(inputs[:, 0] / 2) * (1 + 0.1 * 4.0 ** -index[0])

        return miqmc_mpi.run(study(simulator, method=method, tolerance=1e-2 * scale)).quantities["output"]

    plain, moved = run(0, 1), run(offset, scale)
    assert (moved.mean - offset) / scale == pytest.approx(LOGNORMAL, abs=3e-2)
    assert (moved.rmse / scale, moved.std / scale) == pytest.approx((plain.rmse, plain.std), rel=0.15)


def test_a_heavy_tail_is_in_the_error_bar_and_in_a_warning():
    def simulator(index, inputs):
        return np.exp(2.2 * inputs[:, 0])

    warnings = assert_right(study(simulator, method="qmc", relative_tolerance=0.03), math.exp(2.42), seeds=20)
    assert len(warnings) == 1 and "heavy tail" in warnings.pop()


def test_an_output_without_a_mean_meets_no_tolerance():
    model = {"distribution": "cauchy"}
    (result,) = results(
        study(lambda _, y: y[:, 0], model=model, method="qmc", tolerance=0.3, max_seconds=1), 1
    )
    assert not result.converged and "heavy tail" in result.warnings[-1]


@pytest.mark.parametrize(
    "medium",
    [
        {"field": {"variance": 0.1, "terms": 4, "length": 10}, "zone": [{"layer": [0, 1], "variance": 6}]},
        {"field": {"kind": "lognormal", "psi": "2.5 / j^4", "terms": 4}},
    ],
    ids=["zone", "series"],
)
def test_heavy_tails_of_the_built_in_models_are_judged_from_the_samples(medium):
    estimator = {"method": "miqmc", "tilt": False, "relative_tolerance": 0.1}
    tables = {
        "model": {"dim": 1, "boundary": "flow-cell"},
        "quantity": [{"kind": "outflow"}],
        "estimator": estimator,
    }
    assert any("have a heavy tail" in warning for warning in miqmc_mpi.run(tables | medium).warnings)


def test_ordinary_tails_get_no_warning():
    tables = study(lambda index, inputs: np.exp(inputs[:, 0]), method="qmc", relative_tolerance=3e-3)
    assert not assert_right(tables, math.exp(0.5), seeds=12)


def test_rare_tiny_values_give_the_same_bits_on_any_ranks(tmp_path):
    (tmp_path / "m.py").write_text(
        "def f(index, y):\n    return 1e-200 * (y[:, 0] + 0.1 * 2.0 ** -index[0] > 3)\n"
    )
    (tmp_path / "s.toml").write_text(
        '[model]\nfunction = "m.py:f"\ninputs = 1\n[estimator]\nrelative_tolerance = 0.05'
    )
    one, three = (miqmc_json("run", "s.toml", ranks=ranks) for ranks in (1, 3))
    assert estimates(one) == estimates(three)
    assert one["quantities"]["output"]["mean"] == pytest.approx(1e-200 * ndtr(-3), rel=0.15, abs=0)
