"""`method = "auto"`: what it chooses, and that a continued run keeps the choices of its file."""

import pytest

import miqmc_mpi
from miqmc_mpi.catalogue.reading import read_study

LINE = {"model": {"dim": 1, "boundary": "flow-cell"}, "field": {"terms": 4}, "quantity": {"kind": "outflow"}}


def test_a_study_that_is_changed_is_chosen_for_again():
    line = miqmc_mpi.Study(**LINE)
    assert line.estimator.multi_index
    assert not read_study(line, {"model.dim": 2}).estimator.multi_index
    assert read_study(line, {"estimator.method": "mlmc"}) == read_study(LINE, {"estimator.method": "mlmc"})


def test_auto_continues_a_file_with_the_choices_in_it(tmp_path):
    named = {"estimator.method": "mlqmc", "estimator.points": "sobol"}
    tighter = {"estimator.relative_tolerance": 1e-3}
    results = []
    for number, settings in enumerate((named, {})):
        out = tmp_path / f"{number}.h5"
        miqmc_mpi.run(LINE, settings=named, out=out)
        results.append(miqmc_mpi.run(LINE, settings=settings | tighter, out=out))
    assert results[1].method == "mlqmc"
    assert results[0].quantities == results[1].quantities


def test_auto_does_not_continue_a_single_grid(tmp_path):
    miqmc_mpi.run(LINE, settings={"estimator.method": "qmc"}, out=tmp_path / "one.h5")
    with pytest.raises(miqmc_mpi.InputError, match="holds another study"):
        miqmc_mpi.run(LINE, out=tmp_path / "one.h5")


@pytest.mark.parametrize(
    ("given", "points"),
    [
        ({}, "scrambled"),
        ({"points": "sobol"}, "sobol"),
        ({"lattice": "default"}, "lattice"),
        ({"lattice": "fitted"}, "lattice"),
        ({"method": "miqmc"}, "lattice"),
    ],
)
def test_auto_scrambles_unless_the_user_has_chosen_points(given, points):
    study = miqmc_mpi.Study(**LINE, estimator=given)
    assert study.estimator.points == read_study(study, {"estimator.seed": 2}).estimator.points == points
