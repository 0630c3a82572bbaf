"""Whole runs with meshes, users' series, adaptive terms and whole fields."""

import math
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from references import SPECTRAL_CENTRE
from scipy import integrate
from support import MESHES, estimates, keys, miqmc, problem_of

import miqmc_mpi
from miqmc_mpi import InputError
from miqmc_mpi.study.paths import located

SQUARE = {"kind": "mesh", "mesh": "example:unit-square.msh"}
ENDS = [{"name": "left", "kind": "dirichlet", "value": 1}, {"name": "right", "kind": "dirichlet"}]
MEAN_FOR_SOURCE_X = 0.0351442537 / 2  # of the solution on the unit square with k = 1, by its Fourier series


def run(study, **tables):
    result = miqmc_mpi.run(study, settings=keys(**tables))
    assert result.converged
    return result


def assert_agree(one, other):
    for a, b in zip(one.quantities.values(), other.quantities.values(), strict=True):
        assert abs(a.mean - b.mean) <= 3 * math.hypot(a.rmse, b.rmse)


@pytest.mark.parametrize(
    "field",
    [
        {"length": [0.5, 0.3], "terms": 40, "mean": 0.2},
        {"length": 0.5, "separable": False, "terms": "adaptive"},
        {"kind": "affine", "a0": "1 + y", "psi": "sin(j * pi * x + y) / j^2", "terms": 10},
    ],
    ids=["separable", "Euclidean", "affine"],
)
def test_finite_elements_and_volumes_agree_on_a_random_square(field):
    shared, point = {"field": field, "estimator": {"relative_tolerance": 1e-3}}, {"at": [0.3, 0.6]}
    elements = {
        "model": SQUARE | {"source": "x * y"},
        "boundary": ENDS,
        "quantity": [point, {"kind": "flux", "boundary": "right"}],
    }
    volumes = {
        "model": {"dim": 2, "boundary": "flow-cell", "source": "x * y"},
        "quantity": [point, {"kind": "outflow"}],
    }
    assert_agree(run(shared | elements), run(shared | volumes))


@pytest.mark.parametrize("method", ["miqmc", "mimc", "mlqmc"])
def test_the_tolerance_covers_the_truncation_of_an_affine_series(method):
    """1 / k is the integral of exp(-t k), whose mean is a product."""
    sizes = 0.5 / np.arange(1.0, 2000) ** 2
    factor = integrate.quad(lambda t: math.exp(-t) * np.prod(np.sinh(t * sizes) / (t * sizes)), 0, 200)[0]
    estimate = run("affine-constant", estimator={"method": method, "tolerance": 3e-5}).quantities["mean"]
    assert abs(estimate.mean - factor * MEAN_FOR_SOURCE_X) <= 3 * estimate.rmse


def test_the_error_bar_is_honest_where_truncation_is_the_main_error():
    """The outflow is k. With psi = 0.6 / j, the first 4 terms miss 4 % of its mean."""
    study = {"model": {"dim": 1, "boundary": "flow-cell"}, "quantity": [{"kind": "outflow"}]}
    field = {"kind": "lognormal", "psi": "0.6 / j", "a0": 2, "terms": "adaptive"}
    results = [run(study, field=field, estimator={"tolerance": 0.02, "seed": seed}) for seed in range(60)]
    errors = [each.quantities["outflow"].mean - 2 * math.exp(0.36 * math.pi**2 / 12) for each in results]
    assert 0.3 * 0.02 < np.sqrt(np.mean(np.square(errors))) <= 1.1 * 0.02
    assert results[0].variance_kept is None and len(results[0].indices[0].index) == 2


def test_a_line_gets_all_its_variance_with_adaptive_terms():
    study = {"model": {"dim": 1, "boundary": "flow-cell"}, "quantity": [{"kind": "breakthrough-time"}]}
    field = {"covariance": "exponential", "length": 0.1, "terms": "adaptive"}
    time = run(study, field=field, estimator={"tolerance": 8e-3}).quantities["breakthrough-time"]
    assert abs(time.mean - math.exp(0.5)) <= 3 * time.rmse


