"""Shows that a change to the code leaves every result as it was, bit for bit.

    python scripts/testing/same_results.py before.json --record     # before the change
    python scripts/testing/same_results.py before.json              # after it

It runs the shipped studies and a spread of small ones, and compares the results, the warnings, what `miqmc check`
prints, and the fingerprints by which a result file is continued. The last bits differ between processors, so record
and compare on one machine.
"""

import argparse
import contextlib
import hashlib
import io
import itertools
import json
import logging
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import miqmc_mpi
from miqmc_mpi.cli.main import main as command_line
from miqmc_mpi.results.file import read

MESHES = Path(__file__).parent.parent.parent / "tests/meshes"
FILES = {
    "holes.csv": "x,y,ln_k\n0.2,0.3,0.5\n0.7,0.6,-0.4\n0.45,0.85,0.1\n1.1,0.5,0.3\n",
    "model.py": "import numpy as np\n\n"
    "def smooth(index, y):\n    return np.exp(y @ [0.3, 0.2, 0.1]) * (1 + sum(4.0**-k for k in index))\n",
    "model.sh": "awk '{ s += $1 } END { print s }' inputs.txt > outputs.txt\n",
}

SQUARE = "model = { dim = 2, source = 1 }"
CELL = "model = { dim = 2, boundary = 'flow-cell' }"
MESH = (
    "model = { kind = 'mesh', mesh = 'example:unit-square.msh', source = 1 }\n"
    "boundary = { name = 'boundary', kind = 'dirichlet' }"
)
SITE = (
    "model = { dim = 2, origin = [0, 0], thickness = 2, recharge = '0.1 * x', porosity = 0.3 }\n"
    "boundary = [{ name = 'west', kind = 'head', value = 501 }, { name = 'east', kind = 'head', value = 500 },"
    " { name = 'north', kind = 'flux', value = 0.1 }]\nwell = { at = [0.7, 0.45], rate = 0.5 }"
)
SIMULATOR = "model = { function = 'model.py:smooth', inputs = 3, directions = 2 }"
HEAD = "quantity = { kind = 'head', at = [0.4, 0.5] }"
UNIFORM = "{ distribution = 'uniform', low = 0.3, high = 0.6 }"
FIELDS = {
    "kl": "variance = 0.5, length = 0.5, terms = 12",
    "kl-adaptive": "variance = 0.5, terms = 'adaptive'",
    "kl-open": "variance = 0.5, length = 0.6",
    "euclidean": "std_log10 = 0.3, separable = false, smoothness = 1.2, length = [0.8, 0.5], terms = 20",
    "euclidean-open": "variance = 0.3, separable = false, covariance = 'exponential', length = 0.6",
    "uncertain": f"mean = {UNIFORM}, variance = {UNIFORM}, covariance = 'gaussian', terms = 8",
    "constant": "variance = 0",
    "affine": "kind = 'affine', a0 = '2 + x', psi = 'j^-3 * sin(j * pi * x)', terms = 6",
    "lognormal-open": "kind = 'lognormal', psi = '0.5 * j^-2 * cos(j * y)'",
}
GRID_FIELDS = {
    "circulant": "kind = 'circulant', covariance = 'exponential', variance = 0.3, length = 0.5",
    "rotated": "kind = 'circulant', variance = 0.3, length = [0.4, 0.2], rotation = 30, separable = false",
    "uncertain-length": f"kind = 'circulant', covariance = 'exponential', variance = 0.3, length = {UNIFORM}",
    "holes": "variance = 0.5, length = 0.5, terms = 16, boreholes = 'holes.csv', noise_ln = 0.1",
    "holes-open": "variance = 0.5, length = 0.7, boreholes = 'holes.csv', noise_log10 = 0.05",
    "holes-circulant": "kind = 'circulant', covariance = 'exponential', boreholes = 'holes.csv', noise_ln = 0",
}
METHODS = {
    **{name: f"method = '{name}'" for name in ("miqmc", "mimc", "mlqmc", "mlmc", "qmc", "mc")},
    "total-degree": "method = 'miqmc', index_set = 'total-degree', weights = [1, 2], points = 'sobol'",
    "full-tensor": "method = 'miqmc', index_set = 'full-tensor', tilt = false",
    "unbiased": "index_set = 'unbiased'",
}
ALL_QUANTITIES = (
    "quantity = [{ kind = 'mean-head', box = [[0.2, 0.6], [0, 0.5]] }, { kind = 'flux' }, "
    "{ kind = 'breakthrough-time', start = [0.1, 0.5] }, { kind = 'field', cells = 3 }, "
    "{ kind = 'probability', of = 'flux', above = 1, tolerance = 0.05 }]"
)


