"""Where a study gives no terms, the tolerance covers the truncation, or a warning says that it does not."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import problem_of

import miqmc_mpi
from miqmc_mpi.catalogue.notes import Notes
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.catalogue.study import model_kind
from miqmc_mpi.cli.main import main
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.karhunen_loeve import euclidean
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.simd.arrays import LANES, blocks_for, from_lanes

ALONG_THE_FLOW = 1e9  # a correlation length that makes layers
SQUARE = {"kind": "mesh", "mesh": "example:unit-square.msh", "source": 1}


def flow_cell(field, dim=2, model=None, **estimator):
    model = {"dim": dim, "boundary": "flow-cell"} | (model or {})
    return {"model": model, "field": field, "quantity": [{"kind": "outflow"}], "estimator": estimator}


def field_of(study):
    box, notes = model_kind(read_study(study)), Notes()
    return box.fields["field"].kind.build(box.field_request(math.inf, notes)), notes.scheme


def assert_outflow(study, exact):
    result = miqmc_mpi.run(study)
    outflow = result.quantities["outflow"]
    assert result.converged and abs(outflow.mean - exact) < 3.5 * outflow.rmse
    return result


@pytest.mark.parametrize(
    ("dim", "keys", "model", "estimator"),
    [
        (2, {}, {}, {}),
        (3, {}, {}, {}),
        (2, {"separable": False}, {}, {}),
        (2, {}, {}, {"method": "qmc"}),
        (2, {"smoothness": 1.5}, {}, {"index_set": "unbiased"}),
        (2, {}, {"discretisation": "finite-difference"}, {}),
    ],
)
def test_rough_layers_along_the_flow_conduct_with_their_arithmetic_mean(dim, keys, model, estimator):
    field = {"length": [ALONG_THE_FLOW] * (dim - 1) + [0.1], "smoothness": 0.25} | keys
    result = assert_outflow(flow_cell(field, dim, model, tolerance=6e-3, **estimator), math.exp(0.5))
    assert result.variance_kept == 1 and not any("terms" in each for each in result.warnings)


def test_a_random_zone_has_all_its_variance():
    field = {"length": [ALONG_THE_FLOW, 0.1], "smoothness": 0.25, "variance": 0}
    study = flow_cell(field, tolerance=3e-3) | {"zone": [{"layer": [0, 0.5], "variance": 1}]}
    assert_outflow(study, (1 + math.exp(0.5)) / 2)


@pytest.mark.parametrize("method", ["miqmc", "mlqmc"])
def test_a_slow_series_has_all_its_terms(method):
    field = {"kind": "lognormal", "psi": "where(j <= 50, 0, j^-1.25) * 20"}
    variance = 400 * special.zeta(2.5, 51)
    study = flow_cell(field, 1, {"cells": 1}, tolerance=0.02, method=method)
    assert_outflow(study, math.exp(variance / 2))


def test_on_a_mesh_the_terms_grow_until_they_no_longer_matter():
    def mean(**terms):
        field = {"length": 0.3, "smoothness": 1.5} | terms
        tables = {
            "boundary": [{"name": "boundary", "kind": "dirichlet"}],
            "quantity": [{"kind": "mean-pressure"}],
        }
        return problem_of({"model": SQUARE, "field": field, **tables})

    problem = mean()
    kept = [problem.fields["field"].at((level,)).variance_kept for level in range(4)]
    assert problem.sampler.directions == 2 and problem.variance_kept == 1
    assert kept == sorted(kept) and kept[-1] > 0.997
    assert mean(variance=0).sampler.directions == mean(terms=16).sampler.directions == 1


def covariance_on_grid(field, counts, finest):
    inputs = np.eye(field.inputs(finest))
    out = np.empty((blocks_for(len(inputs)), math.prod(counts), LANES))
    field.on_cells(Cells(counts, finest, tuple(range(len(counts))), slice(None)))(inputs, 0, out)
    modes = from_lanes(out, len(inputs))
    return modes.T @ modes


@given(
    axes=st.lists(
        st.tuples(st.integers(1, 5), st.sampled_from([1, 2]), st.sampled_from([0.01, 0.3, 20, 1e9])),
        min_size=1,
        max_size=3,
    ),
    smoothness=st.sampled_from([0.3, 0.5, 2.5, math.inf]),
)
def test_a_product_kernel_is_exact_on_either_grid_of_a_difference(axes, smoothness):
    counts, steps, lengths = zip(*axes, strict=True)
    field, scheme = field_of(flow_cell({"length": lengths, "smoothness": smoothness}, len(axes)))
    exact = np.ones((1, 1))
    for count, length in zip(counts, lengths, strict=True):
        exact = np.kron(
            exact, Matern(smoothness).correlation(np.subtract.outer(*[np.arange(count)] * 2) / count / length)
        )
    found = covariance_on_grid(field.first, counts, tuple(np.multiply(counts, steps).tolist()))
    np.testing.assert_allclose(found, exact, atol=1e-7)
    assert scheme


@pytest.mark.parametrize(("length", "smoothness"), [(1000, 1.5), (0.1, 0.5)])
def test_a_long_axis_is_exact_too(length, smoothness):
    field = field_of(flow_cell({"length": length, "smoothness": smoothness}, 1))[0].first
    found = covariance_on_grid(field, (640,), (1280,))[0]
    np.testing.assert_allclose(
        found, Matern(smoothness).correlation(np.arange(640) / 640 / length), atol=1e-7
    )


def test_a_euclidean_kernel_is_exact_if_rough_and_expanded_if_smooth():
    rough = field_of(flow_cell({"length": 0.3, "smoothness": 0.5, "separable": False}))[0]
    np.testing.assert_allclose(np.diag(covariance_on_grid(rough.first, (3, 4), (3, 4))), 1)
    smooth = field_of(flow_cell({"length": 0.3, "separable": False}))[0]
    lost = np.array([1 - smooth.at((level,)).variance_kept for level in (2, 3, 4)])
    assert (lost[1:] < lost[:-1] / 3).all()


@pytest.mark.parametrize("smoothness", [0.5, 2.5])
def test_the_spectral_density_predicts_the_variance_that_terms_lack(smoothness):
    lost = 1 - euclidean.EuclideanKL([1, 1], [0.3, 0.2], Matern(smoothness), 1, 100).variance_kept
    assert euclidean.lost_share(np.array([0.3, 0.2]), Matern(smoothness), 100) == pytest.approx(
        lost, rel=0.25
    )


def from_table(count):
    return lambda j, x: np.full(count, 0.05)[j - 1] + 0 * x[0]


@pytest.mark.parametrize(
    ("field", "terms", "warning"),
    [
        ({"psi": "where(j <= 3, 0.3, 0)"}, 100, None),
        ({"psi": "2^-j * sin(2^j * x)"}, 100, None),
        ({"psi": "where(j <= 300, 0.05, 0)"}, 300, None),
        ({"psi": from_table(100)}, 100, "no term past j = 100"),
        ({"psi": from_table(150)}, 150, "no term past j = 150"),
        ({"psi": 0.05}, 100, "does not cover"),
        ({"psi": "0.35 / j", "kind": "affine"}, 100, "does not cover"),
    ],
)
def test_a_series_that_ends_or_has_no_limit_has_fixed_terms(field, terms, warning):
    study = flow_cell({"kind": "lognormal"} | field, 1)
    (found, scheme), warnings = field_of(study), problem_of(study).warnings
    assert not found.orders and found.first.terms == terms and bool(scheme) == (terms != 100)
    assert warning in warnings[0] if warning else not warnings


@pytest.mark.parametrize(
    "field", [{"separable": False}, {"terms": "adaptive"}, {"kind": "lognormal", "psi": "j^-2"}]
)
def test_one_grid_says_if_it_leaves_out_terms(field):
    study = flow_cell(field, method="qmc")
    assert any("does not cover what they drop" in each for each in problem_of(study).warnings)
    assert not field_of(study)[1]


def test_the_warning_on_truncation_goes_by_the_variance_that_is_there():
    study = flow_cell({"length": 0.02, "variance": 0, "terms": 16})
    constant, zoned = problem_of(study), problem_of(study | {"zone": [{"layer": [0, 0.5], "variance": 1}]})
    assert constant.variance_kept == 1 and not constant.warnings
    assert zoned.variance_kept < 0.1 and "the 16 terms keep" in zoned.warnings[0]


def test_a_constant_field_needs_no_terms():
    field, scheme = field_of(flow_cell({"length": 1e-3, "variance": 0, "separable": False}, 3))
    assert field.first.terms == 1 and not field.orders and not scheme


def test_a_lattice_can_be_fitted_to_the_exact_field():
    from miqmc_mpi.catalogue.point_sets import term_sizes

    sizes = [term_sizes([field_of(flow_cell(keys))[0]], None)[0] for keys in ({}, {"terms": 16})]
    np.testing.assert_array_equal(*sizes)


def test_a_sample_may_leave_out_the_level_of_terms(capsys):
    with open("study.toml", "w") as file:
        file.write(
            'model.dim = 1\nmodel.source = 1\nfield = {kind = "lognormal", psi = "j^-2"}\n[[quantity]]'
        )
    printed = []
    for index in ("1", "1,0"):
        assert main(["sample", "study.toml", "--index", index]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


def test_rough_layers_with_a_borehole_have_the_kriging_mean_and_variance():
    Path("holes.csv").write_text("x,y,ln_k\n0.5,0.5,1\n")
    field = {"length": [ALONG_THE_FLOW, 0.1], "smoothness": 0.5, "boreholes": "holes.csv", "noise_ln": 0.5}
    with_hole = np.exp(-abs(np.linspace(-5, 5, 20001)))
    exact = np.mean(np.exp(with_hole / 1.25 + (1 - with_hole**2 / 1.25) / 2))
    assert assert_outflow(flow_cell(field, tolerance=5e-3), exact).variance_kept == 1
