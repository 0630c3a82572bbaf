"""Regenerates the default generating vector. Takes about two minutes.

.venv/bin/python scripts/make_lattice.py
"""

from pathlib import Path

import numpy as np

from miqmc_mpi.points import cbc

DIMENSION, FEWEST, MOST = 3600, 4, 20
SCALE, DECAY = 0.3, 1.5

if __name__ == "__main__":
    vector = cbc.construct(list(SCALE * np.arange(1, DIMENSION + 1) ** -DECAY), FEWEST, MOST)
    header = [
        "# lattice",
        f"# Embedded in base 2, for 2^{FEWEST} to 2^{MOST} points. Made by scripts/make_lattice.py,",
        f"# which minimises P2 with the product weights {SCALE} j^-{DECAY}.",
        f"{DIMENSION} # dimensions",
        f"{2**MOST} # points",
    ]
    target = Path(cbc.__file__).with_name("default_vector.txt")
    target.write_text("\n".join([*header, *map(str, vector)]) + "\n")