def small_studies():
    """Yield names and the texts of study files."""

    def study(*tables, field=FIELDS["kl"], estimator=""):
        goal = ", ".join(filter(None, ["relative_tolerance = 0.03", estimator]))
        return "\n".join([*tables, f"field = {{ {field} }}", f"estimator = {{ {goal} }}"])

    for name, field in (FIELDS | GRID_FIELDS).items():
        yield f"box {name}", study(SQUARE, HEAD, field=field)
    for name, field in FIELDS.items():
        yield f"mesh {name}", study(MESH, HEAD, field=field)
    for name, estimator in METHODS.items():
        yield f"box by {name}", study(CELL, "quantity = { kind = 'outflow' }", field=FIELDS["kl-open"], estimator=estimator)  # fmt: skip
        yield f"simulator by {name}", study(SIMULATOR, field="", estimator=estimator)
    for scheme, name in itertools.product(("mixed-fe", "finite-difference"), ("kl", "kl-open", "circulant")):
        model = f"model = {{ dim = 2, boundary = 'flow-cell', discretisation = '{scheme}' }}"
        yield f"{scheme} {name}", study(model, "quantity = [{}, { kind = 'flux' }]", field=(FIELDS | GRID_FIELDS)[name])  # fmt: skip
        zone = "zone = { layer = [0.3, 1], mean = 1 }"
        yield f"{scheme} zoned {name}", study(model, zone, HEAD, field=(FIELDS | GRID_FIELDS)[name])
    for name in ("kl", "kl-open", "circulant", "holes"):
        field, zone = (
            (FIELDS | GRID_FIELDS)[name],
            "zone = { box = [[0.3, 0.55], [0.1, 0.9]], variance = 0.1 }",
        )
        yield f"site {name}", study(SITE, zone, "quantity = [{ kind = 'flux' }, {}]", field=field)
    yield "site with all quantities", study(SITE, ALL_QUANTITIES)
    yield "mixed-fe with all quantities", study(CELL.replace("dim", "discretisation = 'mixed-fe', dim"), ALL_QUANTITIES)  # fmt: skip
    yield "line", study("model = { dim = 1, source = 'x' }", "quantity = {}", estimator="lattice = 'fitted'")
    yield "pond", study("model = { dim = 2, source = '1e3 * (abs(x - 0.3) < 0.01) * (abs(y - 0.6) < 0.02)' }", HEAD)  # fmt: skip
    solid = (
        "model = { origin = [5e5, 4e6, -1], recharge = 1, vertical_anisotropy = 0.5, boundary = 'flow-cell' }"
    )
    well = "well = { at = [500000.3, 4000000.6], rate = 0.2, screen = [-0.8, -0.4] }"
    yield "solid", study(solid, well, "zone = { layer = [-1, -0.5], mean = 1 }", "quantity = [{}, { kind = 'flux' }]")  # fmt: skip
    for solver in ("petsc", "msg"):
        yield f"box with {solver}", study(SQUARE, HEAD, f"solver = {{ kind = '{solver}' }}")
    yield "mesh with petsc", study(MESH, HEAD, "solver = { kind = 'petsc' }", estimator="method = 'mlmc'")
    quantities = (
        "quantity = [{ kind = 'mean-temperature' }, { kind = 'flux', boundary = 'outline' }, "
        "{ kind = 'field', level = 0 }, { kind = 'probability', of = 'mean-temperature', below = 1.1 }]"
    )
    robin = "boundary = { name = 'outline', kind = 'robin', value = '1 + 0.1 * x', transfer = 3 }"
    for mesh in ("plate-4.1.msh", "unit-cube.msh"):
        model = f"model = {{ kind = 'mesh', mesh = '{MESHES / mesh}', source = 0.5 }}"
        yield f"mesh {mesh}", study(model, robin, quantities)
    event = "quantity = { kind = 'probability', of = 'output', above = 3 }"
    yield "simulator with an event", study(SIMULATOR, event, field="")
    program = (
        "model = { command = 'sh model.sh', inputs = 1, distribution = { distribution = 'norm', loc = 40 } }"
    )
    yield "program", study(program, field="", estimator="method = 'mc'")


def shipped_studies():
    folder = Path(miqmc_mpi.__file__).parent / "study/shipped"
    return [(path.stem, path.read_text()) for path in sorted(folder.glob("*.toml"))]


def outcome(text):
    """Return what a study gives, by part. It is run in the working folder."""
    Path("study.toml").write_text(text)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        command_line(["check", "study.toml"])
    result = json.loads(miqmc_mpi.run("study.toml", out="result.h5", overwrite=True).to_json())
    saved = read("result.h5")[1]
    numbers = [result[key] for key in ("quantities", "indices", "fields", "distributions", "variance_kept")]
    parts = {
        "numbers": hashlib.sha256(json.dumps(numbers).encode()).hexdigest(),
        "fingerprints": [saved.fingerprints, saved.scheme],
        "check": printed.getvalue().splitlines(),
        **{key: result[key] for key in ("warnings", "method", "stop_reason")},
    }
    return json.loads(json.dumps(parts).replace(os.getcwd(), "").replace(str(MESHES), ""))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=lambda name: Path(name).absolute())
    parser.add_argument("--record", action="store_true", help="write the file, and do not compare")
    parser.add_argument("--only", default="", help="a part of the names of the studies to run")
    parser.add_argument("--small", action="store_true", help="leave out the shipped studies")
    arguments = parser.parse_args()
    studies = [*small_studies(), *([] if arguments.small else shipped_studies())]
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, text in FILES.items():
            Path(name).write_text(text)
        outcomes = {name: outcome(text) for name, text in studies if arguments.only in name}
    if arguments.record:
        arguments.file.write_text(json.dumps(outcomes, indent=1))
        return print(f"recorded {len(outcomes)} studies")
    recorded = json.loads(arguments.file.read_text())
    changes = [
        (name, part)
        for name in outcomes
        for part in outcomes[name]
        if outcomes[name][part] != recorded[name][part]
    ]
    for name, part in changes:
        print(f"{name}, {part}:\n  was {recorded[name][part]}\n  is  {outcomes[name][part]}")
    print(f"{len(outcomes) - len({name for name, _ in changes})} of {len(outcomes)} studies are the same")
    return bool(changes)


if __name__ == "__main__":
    sys.exit(main())
