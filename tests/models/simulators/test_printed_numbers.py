import pytest
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi.models.simulators.printed_numbers import read_numbers


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        (" 1.5-120\n-0.25+101", [1.5e-120, -0.25e101]),
        ("1.5D+02 .5d-1 2.Q0 1D3 1.0E-0120", [150, 0.05, 2, 1000, 1e-120]),
        ("0.15E 01 0.2E-01", [1.5, 0.02]),
        ("1.0E+00-2.0E+00-3.0-100-4.5-5.5", [1, -2, -3e-100, -4.5, -5.5]),
        (" 2*1.5, 3", [1.5, 1.5, 3]),
        ("1,50000;2,5000E-01", [1.5, 0.25]),
        ("1,50000", [1, 50000]),
        ("1.5 -120", [1.5, -120]),
    ],
)
def test_the_forms_that_fortran_prints(text, numbers):
    assert read_numbers(text, len(numbers)) == numbers


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4), st.sampled_from("EDQ")
)
def test_any_numbers_in_fields_without_gaps_come_back(numbers, letter):
    printed = [f"{number:+.16E}" for number in numbers]
    text = "".join(each.replace("E", "" if each[-5] == "E" else letter) for each in printed)
    assert read_numbers(text, len(numbers)) == numbers


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("********", "stars"),
        ("1.5*****", "stars"),
        ("1,234", "2 number"),
        ("1.02.0", ""),
        ("2024-01", ""),
        ("1.5m", ""),
    ],
)
def test_what_is_not_one_number_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause or None):
        read_numbers(text, 1)
