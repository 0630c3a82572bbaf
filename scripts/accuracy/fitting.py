"""Measures how often the intervals of `miqmc fit` cover the truth, and compares its likelihood with GSTools' fit.

    .venv/bin/python scripts/accuracy/fitting.py               # the coverage in docs/fitting.md
    .venv/bin/python scripts/accuracy/fitting.py --cases 10 11 --count 20
    .venv/bin/python scripts/accuracy/fitting.py --gstools     # the likelihoods; needs `pip install gstools`
    .venv/bin/python scripts/accuracy/fitting.py --gstools --files holes.csv

Each seed draws new places and values, writes them to a file, and judges the JSON that the command would print. The
values and the likelihoods come from tests/generated/boreholes.py, which shares no code with the package. Tune on seeds
below 10,000 only. Exits with 1 if a coverage is over three standard errors below 95 %, or if GSTools' fit is more
likely than ours by over 0.05.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import math
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[2] / "tests"))

from generated.boreholes import draw, draw_many, restricted_likelihood, write

from miqmc_mpi.fitting.fit import fit_file
from miqmc_mpi.fitting.printing import as_json

KEYS = ("mean_log10", "std_log10", "length", "smoothness", "noise_log10", "rotation")
BASE = {"covariance": "matern", "mean_log10": 1.2, "std_log10": 0.35, "length": 400, "noise_log10": 0.1}
SITE = np.array([3000, 2000])


def scattered(count, size=SITE):
    return lambda random: random.random((count, len(size))) * size


def repeated(random):
    return np.repeat(scattered(40)(random), 3, axis=0)


def on_a_grid(random):
    return np.transpose(np.unravel_index(random.choice(300 * 200, 20_000, replace=False), (300, 200)))


def holes(random):
    return np.array([[*place, z] for place in scattered(15)(random) for z in range(10)])


# name: the places, and how the field differs from BASE
CASES = {
    "80 places, smoothness 1.5": (scattered(80), {"smoothness": 1.5}),
    "20 places, smoothness 1.5": (scattered(20), {"smoothness": 1.5}),
    "100 places, exponential": (scattered(100), {"covariance": "exponential", "length": 250}),
    "100 places, Gaussian": (scattered(100), {"covariance": "gaussian", "length": 250}),
    "100 places, spherical": (scattered(100), {"covariance": "spherical", "length": 700}),
    "40 places measured three times": (repeated, {"smoothness": 1.5}),
    "150 places, lengths 4 : 1, turned": (
        scattered(150),
        {"smoothness": 1.5, "length": [600, 150], "rotation": 30},
    ),
    "80 places, lengths 3 : 2, turned": (
        scattered(80),
        {"smoothness": 1.5, "length": [450, 300], "rotation": 30},
    ),
    "100 places in 1-D": (scattered(100, [10_000]), {"smoothness": 1.0}),
    "15 holes of 10 depths in 3-D": (holes, {"covariance": "exponential", "length": [800, 800, 2]}),
    "1,500 places, exponential": (scattered(1500), {"covariance": "exponential", "length": 150}),
    "20,000 places, exponential": (on_a_grid, {"covariance": "exponential", "length": 15}),
}


QUICK = 10  # the cases that run by default. The others take seconds for each seed


def fitted_cases(name, seeds, folder):
    """Yield the truth, the places, the values and our JSON for each seed."""
    places, changes = CASES[name]
    for seed in seeds:
        random, truth = np.random.default_rng(seed), BASE | changes
        points = places(random)
        values = (draw_many if places is on_a_grid else draw)(truth, points, random)
        fit = fit_file(write(Path(folder, "holes.csv"), points, values), truth["covariance"])
        yield truth, points, values, json.loads(as_json(fit))


def within(value, ends):
    return (ends[0] is None or ends[0] <= value) and (ends[1] is None or value <= ends[1])


def covered(key, truth, answer):
    """Return for each interval of a key whether it holds the truth. A single length has to hold those of all axes."""
    if key not in truth or key not in answer["intervals"]:
        return []
    ends = answer["intervals"][key]
    if key == "rotation":
        return [any(within(truth[key] + turn, ends) for turn in (-90, 0, 90))]
    if key != "length":
        return [within(truth[key], ends)]
    ends = ends if isinstance(ends[0], list) else [ends] * answer["dim"]
    order = np.argsort(np.broadcast_to(answer["field"][key], len(ends))[:2])
    true = np.broadcast_to(truth[key], len(ends))
    return [
        within(value, ends[axis])
        for value, axis in zip([*sorted(true[:2]), *true[2:]], [*order, 2], strict=False)
    ]


def coverage(names, seeds, folder):
    print("| Case | Mean | Deviation | Length | Smoothness | Noise | Rotation | Anisotropy fitted |")
    print("|---" * 8 + "|")
    holds = True
    for name in names:
        answers = [(truth, answer) for truth, _, _, answer in fitted_cases(name, seeds, folder)]
        cells = []
        for key in KEYS:
            shares = [np.mean(hits) for truth, answer in answers if (hits := covered(key, truth, answer))]
            cells.append(f"{100 * np.mean(shares):.0f}" if shares else "")
            holds &= not shares or np.mean(shares) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / len(shares))
        turned = np.mean(["rotation" in answer["intervals"] for _, answer in answers])
        print(f"| {name} | {' | '.join(cells)} | {100 * turned:.0f} |", flush=True)
    return holds


def gstools_field(covariance, points, values):
    """Return GSTools' least-squares fit to the variogram, with its default bins and a nugget, as a `[field]` table."""
    import gstools

    model = getattr(gstools, covariance.title())(dim=points.shape[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        distances, gamma, counts = gstools.vario_estimate(points.T, values, return_counts=True)
        model.fit_variogram(distances[counts > 0], gamma[counts > 0], nugget=True)
    field = {"covariance": covariance, "std_log10": math.sqrt(model.var)}
    # Its Matérn has the argument sqrt(nu) r / length and is exp(-r^2 / 4) beyond nu = 20. Its Gaussian is exp(-pi r^2 / 4).
    factor = {"matern": math.sqrt(2), "gaussian": math.sqrt(2 / math.pi)}.get(covariance, 1.0)
    if covariance == "matern":
        field |= {"smoothness": model.nu} if model.nu <= 20 else {"covariance": "gaussian"}
    return field | {
        "length": factor * model.len_scale,
        "noise_log10": math.sqrt(model.nugget + 1e-10 * model.var),
    }


def gain(answer, points, values):
    """Return by how much our printed table is more likely than GSTools' fit, or NaN if that fails."""
    try:
        theirs = gstools_field(answer["field"]["covariance"], points, values)
    except RuntimeError:  # its least squares did not converge
        return math.nan
    return restricted_likelihood(answer["field"], points, values) - restricted_likelihood(
        theirs, points, values
    )


def file_gains(file):
    for covariance in ("matern", "exponential", "gaussian", "spherical"):
        fit = fit_file(file, covariance)
        rows = fit.reading.holes
        kept = ~np.isin(rows.rows, fit.data.copies)
        yield gain(json.loads(as_json(fit)), rows.points.T[kept], rows.values[kept] / math.log(10))


def likelihoods(names, files, seeds, folder):
    print("| Case | Fits compared | Least gain | Median gain |")
    print("|---" * 4 + "|")
    holds = True
    for name in files or names:
        cases = () if files else fitted_cases(name, seeds, folder)
        gains = np.array([*file_gains(name)] if files else [gain(a, p, v) for _, p, v, a in cases])
        gains = gains[np.isfinite(gains)]
        print(f"| {name} | {len(gains)} | {gains.min():.2f} | {np.median(gains):.1f} |", flush=True)
        holds &= gains.min() > -0.05
    return holds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--count", type=int, default=200, help="seeds for each case")
    parser.add_argument("--cases", type=int, nargs="+", default=range(QUICK), help="their numbers, from 0")
    parser.add_argument("--gstools", action="store_true", help="compare likelihoods")
    parser.add_argument(
        "--files", nargs="+", default=[], help="with --gstools: these files, with each covariance"
    )
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    names = [list(CASES)[number] for number in arguments.cases]
    with tempfile.TemporaryDirectory() as folder:
        if arguments.gstools:
            return int(not likelihoods(names, arguments.files, seeds, folder))
        return int(not coverage(names, seeds, folder))


if __name__ == "__main__":
    sys.exit(main())