def test_the_heat_exchanger_by_both_adaptive_methods():
    quasi, plain = (
        run("heat-exchanger", estimator={"method": m, "relative_tolerance": 6e-3}) for m in ("miqmc", "mimc")
    )
    assert_agree(quasi, plain)
    assert all(max(row.index[j] for row in quasi.indices) >= 2 for j in range(3))


def test_normal_and_uniform_inputs_together():
    """Two rings in series, each with one random number for k."""
    rings = [
        {"name": "core", "field": {"kind": "affine", "psi": 1, "terms": 1}},
        {"name": "shell", "field": {"kind": "lognormal", "psi": 0.6, "terms": 1}},
    ]
    walls = [{"name": "inner", "kind": "neumann", "value": 1}, {"name": "outer", "kind": "dirichlet"}]
    files = [MESHES / f"annulus-{name}.msh" for name in ("4.1-text", "fine-1", "fine-2")]
    study = {
        "model": {"kind": "mesh", "mesh": files},
        "region": rings,
        "boundary": walls,
        "quantity": [{"at": [1, 0]}],
    }
    estimate = run(study, estimator={"tolerance": 1e-2}).quantities["pressure"]
    assert (
        abs(estimate.mean - math.log(2) * math.log(3) - math.log(1.5) * math.exp(0.18)) <= 3 * estimate.rmse
    )


@pytest.mark.parametrize(
    "tables",
    [
        {"model": {"dim": 1, "boundary": "flow-cell", "source": 2}},
        {
            "model": {
                "dim": 2,
                "boundary": "flow-cell",
                "source": 2,
                "cells": [3, 6],
                "discretisation": "mixed-fe",
            }
        },
        {"model": {"dim": 3, "boundary": "flow-cell", "source": 2, "cells": [2, 3, 1]}},
        {"model": SQUARE | {"source": 2}, "boundary": ENDS},
    ],
    ids=["line", "square", "cube", "mesh"],
)
def test_mean_and_variance_fields_where_k_is_one_lognormal_number(tables):
    """u = 1 - x + x (1 - x) / k."""
    study = tables | {"field": {"kind": "lognormal", "psi": 0.5, "terms": 1}}
    study["quantity"] = [{"name": "<u>", "kind": "field"}, {"kind": "mean-pressure"}]
    result = miqmc_mpi.run(study, settings={"estimator.relative_tolerance": 1e-3}, out="r.h5")
    whole, spread = result.fields["<u>"], math.exp(0.25) * math.expm1(0.25)
    x = whole.points[:, 0]
    assert result.converged and result.quantities["<u>"].rmse == whole.rmse.max() <= 1e-3 * whole.mean.max()
    assert abs(whole.mean - (1 - x) * (1 + x * math.exp(0.125))).max() <= 3 * whole.rmse.max()
    assert (
        abs(whole.variance - (x * (1 - x)) ** 2 * spread).max()
        <= 3 * whole.variance_rmse.max()
        < 0.1 * spread / 16
    )
    assert result.quantities["mean-pressure"].std == pytest.approx(math.sqrt(spread) / 6, rel=0.02)
    assert miqmc_mpi.load("r.h5") == result

    assert miqmc("export", "r.h5").returncode == 0
    exported = meshio.read("r.vtu")
    assert (exported.point_data["mean"] == whole.mean).all() and (
        exported.point_data["variance"] == whole.variance
    ).all()
    extents = np.ptp(exported.points[exported.cells[0].data], axis=1)[:, : whole.points.shape[1]]
    assert exported.cells[0].type == "triangle" or extents.prod(axis=1).sum() == pytest.approx(1)


def test_a_run_with_a_whole_field_continues():
    settings = {"quantity": [{"kind": "field", "cells": 4}], "estimator.tolerance": 3e-3}
    first = miqmc_mpi.run("smooth-3d", settings=settings, out="r.h5")
    second = miqmc_mpi.run("smooth-3d", settings=settings | {"estimator.tolerance": 1e-3}, out="r.h5")
    assert second.history[: len(first.history)] == first.history
    assert abs(second.fields["field"].mean[62] - SPECTRAL_CENTRE) < 3 * second.fields["field"].rmse[62] < 3e-3


