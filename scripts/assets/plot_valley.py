"""Regenerates docs/valley.png, the map of the worked site with its capture zone. Takes about half a minute.

.venv/bin/python scripts/assets/plot_valley.py
"""

import argparse
import io
from pathlib import Path

from PIL import Image

import miqmc_mpi

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    result = miqmc_mpi.run("valley", progress=True)
    if not result.converged:
        raise SystemExit(f"the run stopped short of its tolerance: {result.stop_reason}")
    miqmc_mpi.figures(result)["map"].savefig(drawn := io.BytesIO(), dpi=120)
    picture = Path(__file__).parents[2] / "docs/valley.png"
    Image.open(drawn).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(picture, optimize=True)
    print(
        f"The tolerance was met in {result.seconds:.0f} s, and {picture.name} has {picture.stat().st_size:,} bytes"
    )
