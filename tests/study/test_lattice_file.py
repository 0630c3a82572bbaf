from pathlib import Path

import pytest
from references import SPECTRAL_CENTRE
from support import estimates, miqmc, miqmc_json, problem_of

import miqmc_mpi
from miqmc_mpi import InputError
from miqmc_mpi.study.lattice_file import read_lattice

VECTOR = [1, 433, 229, 317, 179]
FORMATS = {
    "one column": "1\n433\n229\n317\n179\n",
    "two columns": "  1   1\n  2 433\n  3 229\n  4 317\n  5 179\n",
    "LDData": "# lattice\n# a comment\n5 # dimensions\n1024 # points\n# the vector\n1 # first\n433\n229\n317\n179\n",
    "LatNet Builder": "# Parameters for a lattice rule\n5  # s\n1024  # n\n1\n433\n229\n317\n179",
}
SAVED = {
    "clean": str.encode,
    "BOM": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "tabs": lambda text: text.replace(" ", "\t").replace("\n", "\t\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "semicolons": lambda text: text.replace("\n", ";\n").encode(),
}


def points_from(data):
    Path("z.txt").write_bytes(data)
    sampler = problem_of(field={"terms": 5}, estimator={"lattice": "z.txt"}).sampler
    return sampler.draw((0, 0, 0), range(1024), range(1))[0].tolist()


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_however_saved_gives_the_same_points(form, saved):
    assert points_from(SAVED[saved](FORMATS[form])) == points_from(FORMATS["LDData"].encode())
    assert read_lattice(Path("z.txt"))[0] == VECTOR


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# lattice\n5\n1024\n1\n433\n", "line 5: .* 2 of the 5"),
        ("# by LatNet\n5 # s\n", "line 2: .* 0 of the 5"),
        ("2\n1024\n1\n433\n229\n", "line 5: is past"),
        ("# lattice\n2\n256\n1\n433\n", "line 5: 433 is not less"),
        ("1\n43x\n229\n", "line 2: .*43x"),
        ("1\n433.5\n", "line 2"),
        ("1\n-433\n", "line 2"),
        ("1 1\n2 433\n3\n", "line 3: should hold two"),
        ("1 1\n3 229\n", "line 2: should be for dimension 2"),
        ("1\n433\n22\n", "line 3: 22 is even"),
        ("# nothing\n", "line 1"),
        ("# lattice\n2\n1021\n1\n374\n", "1021 points.*power of two"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=f"estimator.lattice: .*z.txt: .*{message}"):
        points_from(text.encode())


def test_construct_write_rate_and_run():
    weights = ["--points=2^12", "--study=smooth-3d"]
    made = miqmc_json("lattice", "construct", *weights, "--embedded", "--out=z.txt")
    assert len(made["vector"]) == 12 and miqmc_json("lattice", "rate", "z.txt", *weights) == made
    own, usual = (
        miqmc_mpi.run("smooth-3d", settings={"estimator.lattice": name}) for name in ("z.txt", "default")
    )
    assert estimates(own) != estimates(usual)
    assert abs(own.quantities["centre"].mean - SPECTRAL_CENTRE) < 3 * own.quantities["centre"].rmse


def test_the_command_gives_the_published_merit():
    done = miqmc("lattice", "construct", "--points=256", "--dimension=3", "--weights=0.7")
    assert "P2 = 2.3938" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--points=1000", "--weights=1"], "such as 1009"),
        (["--points=13", "--weights=1", "--embedded"], "power of two"),
        (["--points=16", "--weights=1-j"], "not negative"),
        (["--points=16", "--weights=1e200"], "overflows"),
        (["--points=16", "--weights=1", "--out=no/such/z.txt"], "cannot be written"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    done = miqmc("lattice", "construct", "--dimension=3", *arguments)
    assert done.returncode == 2 and message in done.stderr
