"""Runs docs/modflow.md as it is written, and checks its answer against miqmc's own solver.

It needs `mf6` on the PATH, FloPy, and what `private-slurm` needs. The exit code is 1 if the answers disagree.

    python scripts/testing/modflow_page.py
"""

import argparse
import math
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support import ENVIRONMENT, ROOT

import miqmc_mpi

SAME_AQUIFER = {
    "model": {"dim": 2, "size": [2000, 1000], "thickness": 20, "boundary": "flow-cell"},
    "field": {"mean_log10": 1, "std_log10": 0.3, "length": 600, "terms": 32},
    "quantity": [
        {"name": "discharge", "kind": "outflow"},
        {"name": "head in the west", "kind": "mean-head", "box": [[0, 1000], [0, 1000]]},
    ],
    "estimator": {"method": "mlqmc", "relative_tolerance": 5e-4},
}
UNTIL_DONE = 'while [ -n "$(squeue --noheader)" ]; do sleep 1; done; cat slurm-*.out'


def main():
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    if not shutil.which("mf6"):
        sys.exit("mf6 is not on the PATH")
    page = (ROOT / "docs/modflow.md").read_text()
    function, study, by_mpirun, by_sbatch = re.findall(r"^```(?:py|ini|bash)\n(.*?)^```", page, re.S | re.M)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("aquifer.py").write_text(function)
        (folder / "aquifer.toml").write_text(study)
        (folder / "slurm").symlink_to(ROOT / "slurm")
        on_slurm = [ROOT / "scripts/testing/private-slurm", "bash", "-ec", by_sbatch + UNTIL_DONE]
        for words in (["bash", "-ec", by_mpirun], on_slurm):
            subprocess.run(words, cwd=folder, env=ENVIRONMENT, stdin=subprocess.DEVNULL, check=True)
        first, second = (miqmc_mpi.load(folder / file) for file in ("aquifer.h5", "cluster.h5"))
    passed = first.converged and first.quantities == second.quantities
    print(f"mpirun and sbatch give {'the same' if first.quantities == second.quantities else 'OTHER'} bits")
    for name, ours in miqmc_mpi.run(SAME_AQUIFER).quantities.items():
        theirs = first.quantities[name]
        print(
            f"{name}: MODFLOW {theirs.mean:.5g} +- {theirs.rmse:.2g}, miqmc {ours.mean:.5g} +- {ours.rmse:.2g}"
        )
        passed &= abs(theirs.mean - ours.mean) < 3 * math.hypot(theirs.rmse, ours.rmse)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
