"""Regenerates the default generating vector. Takes about two minutes.

.venv/bin/python scripts/assets/make_lattice.py
"""

import argparse
from pathlib import Path

import numpy as np

from miqmc_mpi.points import cbc
from miqmc_mpi.points.weights import Weights
from miqmc_mpi.study.lattice_file import lattice_text

DIMENSION, FEWEST, MOST = 3600, 4, 20
SCALE, DECAY = 0.3, 1.5

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    vector = cbc.construct(Weights(SCALE * np.arange(1, DIMENSION + 1) ** -DECAY), 2**MOST, 2**FEWEST)
    comments = [
        f"Embedded in base 2, for 2^{FEWEST} to 2^{MOST} points. Made by scripts/assets/make_lattice.py,",
        f"which minimises P2 with the product weights {SCALE} j^-{DECAY}.",
    ]
    Path(cbc.__file__).with_name("default_vector.txt").write_text(lattice_text(vector, 2**MOST, comments))