def test_a_formula_a_file_and_a_callable_are_the_same_series():
    Path("own").mkdir()
    Path("own/terms.py").write_text(
        "import numpy as np\n\ndef psi(j, x):\n    return np.cos(j * x[1]) / (j * j)\n"
    )
    study = miqmc("example", "affine-square").stdout.replace(
        "j^-2 * sin(j * pi * x) * sin(j * pi * y)", "terms.py:psi"
    )
    Path("own/study.toml").write_text(study)
    quick = {"tolerance": 1e-4, "lattice": "default"}
    from_file = run("own/study.toml", estimator=quick)
    for psi in ("cos(j * y) / (j * j)", lambda j, x: np.cos(j * x[1]) / (j * j)):
        assert estimates(run("affine-square", field={"psi": psi}, estimator=quick)) == estimates(from_file)


def test_a_run_continues_after_its_files_move_but_not_after_they_change():
    def attempt(folder, a0=1.0):
        settings = {
            "model.mesh": f"{folder}/a.msh",
            "field.a0": lambda x: a0 + x[0],
            "estimator.tolerance": 1e-3,
        }
        return miqmc_mpi.run(
            "affine-square", settings=settings | {"estimator.lattice": "default"}, out="r.h5"
        )

    Path("one").mkdir()
    shutil.copy(located(SQUARE["mesh"]), "one/a.msh")
    first = attempt("one")
    Path("one").rename("two")
    assert estimates(attempt("two")) == estimates(first)
    with pytest.raises(InputError, match="what field.a0 names has changed"):
        attempt("two", a0=1.1)
    shutil.copy(MESHES / "unit-cube.msh", "two/a.msh")
    with pytest.raises(InputError, match="what model.mesh names has changed"):
        attempt("two")


def test_the_end_of_a_list_of_meshes_stops_the_run_short():
    settings = {
        "model.mesh": [f"example:heat-exchanger-{level}.msh" for level in range(3)],
        "estimator.tolerance": 0.05,
    }
    settings |= {f"region.{number}.field.terms": 4 for number in range(2)}
    settings |= {f"region.{number}.field.first_terms": None for number in range(2)}
    result = miqmc_mpi.run("heat-exchanger", settings=settings)
    assert result.stop_reason == "finest-grid" and result.quantities["hottest"].bias > 0.05


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"field": {"psi": "1.3 / j^2"}}, "field.psi: the coefficient can reach zero"),
        ({"field": {"psi": "0.3 / j"}}, "field.psi: the coefficient can reach zero"),
        ({"field": {"psi": "2", "terms": 1}}, "field.psi: the coefficient can reach zero"),
        ({"field": {"kind": "lognormal", "a0": "x"}}, "can reach zero: a0 is 0"),
        ({"field": {"kind": "lognormal", "psi": "0.01"}}, "field.terms: .* does not fall"),
        ({"field": {"psi": "sin(k)"}}, "field.psi: .*unknown name 'k'"),
        ({"field": {"psi": "none.py:psi"}}, "field.psi: .*cannot be loaded"),
        ({"field": {"psi": lambda j, x: x}}, "field.psi: gives no value for each point"),
        ({"field": {"variance": 2}}, "field.variance: does not work with"),
        ({"field": {"terms": "many"}}, 'field.terms: should be "adaptive"'),
        ({"model": {"cells": 8}}, 'model.cells: does not work .* It works with model.kind = "darcy"'),
        ({"model": {"kind": "darcy"}}, 'model.mesh: does not work .* It works with model.kind = "mesh"'),
        (
            {"estimator": {"index_set": "total-degree", "weights": [1, 1, 1]}},
            "estimator.weights: .* 2 directions",
        ),
    ],
)
def test_bad_series_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        problem_of("affine-square", **tables)


def test_a_regions_field_is_set_from_the_command_line():
    done = miqmc("check", "heat-exchanger", "--set=region.insulator.field.variance=0.25")
    assert done.returncode == 0 and "variance 0.25" in done.stdout and "variance 0.1" in done.stdout
