"""Measures the error bar of the sparse rules on random smooth studies in two and three dimensions.

    .venv/bin/python scripts/accuracy/calibrate_collocation.py              # the figures in docs/accuracy.md
    .venv/bin/python scripts/accuracy/calibrate_collocation.py --first 0    # the seeds for tuning

These studies have no exact answers. Each is judged against its own run to a far smaller error, which shows whether the
error bar is honest about the way to the limit, and not whether that limit is right. The family "series" of
calibrate_generated.py has exact answers. Tune on seeds below 10,000 only.
"""

import argparse
import json
import logging
import math
import tempfile
from pathlib import Path

import numpy as np

import miqmc_mpi

MARGIN = 4  # a run is judged if its error bar is so many times that of the reference
LOOSER = (10, 60, 400)  # the tolerances of the runs, over the error of the reference


def random_field(luck, dim):
    terms, kind = (
        int(luck.choice([2, 5, 8, 12, 16, 20, 40])),
        luck.choice(["kl"] * 4 + ["lognormal", "affine"]),
    )
    if kind != "kl":
        scale = luck.uniform(0.3, 1.0) * (1 if kind == "affine" else 1.3)
        psi = f"{scale:.3f} * j^-{luck.choice([2, 3])} * sin(j * pi * x) * cos((j - 1) * pi * y)"
        return {"kind": str(kind), "psi": psi, "terms": terms}
    return {
        "terms": terms,
        "variance": luck.uniform(0.2, 2),
        "length": (10 ** luck.uniform(-0.6, 0.2, dim)).tolist(),
        "smoothness": float(luck.choice([0.5, 1.5, 2.5, 2.5])),
        "separable": bool(luck.random() < 0.8),
    }


def random_study(seed, folder):
    """Return a box with some of all that breaks a series in h^2: zones, wells, corners and places between cells."""
    luck = np.random.default_rng([7, seed])
    dim = int(luck.choice([2, 3]))
    model = {"dim": dim, "cells": int(luck.choice([2, 3, 4, 4, 6])), "source": float(luck.choice([0, 1, 1]))}
    model["boundary"] = "flow-cell" if not model["source"] or luck.random() < 0.4 else "dirichlet"
    study = {"model": model, "field": random_field(luck, dim)}
    place = luck.uniform(0.1, 0.9, dim).tolist() if luck.random() < 0.7 else [0.5] * dim
    quantities = [{"kind": "head", "at": place}, {"kind": "outflow"}, {"kind": "mean-head"}]
    extra = luck.choice(["none"] * 4 + ["zone", "well", "holes", "robin", "scheme"])
    if extra == "scheme" and dim == 2:
        model["discretisation"] = str(luck.choice(["mixed-fe", "finite-difference"]))
        model["cells"] = 4
    else:
        quantities.append({"kind": "darcy-velocity", "at": place})
    if extra == "zone" and "length" in study["field"]:
        low = luck.uniform(0.1, 0.5, dim)
        study["zone"] = {"box": np.column_stack([low, low + 0.3]).tolist(), "mean": luck.uniform(-2, 2)}
    elif extra == "well":
        study["well"] = {"at": luck.uniform(0.2, 0.8, 2).tolist(), "rate": 0.3}
    elif extra == "holes" and "length" in study["field"]:
        path = Path(folder, f"holes-{seed}.csv")
        header = ",".join([*"xyz"[:dim], "ln_k"])
        np.savetxt(path, luck.random((4, dim + 1)), delimiter=",", header=header, comments="")
        study["field"] |= {"boreholes": str(path), "noise_ln": 0.3}
    elif extra == "robin":
        del model["boundary"]
        study["boundary"] = [
            {"name": "west", "kind": "head", "value": 1},
            {"name": "north", "kind": "head", "value": 1},
            {"name": "east", "kind": "robin", "value": 0, "transfer": 3},
        ]
    return study | {"quantity": quantities[luck.integers(len(quantities))]}, str(extra)


def run(study, **estimator):
    result = miqmc_mpi.run(study | {"estimator": estimator})
    return result, next(iter(result.quantities.values()))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=4, help="of each reference")
    parser.add_argument("--references", type=Path, help="a JSON file in which to keep them")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    kept = arguments.references
    references = json.loads(kept.read_text()) if kept and kept.exists() else {}
    errors, others = [], 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as folder:
            study, extra = random_study(seed, folder)
            if str(seed) not in references:
                _, best = run(study, relative_tolerance=1e-10, max_seconds=arguments.seconds)
                references[str(seed)] = best.mean, best.rmse
                if kept:
                    kept.write_text(json.dumps(references))
            truth, error = references[str(seed)]
            line = f"{seed} {study['model']['dim']}-D {study['field']['terms']:2} {extra:6} "
            line += f"{study['quantity']['kind']:14} {error / abs(truth):.0e}"
            for factor in LOOSER:
                result, answer = run(study, tolerance=factor * error, max_seconds=arguments.seconds)
                off = abs(answer.mean - truth) / answer.rmse
                line += f" | {result.method:5} {off:4.1f} bars {result.seconds:.2f} s"
                if result.method.endswith("sc") and answer.rmse > MARGIN * error:
                    errors.append(off)
                else:
                    others += 1
            print(line, flush=True)
    rms = math.sqrt(np.mean(np.square(errors)))
    print(
        f"{len(errors)} runs by a sparse rule: true error / error bar is {rms:.2f} in RMS, {max(errors):.1f} at worst."
    )
    print(f"{others} runs fell back on samples, or came too near to their reference to be judged.")


if __name__ == "__main__":
    main()
