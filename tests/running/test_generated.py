"""A small part of scripts/accuracy/calibrate_generated.py, on seeds that neither its tuning nor its report uses."""

import pytest
from generated import FAMILIES, root_mean_square, trial

SEEDS = range(20_000, 20_012)


# The family "tight" takes millions of samples where it is not smooth. test_collocation.py has its cases in small.
@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "tight"])
def test_the_tolerance_holds_on_generated_studies(family):
    """They get three times their tolerance, which keeps the hardest of them short."""
    runs = [trial(family, seed, looser=3) for seed in SEEDS]
    errors = [error for error, _ in runs]
    assert all(result.converged for _, result in runs)
    assert max(map(abs, errors)) < 4 and root_mean_square(errors) < 1.35  # 1.0 passes this 96 times in 100


@pytest.mark.parametrize("kind", ["circulant", "kl"])
def test_a_rough_field_keeps_its_variance_on_grids_that_are_fitted_to_thin_layers(kind):
    """Layers along the flow add up their k, so then even the coarsest grid has the right mean."""
    error, result = trial("layers", 10_009, {"field.kind": kind}, looser=1.5)
    coarsest, truth = result.indices[0], FAMILIES["layers"](10_009).truth
    assert abs(coarsest.mean["outflow"] - truth) < 4 * coarsest.standard_error["outflow"] < 0.05 * truth
    assert result.converged and abs(error) < 3
