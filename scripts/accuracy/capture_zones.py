"""Measures the error bars of capture zones, on random polygons with a well in a uniform flow.

    .venv/bin/python scripts/accuracy/capture_zones.py    # the figures in docs/accuracy.md

The porosity is uncertain, so the exact zone follows from Bear and Jacobs' travel time. Its edge across the flow is
sharp, which makes these zones harder than those of an uncertain field.
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from generated.sites import chance_within, well_in_a_uniform_flow

import miqmc_mpi


def errors_of(seed, tolerance, seconds):
    """Return whether the run met its tolerance, and by point its exact probability, its error and its error bar."""
    tables, times = well_in_a_uniform_flow(np.random.default_rng([8, seed]))
    angles = np.linspace(0, 2 * np.pi, 64)
    limit = 0.1 * float(times(170 * np.column_stack([np.cos(angles), np.sin(angles)])).min())
    tables["quantity"] = {
        "name": "zone",
        "kind": "capture-zone",
        "well": "supply",
        "within": limit,
        "tolerance": tolerance,
    }
    result = miqmc_mpi.run(tables | {"estimator": {"seed": seed, "max_seconds": seconds}})
    zone = result.fields["zone"]
    exact = chance_within(tables, limit, times(zone.points))
    return result.converged, exact, zone.mean - exact, zone.rmse


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--count", type=int, default=12)
    parser.add_argument("--tolerance", type=float, default=0.03)
    parser.add_argument("--seconds", type=float, default=20, help="after which a run stops short")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(
        "| Seed | Tolerance met | Points on the edge | Their RMS error / error bar | Worst error / tolerance |"
    )
    for seed in range(options.first, options.first + options.count):
        is_met, exact, errors, bars = errors_of(seed, options.tolerance, options.seconds)
        edge = (exact > 0.02) & (exact < 0.98)
        spread = np.sqrt(np.mean((errors / bars)[edge] ** 2))
        print(
            f"| {seed} | {is_met} | {edge.sum()} | {spread:.2f} | {abs(errors).max() / options.tolerance:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
