"""The exponential, the logarithm and the Matérn correlation, for use on lanes inside kernels."""

import math
from typing import Any

from llvmlite import ir

from .arrays import LANES
from .compiler import inline
from .lanes import DOUBLES, any_less, doubles, fma, fnma, lanewise, polynomial, splat, sqrt, where_less

INTEGERS = ir.VectorType(ir.IntType(64), LANES)

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which then stands in the low bits
_LOG2 = math.log(2)
_LOG2_HIGH = round(_LOG2 * 2**32) / 2**32  # its products with exponents are exact
_LOG2_LOW = -4.2009150726810846e-11  # log 2 - _LOG2_HIGH
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD  # sqrt(1/2) as a double
_LARGEST_EXPONENT = 700.0  # e^709.8 overflows
_CLOSED_FORM_CUTOFF = 60.0  # beyond it, e^-t times a quadratic in t is far below round-off
_GAUSSIAN_CUTOFF = 45.0  # beyond it, e^-t alone is

_exp_series = polynomial([1 / math.factorial(k) for k in range(14)])
_atanh_series = polynomial([2 / (2 * k + 1) for k in range(7)])


def integers(value: int) -> Any:
    """Return an LLVM constant with this integer in every lane."""
    return ir.Constant(INTEGERS, [value] * LANES)


def _emit_scale(builder: Any, value: Any, rounded: Any) -> Any:
    exponent = builder.shl(builder.bitcast(rounded, INTEGERS), integers(52))
    return builder.bitcast(builder.add(builder.bitcast(value, INTEGERS), exponent), DOUBLES)


def _exponent_bits(builder: Any, x: Any) -> Any:
    return builder.ashr(builder.sub(builder.bitcast(x, INTEGERS), integers(_SQRT_HALF_BITS)), integers(52))


def _emit_exponent(builder: Any, x: Any) -> Any:
    rounded = builder.add(_exponent_bits(builder, x), builder.bitcast(doubles(_ROUNDER), INTEGERS))
    return builder.fsub(builder.bitcast(rounded, DOUBLES), doubles(_ROUNDER))


def _emit_mantissa(builder: Any, x: Any) -> Any:
    exponent = builder.shl(_exponent_bits(builder, x), integers(52))
    return builder.bitcast(builder.sub(builder.bitcast(x, INTEGERS), exponent), DOUBLES)


_scale = lanewise(_emit_scale)
# x = mantissa * 2^exponent, with the mantissa between sqrt(1/2) and sqrt(2)
_exponent = lanewise(_emit_exponent)
_mantissa = lanewise(_emit_mantissa)


@inline
def exp(x: Any) -> Any:
    """Return e^x, or NaN where |x| >= 700, so that an overflow cannot pass for a number.

    With x = k log 2 + r for a whole k, e^x = 2^k e^r, and e^r comes from its Taylor series.
    """
    rounded = fma(x, 1 / _LOG2, _ROUNDER)
    exponent = rounded - _ROUNDER
    remainder = fnma(exponent, _LOG2_LOW, fnma(exponent, _LOG2_HIGH, x))
    return where_less(x * x, _LARGEST_EXPONENT**2, _scale(_exp_series(remainder), rounded), math.nan)


@inline
def log(x: Any) -> Any:
    """Return the logarithm of a positive, normal number, to an absolute error of 1e-12.

    With x = m 2^k, log x = k log 2 + 2 atanh((m - 1) / (m + 1)).
    """
    mantissa = _mantissa(x)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(_exponent(x), _LOG2, ratio * _atanh_series(ratio * ratio))


@inline
def matern_in_lanes(square: Any, closed_form: Any, weights: Any, rates: Any) -> Any:
    """Return the Matérn correlation at the distance r.

    Parameters
    ----------
    square : lanes
        r^2.
    closed_form : (a, b, c)
        The correlation is (1 + b t + c t^2) e^-t with t = a r. An `a` of 0 means that it has no such form.
    weights, rates : arrays
        Without a closed form, the correlation is the sum of weights * exp(-rates * r^2). The rates rise.
    """
    if closed_form[0]:
        t = sqrt(square) * closed_form[0]
        quadratic = fma(fma(t, closed_form[2], closed_form[1]), t, 1.0)
        return where_less(t, _CLOSED_FORM_CUTOFF, quadratic * exp(0.0 - t), 0.0)
    total = splat(0.0)
    for term in range(len(weights)):
        power = square * rates[term]
        if not any_less(power, _GAUSSIAN_CUTOFF):
            break
        total = fma(weights[term], where_less(power, _GAUSSIAN_CUTOFF, exp(0.0 - power), 0.0), total)
    return total
