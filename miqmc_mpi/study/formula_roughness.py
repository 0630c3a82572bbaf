"""Where a formula may jump, kink or peak within a box. Interval arithmetic finds that however thin the feature is."""

import ast
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .formula import CONSTANTS, syntax_tree

# The change in a box of an exponent, a phase or a logarithm, above which a Gauss rule loses digits
_STEEP = 1.5
_POLYNOMIAL = (0, 1, 2, 3, 4)  # the powers that are smooth in any box


class Range(NamedTuple):
    """An interval for each box: bounds on an expression, and about how much of their span is not smooth."""

    low: Any
    high: Any
    rough: Any = 0.0

    @property
    def span(self) -> Any:
        return self.high - self.low

    @property
    def size(self) -> Any:
        return np.maximum(abs(self.low), abs(self.high))

    @property
    def has_zero(self) -> Any:
        return (self.low <= 0) & (self.high >= 0)

    @property
    def log_span(self) -> Any:
        """The logarithm of the ratio of the bounds, which is infinite if 0 lies between them."""
        return np.where(self.has_zero, np.inf, abs(np.log(self.high / self.low)))


def _product(first: Any, second: Any) -> Any:
    """Return the product, in which 0 outweighs infinity."""
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def _valid_range(low: Any, high: Any, rough: Any) -> Range:
    """Return a valid range: a bound that is NaN becomes infinite, and no more than the span is rough."""
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return Range(low, high, np.where(low < high, np.fmin(rough, high - low), 0.0))


def _image(of: Range, values: list[Any], steep: Any) -> Range:
    """Return the range of a function of `of`, from its extreme `values`.

    It is rough in the same share as its argument, and wholly so where it is `steep`.
    """
    low, high = functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)
    rough = _product(high - low, np.divide(of.rough, of.span))
    return _valid_range(low, high, np.where(steep, np.inf, rough))


def _monotone(function: Callable[[Any], Any], steepness: Callable[[Range], Any]) -> Callable[[Range], Range]:
    """Return the interval form of a monotone function, which is rough where `steepness` of its argument is large."""
    return lambda a: _image(a, [function(a.low), function(a.high)], steepness(a) > _STEEP)


def _of_positive(function: Callable[[Any], Any]) -> Callable[[Range], Range]:
    return _monotone(lambda x: function(np.maximum(x, 0)), lambda a: a.log_span)


def _negative(a: Range) -> Range:
    return Range(-a.high, -a.low, a.rough)


def _add(a: Range, b: Range) -> Range:
    return _valid_range(a.low + b.low, a.high + b.high, a.rough + b.rough)


def _subtract(a: Range, b: Range) -> Range:
    return _add(a, _negative(b))


def _multiply(a: Range, b: Range) -> Range:
    products = np.broadcast_arrays(*(_product(x, y) for x in a[:2] for y in b[:2]))
    rough = _product(a.rough, b.size) + _product(b.rough, a.size)
    return _valid_range(np.min(products, axis=0), np.max(products, axis=0), rough)


def _divide(a: Range, b: Range) -> Range:
    low = np.where(b.has_zero, -np.inf, np.divide(1, b.high))
    high = np.where(b.has_zero, np.inf, np.divide(1, b.low))
    return _multiply(a, _image(b, [low, high], b.log_span > _STEEP / 2))


def _absolute(a: Range, kinks: bool = True) -> Range:
    least = np.where(a.has_zero, 0.0, np.minimum(abs(a.low), abs(a.high)))
    return _image(a, [least, a.size], kinks & (a.low < 0) & (a.high > 0))


def _power(a: Range, b: Range) -> Range:
    if np.ndim(b.low) or b.low != b.high:
        return _FUNCTIONS["exp"](_multiply(b, _FUNCTIONS["log"](a)))
    if (power := float(b.low)) < 0:
        return _divide(Range(1.0, 1.0), _power(a, _negative(b)))
    if power % 2 == 0:
        a = _absolute(a, kinks=False)
    ends = [np.power(end if power % 1 == 0 else np.maximum(end, 0), power) for end in a[:2]]
    return _image(a, ends, (power not in _POLYNOMIAL) & (max(power / 2, 1) * a.log_span > _STEEP))


def _cosine(a: Range) -> Range:
    def reaches(phase: float) -> Any:
        return np.floor((a.high - phase) / math.tau) * math.tau + phase >= a.low

    ends = np.cos(a.low), np.cos(a.high)
    extremes = [np.where(reaches(math.pi), -1, np.minimum(*ends)), np.where(reaches(0), 1, np.maximum(*ends))]
    return _image(a, extremes, a.span > _STEEP)


