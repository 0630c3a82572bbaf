"""Compares the shipped site "valley" with MODFLOW 6, for docs/sites.md. Use one core of a quiet machine.

    .venv/bin/python scripts/benchmarks/modflow/compare.py [--samples N] [--width M] [fields] [means]

It needs the program mf6 on the PATH (conda-forge's modflow6), and `pip install flopy gstools`.
"""

import argparse
import logging
import tempfile
import time

import numpy as np
from scipy import special
from valley_in_modflow import SPILL, STUDY, ZONE_QUESTION, Fields, Modflow, drawn_numbers

import miqmc_mpi
from miqmc_mpi.catalogue.problem import Machine, build_problem
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.simd.arrays import LANES

WIDTHS, LEVELS, SEEDS = (50, 25, 12.5, 6.25), (0, 1, 2, 3), (1, 2)
START = [513400, 5404100]  # of a particle that the supply well catches


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def ours_for_one_field(seed, level):
    """Return the flow, the head and the travel time for one of GSTools' fields, and the median numbers."""
    time_table = {"name": "time", "kind": "breakthrough-time", "start": START}
    model = build_problem(
        read_study("valley", {"quantity": [*STUDY["quantity"][2:], time_table]}), Machine()
    ).sampler.model
    k = np.exp(Fields(model.cells((level,)).centres()[0].T + model.problem.extent.origin).draw(seed))
    model.coefficient = lambda *_: lambda inputs, first, out: np.copyto(out, k[:, None].repeat(LANES, 1))
    return model.evaluate((level,), np.zeros((1, model.inputs((level,)))))[0]


def fields(options, folder):
    row("Field", "Program", "Cells", "Flow to the brook", "Head at the wetland", "Travel time")
    row(*["---"] * 6)
    for seed in SEEDS:
        for width in WIDTHS:
            modflow = Modflow(width, np.array([START]), folder)
            flow, head, times, _ = modflow.solve(
                Fields(modflow.centres).draw(seed), *drawn_numbers([0.5] * 3)
            )
            row(seed, "MODFLOW", f"{width} m", f"{flow:.1f}", f"{head:.4f}", f"{times[0]:.1f}")
        for level in LEVELS:
            flow, head, days = ours_for_one_field(seed, level)
            row(seed, "miqmc", f"level {level}", f"{flow:.1f}", f"{head:.4f}", f"{days:.1f}")


def means(options, folder):
    """Monte Carlo is credited with no bias at all, and with none of FloPy's time."""
    miqmc_mpi.run("valley", settings={"estimator.max_seconds": 0.01})  # loads the kernels
    tight = [{"tolerance": 0.02}, {"tolerance": 0.01}, {"relative_tolerance": 0.005}, {"tolerance": 0.005}]
    tables = [
        {k: v for k, v in table.items() if "tolerance" not in k} | goal
        for table, goal in zip(STUDY["quantity"], tight, strict=True)
    ]
    runs = [miqmc_mpi.run("valley", settings={"quantity": [table]}) for table in tables]
    zone = runs[0].fields[ZONE_QUESTION["name"]]
    modflow = Modflow(options.width, np.vstack([zone.points, SPILL["start"]]), folder)
    sampler, samples, drawing = Fields(modflow.centres), [], 0.0
    for seed in range(100, 100 + options.samples):
        started = time.perf_counter()
        log_k, numbers = sampler.draw(seed), drawn_numbers(np.random.default_rng(seed).random(3))
        drawing += time.perf_counter() - started
        flow, head, _, is_caught = modflow.solve(log_k, *numbers, SPILL["within"])
        samples.append([*is_caught, flow, head])
    mean, std = np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1)
    seconds, count = (drawing + modflow.seconds) / len(samples), len(samples)
    print(
        f"{count} samples on cells of {options.width} m, at {seconds:.2f} s each, of which GSTools takes {drawing / count:.2f} s"
    )
    row("Quantity", "miqmc", "MODFLOW", "miqmc's seconds", "MODFLOW's, to the same error", "Ratio")
    row(*["---"] * 6)
    for run, place in zip(runs, (std[:-3].argmax(), -3, -2, -1), strict=True):
        ((name, ours),) = run.quantities.items()
        needed = seconds * (std[place] / ours.rmse) ** 2
        answers = f"{ours.mean:.4g} ± {ours.rmse:.2g}", f"{mean[place]:.4g} ± {std[place] / count**0.5:.2g}"
        row(
            name,
            *(answers if place < 0 else (f"± {ours.rmse:.2g}", "")),
            f"{run.seconds:.1f}",
            f"{needed:,.0f}",
            f"{needed / run.seconds:,.0f}",
        )
    edge = (zone.mean > 0.05) & (zone.mean < 0.95)
    gaps = (mean[:-3] - zone.mean)[edge] / np.sqrt(zone.rmse**2 + zone.mean * (1 - zone.mean) / count)[edge]
    print(
        f"At the {edge.sum()} points of the zone's edge, the gap is {np.sqrt(np.mean(gaps**2)):.2f} combined errors in RMS, and "
        f"{abs(gaps).max():.1f} at most; by chance it would reach {special.ndtri(1 - 0.5 / edge.sum()):.1f}. "
        f"Elsewhere the largest gap is {abs(mean[:-3] - zone.mean)[~edge].max():.3f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["fields", "means"])
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--width", type=float, default=12.5, help="of MODFLOW's cells in the Monte Carlo run")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts:
            {"fields": fields, "means": means}[part](arguments, scratch)
