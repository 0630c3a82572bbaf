import json
import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from references import SPECTRAL_CENTRE
from support import ROOT, keys

import miqmc_mpi
from miqmc_mpi.results import file
from miqmc_mpi.results.table import mean_text

FIXTURE = ROOT / "tests/results/version-1.h5"
NAMES = ['[bold]<b>&"', "débit/μ :smile:"]


@pytest.fixture
def result():
    settings = {
        "quantity": [{"name": NAMES[0]}, {"name": NAMES[1], "kind": "outflow"}],
        "field.smoothness": math.inf,
    }
    return miqmc_mpi.run("smooth-3d", settings=settings | {"estimator.tolerance": 1e-2}, out="r.h5")


def test_a_file_holds_the_whole_result(result):
    assert miqmc_mpi.load("r.h5") == result
    assert {"miqmc", "numpy", "numba", "h5py", "hdf5", "mpi4py", "petsc4py"} <= set(result.versions)
    assert miqmc_mpi.run(result.study).quantities == result.quantities


def test_names_stay_text(result):
    assert all(name in str(result) for name in NAMES)
    assert list(json.loads(result.to_json(), parse_constant=pytest.fail)["quantities"]) == NAMES


def test_no_flipped_bit_passes_unnoticed(result):
    data, (_, restart) = Path("r.h5").read_bytes(), file.read("r.h5")
    refused = 0
    for place in np.random.default_rng(0).integers(len(data), size=200):
        Path("bad.h5").write_bytes(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])
        try:
            assert file.encode(*file.read("bad.h5")) == file.encode(result, restart)  # it hit padding
        except miqmc_mpi.InputError:
            refused += 1
    assert refused > 100


def test_other_files_are_named_for_what_they_are(result):
    with h5py.File("r.h5", "r+") as newer, h5py.File("other.h5", "w"):
        newer.attrs["format_version"] = 99
    for path, message in (("r.h5", "version 99"), ("other.h5", "not a result"), ("none.h5", "No such file")):
        with pytest.raises(miqmc_mpi.InputError, match=message):
            miqmc_mpi.load(path)


@pytest.mark.parametrize("name", [path.stem for path in sorted(FIXTURE.parent.glob("*.json"))])
def test_every_version_opens_whole(name):
    """Never write the fixtures again. The first was stopped inside a round, on two ranks."""
    loaded = json.loads(miqmc_mpi.load(FIXTURE.with_stem(name)).to_json())
    written = json.loads(FIXTURE.with_name(f"{name}.json").read_text())
    assert {key: loaded[key] for key in written} == written


@pytest.mark.parametrize("name", ["version-1-fields", "version-1-unbiased"])
def test_version_1_goes_on_to_a_tighter_tolerance(name):
    old = miqmc_mpi.load(shutil.copy(FIXTURE.with_stem(name), "old.h5"))
    tighter = {"estimator.tolerance": next(iter(old.quantities.values())).rmse / 3}
    new, fresh = (miqmc_mpi.run(old.study, settings=tighter, out=out) for out in ("old.h5", None))
    assert new.converged and new.history[: len(old.history)] == old.history != new.history
    for one, other in list(zip(new.quantities.values(), fresh.quantities.values(), strict=True))[:2]:
        assert abs(one.mean - other.mean) < 3 * math.hypot(one.rmse, other.rmse)


def test_version_1_continues():
    shutil.copy(FIXTURE, "old.h5")
    old = miqmc_mpi.load("old.h5")
    new = miqmc_mpi.run(old.study, settings=keys(estimator={"max_seconds": 600}), out="old.h5")
    assert new.converged and new.history[: len(old.history)] == old.history
    assert abs(new.quantities["centre"].mean - SPECTRAL_CENTRE) < 3 * new.quantities["centre"].rmse


@pytest.mark.parametrize(
    ("mean", "rmse", "text"),
    [(0.0815342, 9e-5, "0.081534"), (1.5, 1e-3, "1.5000"), (-3.14159e-12, 2e-14, "-3.142e-12"), (0, 0, "0")],
)
def test_a_mean_has_the_digits_that_its_error_allows(mean, rmse, text):
    assert mean_text(mean, rmse) == text
