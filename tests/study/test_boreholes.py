import math
from pathlib import Path

import numpy as np
import pytest

import miqmc_mpi
from miqmc_mpi.study.boreholes import read_boreholes

CLEAN = "name,x,y,k\nBrücke,1200.5,30,2.5e-4\nB,40,7.25,0.001\n"
SAVED = {
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows code page": CLEAN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": b'x,y,k\n"1200,5",30,"2,5E-04"\n40,"7,25","0,001"\n',
    "thousands": b"x;y;k\n1.200,5;30;0,00025\n40;7,25;0,001\n",
    "title, units and empty rows": (
        b"Tests, 2024,,\n,,\n X [m], Y (m) ,K (m/s),\n\n1200.5,30,2.5e-4,\n,,,\n40,7.25,1e-3\n"
    ),
    "aligned by spaces": b"x       y     k\n1200.5  30    2.5e-4\n40      7.25  0.001\n",
    "log10": f"y,x,Log₁₀(K)\n30,1200.5,{math.log10(2.5e-4)}\n7.25,40,−3\n".encode(),
    "ln": f"x,y,ln K\n1200.5,30,{math.log(2.5e-4)}\n40,7.25,{math.log(1e-3)}\n".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(form):
    Path("holes.csv").write_bytes(SAVED[form])
    holes = read_boreholes(Path("holes.csv"), 2)
    assert holes.points.tolist() == [[1200.5, 40], [30, 7.25]]
    np.testing.assert_allclose(np.exp(holes.values), [2.5e-4, 1e-3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,log K\n1,2,3", "row 1: 'log K' does not say which logarithm"),
        ("x,y,k,ln_k\n1,2,3,4", "exactly one"),
        ("x,k\n1,2", "column y"),
        ("1,2,3", "no header"),
        ("x,y,k\n", "has 0 measurements"),
        ("title\nx,y,k\n1,2,3\n\n1,2,n/a", "row 5: k should be a number, but is 'n/a'"),
        ("x,y,k\n1,2,", "row 2: k should be a number"),
        ("x,y,k\n1,2,-4", "row 2: k should be positive.*log10_k"),
        ("x,y,k\n1,2,3,5", "row 2: has 4 cells.*decimal commas"),
        ("x;y;k\n1.200;2;3", "row 2: '1.200' may have decimals or thousands"),
        ("x;y;k\n1,5;2;3\n2.5;2;3", "row 3: '2.5' has another decimal mark"),
        ("x,y,k\n1,900,3", "row 2: .* outside the box"),
        ("x,y,k,noise_ln\n1,2,3,0\n1,2,4,0", "row 3: differs from row 2"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_bad_file_is_named_with_its_row(text, message):
    Path("holes.csv").write_text(text)
    with pytest.raises(miqmc_mpi.InputError, match=f"field.boreholes: .*holes.csv: .*{message}"):
        miqmc_mpi.run("well-field", settings={"field.boreholes": "holes.csv"})
