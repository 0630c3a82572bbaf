import pytest
from support import miqmc_json


@pytest.mark.parametrize(("method", "names", "ranks"), [("miqmc", ["x", "y", "z"], 2), ("mlqmc", ["all"], 1)])
def test_the_smooth_problem_is_of_second_order(method, names, ranks):
    found = miqmc_json(
        "rates", "smooth-3d", "--levels=3", "--samples=512", f"--set=estimator.method={method}", ranks=ranks
    )
    assert [each["direction"] for each in found["directions"]] == names
    for each in found["directions"]:
        assert each["alpha"]["centre"] == pytest.approx(2, abs=0.25)
        assert each["beta"]["centre"] == pytest.approx(4, abs=0.8)


def test_a_mean_lost_in_noise_gets_no_rate():
    found = miqmc_json("rates", "smooth-3d-flow", "--set=quantity.kind=pressure", "--samples=64")
    assert [each["alpha"]["outflow"] for each in found["directions"]] == [None] * 3
