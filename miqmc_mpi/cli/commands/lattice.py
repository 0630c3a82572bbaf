"""`miqmc lattice` constructs the generating vector of a lattice, or rates the one in a file."""

import argparse
import json
import math
import os
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...parallel import launch
from ...parallel.world import World
from ...points import cbc
from ...points.weights import SOBOLEV, Weights, fitted_weights, tempered
from ...study.formula import parse_formula
from ...study.lattice_file import lattice_text, read_lattice
from ..arguments import settings_of
from ..printing import say


def _sequence(flag: str, text: str, variable: str, count: int) -> np.ndarray:
    """Evaluate a formula, or read a list, for 1 to `count`."""
    try:
        try:
            values = np.array([float(word) for word in text.split(",")])
        except ValueError:
            with np.errstate(all="ignore"):
                values = np.ravel(parse_formula(text, variable)({variable: np.arange(1.0, count + 1)}))
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if 1 < len(values) < count:
        raise InputError(f"{flag}: has {len(values)} values, but the dimension is {count}")
    if not (np.isfinite(values).all() and values.min() >= 0):
        raise InputError(f"{flag}: should be finite and not negative")
    return values[:count] * np.ones(count)


def _weights(arguments: argparse.Namespace, dimension: int | None, points: int) -> tuple[Weights, str]:
    """Return the weights and their description."""
    if (arguments.order_ratios or arguments.sobolev) and not arguments.weights:
        raise InputError("--order-ratios and --sobolev: need --weights")
    if arguments.exponent and (arguments.weights or not 0.5 < arguments.exponent <= 1):
        raise InputError("--exponent: should be above 0.5 and at most 1, and does not go with --weights")
    if arguments.study:
        from ...catalogue.point_sets import term_sizes
        from ...running.preparation import prepare

        with World() as world:
            problem = prepare(arguments.study, settings_of(arguments), world, compiled=False)
        try:
            sizes, uniform = term_sizes(
                list(problem.fields.values()), dimension, len(problem.model_kind.laws)
            )
        except ValueError as error:
            raise InputError(f"--study: {error}") from None
        if len(sizes) < (dimension or 0) and arguments.action == "construct":
            raise InputError(f"--dimension: the study has only {len(sizes)} inputs")
        weights = tempered(fitted_weights(sizes, uniform, points, arguments.exponent))
        return weights, f"POD weights fitted to {arguments.study}"
    if dimension is None:
        raise InputError("--dimension: is needed, unless there is a --study")
    if formula := arguments.affine or arguments.lognormal:
        model = "affine" if arguments.affine else "lognormal"
        sizes = _sequence(f"--{model}", formula, "j", dimension)
        uniform = np.full(dimension, bool(arguments.affine))
        weights = fitted_weights(sizes, uniform, points, arguments.exponent)
        return weights, f"POD weights for the {model} model with b_j = {formula}"
    scale, space = (SOBOLEV, " in the Sobolev space") if arguments.sobolev else (1, "")
    factors = scale * _sequence("--weights", arguments.weights, "j", dimension)
    words = f"weights {arguments.weights}{space}"
    if not arguments.order_ratios:
        return Weights(factors), f"product {words}"
    ratios = _sequence("--order-ratios", arguments.order_ratios, "l", dimension)
    return Weights(factors, ratios), f"POD {words}, order ratios {arguments.order_ratios}"


def _check_memory(weights: Weights, points: int) -> None:
    gigabytes = 4e-9 * points * (12 + (0 if weights.ratios is None else 16 + len(weights.ratios)))
    if gigabytes > (memory := World().memory_per_rank() / 1e9):
        raise InputError(f"--points: this needs {gigabytes:,.1f} GB, and the memory is {memory:,.1f} GB")


def _construct(arguments: argparse.Namespace) -> tuple[list[int], int, Weights]:
    """Return a new vector, its number of points and its weights, and write it to --out."""
    points = arguments.points
    out = arguments.out and Path(arguments.out)
    if not cbc.can_construct(points):
        above = next(n for n in range(points, 2 * points + 2) if cbc.can_construct(n))
        raise InputError(f"--points: should be a prime or a power of two, such as {above}")
    if arguments.embedded and points % 2:
        raise InputError("--embedded: needs a power of two of points")
    if out and (out.is_dir() or not os.access(out.parent, os.W_OK)):
        raise InputError(f"--out: {out} cannot be written")
    weights, description = _weights(arguments, arguments.dimension, points)
    _check_memory(weights, points)
    fewest = min(16, points) if arguments.embedded else None
    vector = cbc.construct(weights, points, fewest).tolist()
    if out and launch.is_first_rank():
        embedded = [f"Embedded in base 2, from {fewest} points"] if fewest else []
        text = lattice_text(vector, points, [f"By fast CBC, with {description}", *embedded])
        out.write_text(text, encoding="utf-8")
    return vector, points, weights


def _read(arguments: argparse.Namespace) -> tuple[list[int], int, Weights]:
    """Return the file's vector, and the number of points and the weights to rate it with."""
    vector, stated, _ = read_lattice(Path(arguments.file))
    if not (points := arguments.points or stated) or points > cbc.MOST_POINTS:
        raise InputError(f"--points: is needed, since {arguments.file} gives no number of points up to 2^28")
    if (arguments.dimension or 0) > len(vector):
        raise InputError(f"--dimension: {arguments.file} has only {len(vector)} components")
    weights, _ = _weights(arguments, arguments.dimension or len(vector), points)
    _check_memory(weights, points)
    return vector[: len(weights.factors)], points, weights


def main(arguments: argparse.Namespace) -> int:
    try:
        vector, points, weights = (_construct if arguments.action == "construct" else _read)(arguments)
        merit = cbc.merit(vector, points, weights)
    except OverflowError as error:
        raise InputError(str(error)) from None
    error_bound = math.sqrt(max(merit, 0))
    if arguments.json:
        say(json.dumps({"points": points, "vector": vector, "merit": merit, "worst_case_error": error_bound}))
        return 0
    if arguments.action == "construct" and not arguments.out:
        say(" ".join(map(str, vector)))
    say(f"{points} points in {len(vector)} dimensions: P2 = {merit:.6e}, worst-case error {error_bound:.6e}")
    return 0
