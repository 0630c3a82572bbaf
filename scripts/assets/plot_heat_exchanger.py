"""Regenerates docs/heat-exchanger.png. Takes a few seconds.

.venv/bin/python scripts/assets/plot_heat_exchanger.py
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import miqmc_mpi

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    settings = {"quantity": [{"kind": "field", "level": 2}], "estimator.relative_tolerance": 1e-2}
    result = miqmc_mpi.run("heat-exchanger", settings=settings, progress=True)
    field = result.fields["field"]
    figure, panels = plt.subplots(1, 2, figsize=(10, 2.9), layout="constrained")
    pictures = {
        "Mean temperature": (field.mean, "inferno"),
        "Standard deviation": (np.sqrt(field.variance), "viridis"),
    }
    for panel, (title, (values, colours)) in zip(panels, pictures.items(), strict=True):
        figure.colorbar(
            panel.tricontourf(*field.points.T, field.cells, values, 20, cmap=colours), shrink=0.85
        )
        panel.add_patch(plt.Rectangle((-1, -0.5), 2, 1, fill=False, edgecolor="white", linestyle=":"))
        panel.set(title=title, aspect="equal", xlabel="x", ylabel="y")
    figure.savefig(Path(__file__).parents[2] / "docs/heat-exchanger.png", dpi=90)
    print(
        f"{result.stop_reason} in {result.seconds:.0f} s; the largest RMSE of the mean is {field.rmse.max():.2f}"
    )