def _sine(a: Range) -> Range:
    return _cosine(Range(a.low - math.pi / 2, a.high - math.pi / 2, a.rough))


def _maximum(a: Range, b: Range) -> Range:
    rough = np.where(a.low >= b.high, a.rough, np.where(b.low >= a.high, b.rough, np.inf))
    return _valid_range(np.maximum(a.low, b.low), np.maximum(a.high, b.high), rough)


def _where(condition: Range, a: Range, b: Range) -> Range:
    either = Range(np.minimum(a.low, b.low), np.maximum(a.high, b.high), np.inf)
    always, never = ~np.asarray(condition.has_zero), np.asarray(condition.size == 0)
    parts = zip(a, b, either, strict=True)
    return _valid_range(*(np.where(always, x, np.where(never, y, z)) for x, y, z in parts))


def _comparison(holds: Callable[[Any, Any], Any]) -> Callable[[Range, Range], Range]:
    return lambda a, b: _stepped(lambda gap: np.asarray(holds(gap, 0), float))(_subtract(a, b))


def _stepped(function: Callable[[Any], Any]) -> Callable[[Range], Range]:
    """Return the interval form of a monotone step function, which is rough wherever it changes."""
    return _monotone(function, lambda a: np.inf)


def _floor_divide(a: Range, b: Range) -> Range:
    """Return the range of a // b from its corners, since the floor of a rounded quotient can be off by one."""
    corners = np.broadcast_arrays(*(np.floor_divide(x, y) for x in a[:2] for y in b[:2]))
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    return _valid_range(np.where(b.has_zero, -np.inf, low), np.where(b.has_zero, np.inf, high), np.inf)


_FUNCTIONS: dict[str, Callable[..., Range]] = {
    **{name: _monotone(getattr(np, name), lambda a: a.span) for name in ("exp", "sinh", "tanh")},
    **{name: _of_positive(getattr(np, name)) for name in ("log", "log10", "sqrt")},
    **{name: _stepped(getattr(np, name)) for name in ("floor", "ceil", "sign")},
    "arctan": _monotone(np.arctan, lambda a: np.minimum(a.span, a.log_span)),
    "sin": _sine,
    "cos": _cosine,
    "tan": lambda a: _divide(_sine(a), _cosine(a)),
    "cosh": lambda a: _monotone(np.cosh, lambda a: a.span)(_absolute(a, kinks=False)),
    "abs": _absolute,
    "max": _maximum,
    "min": lambda a, b: _negative(_maximum(_negative(a), _negative(b))),
    "where": _where,
}
_OPERATORS: dict[type, Callable[..., Range]] = {
    ast.Add: _add,
    ast.Sub: _subtract,
    ast.Mult: _multiply,
    ast.Div: _divide,
    ast.FloorDiv: _floor_divide,
    ast.Mod: lambda a, b: _subtract(a, _multiply(b, _floor_divide(a, b))),
    ast.Pow: _power,
    ast.USub: _negative,
    ast.UAdd: lambda a: a,
    ast.Lt: _comparison(np.less),
    ast.LtE: _comparison(np.less_equal),
    ast.Gt: _comparison(np.greater),
    ast.GtE: _comparison(np.greater_equal),
}


def _range(node: ast.expr, variables: Mapping[str, Range]) -> Range:
    inner = functools.partial(_range, variables=variables)
    match node:
        case ast.Name(id=name):
            return variables[name] if name in variables else Range(CONSTANTS[name], CONSTANTS[name])
        case ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right]):
            return _OPERATORS[type(op)](inner(left), inner(right))
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](inner(operand))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _FUNCTIONS[name](*map(inner, arguments))
    number = np.float64(ast.literal_eval(node))
    return Range(number, number)


def formula_range(text: str, low: np.ndarray, high: np.ndarray) -> Range:
    """Return the range of a valid formula of x, y and z in each of some boxes.

    Parameters
    ----------
    text : str
        A formula that `parse_formula` accepts.
    low, high : ndarray of shape (dim, boxes)
        The corners of the boxes.

    Examples
    --------
    The kink of abs(x) lies in the first of these two intervals.

    >>> bounds = formula_range("abs(x)", np.array([[-1.0, 2.0]]), np.array([[1.0, 3.0]]))
    >>> bounds.low.tolist(), bounds.high.tolist(), bounds.rough.tolist()
    ([0.0, 2.0], [1.0, 3.0], [1.0, 0.0])
    """
    variables = {name: Range(*ends) for name, *ends in zip("xyz", low, high, strict=False)}
    with np.errstate(all="ignore"):
        bounds = _range(syntax_tree(text), variables)
    return Range(*(np.broadcast_to(part, low.shape[1:]) for part in bounds))
