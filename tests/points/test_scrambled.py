"""The scramble must keep the net, have the variance of Owen's, and give errors that a few shifts can measure."""

import numpy as np
import pytest
from scipy import stats

from miqmc_mpi.points import sobol
from miqmc_mpi.points.scrambled import SCRAMBLED_COORDINATES, ScrambledSobol


def draw(dimension, points, shifts):
    values = ScrambledSobol(dimension, shifts, 1, (0,)).uniform(range(points), range(shifts))
    return values.reshape(dimension, points, shifts).copy()


def test_every_box_of_a_net_has_one_point():
    x, y = draw(2, 2**10, 3)
    for digits in range(11):
        boxes = (x * 2**digits).astype(int) << 10 - digits | (y * 2 ** (10 - digits)).astype(int)
        assert (np.arange(2**10) == np.sort(boxes, axis=0).T).all()


def test_every_coordinate_is_stratified():
    strata = np.sort((draw(1500, 256, 2) * 256).astype(int), axis=1)
    assert (strata == np.arange(256)[:, None]).all()


@pytest.mark.parametrize("points", [2, 16, 256])
def test_a_mean_has_the_variance_of_stratified_sampling(points):
    """Each point is uniform in its own interval, and uncorrelated with the others. A shift gives 1 / (12 N^2)."""
    errors = draw(SCRAMBLED_COORDINATES, points, 512).mean(axis=1) - 0.5
    assert np.mean(errors**2) == pytest.approx(1 / (12 * points**3), rel=0.08)


def test_the_errors_of_a_smooth_function_are_nearly_normal():
    """An affine or a linear scramble alone has a kurtosis above 20 here."""
    errors = np.exp(draw(SCRAMBLED_COORDINATES, 256, 256)).mean(axis=1) - (np.e - 1)
    assert abs(stats.kurtosis(errors, axis=None)) < 1


def test_the_error_falls_faster_than_one_over_n():
    weights = 1 / np.arange(1, 9)[:, None, None] ** 2
    values = np.prod(1 + weights * (draw(8, 2**13, 32) - 0.5), axis=0)
    errors = [np.sqrt(np.mean((values[: 2**m].mean(axis=0) - 1) ** 2)) for m in range(5, 14)]
    assert np.polyfit(range(5, 14), np.log2(errors), 1)[0] < -1.25


@pytest.mark.parametrize("kept", [None, b"", b"\x93NUMPY cut short"])
def test_the_short_table_is_made_once_and_mended(kept, tmp_path, monkeypatch):
    monkeypatch.setattr(sobol, "cache_folder", lambda: tmp_path)
    if kept is not None:
        (tmp_path / "sobol-1024.npy").write_bytes(kept)
    expected, read = sobol.direction_numbers()[:, :1024], sobol.leading_direction_numbers.__wrapped__
    assert (read() == expected).all()
    monkeypatch.delattr(sobol, "_from_table")
    assert (read() == expected).all()
