"""Fits the three rates of Kaarnioja's lecture on the shipped series, whose terms have the sizes j^-2.

    .venv/bin/python scripts/accuracy/lecture_rates.py

Those sizes are p-summable for every p > 1/2, so the lecture bounds the errors by n^-1, s^-3 and h^2, up to an
arbitrarily small loss. Takes about a minute.
"""

import argparse
import logging

import numpy as np
import skfem

from miqmc_mpi.catalogue.problem import Machine, build_problem
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.models.mesh.linear_elements import basis_on


def sampler_of(study, **settings):
    settings = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return build_problem(read_study(study, settings | {"estimator.tilt": False}), Machine()).sampler


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def quadrature(study):
    """The root mean square error of one shift, from the spread of 64."""
    sampler = sampler_of(study, field_terms=100, estimator_method="qmc", estimator_shifts=64)
    chunks = [sampler.evaluate((0,), range(n, n + 64), range(64))[0][:, 0, 0] for n in range(0, 2**15, 64)]
    sizes = 2 ** np.arange(6, 16)
    return slope(sizes, np.reshape(chunks, (-1, 64)).cumsum(axis=0)[sizes - 1].std(axis=1) / sizes)


def truncation(study):
    """Against 512 terms. Mirroring the dropped inputs removes their linear part, which is noise of mean 0."""
    sampler, sizes, errors = sampler_of(study, field_terms=512), 2 ** np.arange(2, 6), []
    inputs, middle = sampler.draw((0,), range(128), range(16))[0].copy(), 0.5 if "affine" in study else 0.0
    level = (4 if "square" in study else 0,)  # fine enough for the waves of the terms that matter
    whole = sampler.model.evaluate(level, inputs)
    for terms in sizes:
        dropped = np.arange(512) >= terms
        mirrored, cut = (
            sampler.model.evaluate(level, np.where(dropped, x, inputs)) for x in (2 * middle - inputs, middle)
        )
        errors.append(abs(np.mean((whole + mirrored) / 2 - cut)))
    return slope(sizes + 0.5, errors)  # a sum over j > s is near the integral from s + 1/2


def elements(study):
    """The L2 norm of the mean's change from one mesh to the next."""
    norms, levels = [], range(2, 5)
    for level in levels:
        sampler = sampler_of(
            study, field_terms=8, quantity=[{"kind": "field", "level": level}], estimator_lattice="default"
        )
        change = sampler.evaluate((level,), range(8), range(16))[0][:, 0].mean(axis=0)
        square = skfem.Functional(lambda w: w.u**2).assemble(
            basis_on(sampler.model.problem.meshes[level]), u=change
        )
        norms.append(np.sqrt(square))
    return slope(0.5 ** np.array(levels), norms)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    logging.disable(logging.WARNING)
    print(
        "| Study | Points n | Terms s | Mesh width h |\n|---|---|---|---|\n| The lecture's bound | −1 | −3 | 2 |"
    )
    for name in ("affine-constant", "affine-square", "lognormal-square"):
        print(
            f"| `{name}` | {quadrature(name):.2f} | {truncation(name):.2f} | {elements(name):.2f} |".replace(
                "| -", "| −"
            ),
            flush=True,
        )
