"""Bounds on a formula over boxes, by interval arithmetic. They show a narrow peak that no sample has hit."""

import ast
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .formula import parse_formula

Interval = tuple[Any, Any]  # arrays of lower and upper bounds
Bounds = Callable[[np.ndarray, np.ndarray], Interval]  # of the boxes' low and high corners, each (dim, n)


def _rising(function: Any) -> Callable[..., Interval]:
    """The bounds of a function that never falls when an argument grows."""
    return lambda *arguments: (function(*(a[0] for a in arguments)), function(*(a[1] for a in arguments)))


def _at_corners(function: Any, a: Interval, b: Interval) -> Interval:
    values = [function(x, y) for x in a for y in b]
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _unless(condition: Any, bounds: Interval, otherwise: Interval = (-np.inf, np.inf)) -> Interval:
    return np.where(condition, otherwise[0], bounds[0]), np.where(condition, otherwise[1], bounds[1])


def _negative(a: Interval) -> Interval:
    return -a[1], -a[0]


def _subtract(a: Interval, b: Interval) -> Interval:
    return a[0] - b[1], a[1] - b[0]


def _multiply(a: Interval, b: Interval) -> Interval:
    return _at_corners(lambda x, y: np.where((x == 0) | (y == 0), 0.0, x * y), a, b)


def _divide(a: Interval, b: Interval) -> Interval:
    return _multiply(a, _unless((b[0] <= 0) & (b[1] >= 0), (1 / b[1], 1 / b[0])))


def _absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _not_negative(a: Interval) -> Interval:
    return np.maximum(a[0], 0), np.maximum(a[1], 0)


def _power(base: Interval, exponent: Interval) -> Interval:
    whole = (exponent[0] == exponent[1]) & (exponent[0] % 1 == 0)
    even = whole & (exponent[0] % 2 == 0)
    base = _unless(even, _unless(whole, _not_negative(base), base), _absolute(base))
    pole = (exponent[0] < 0) & (base[0] < 0) & (base[1] >= 0)
    return _unless(pole, _at_corners(np.power, base, exponent))


def _floor_divide(a: Interval, b: Interval) -> Interval:
    return _unless((b[0] <= 0) & (b[1] >= 0), _at_corners(np.floor_divide, a, b))


def _modulo(a: Interval, b: Interval) -> Interval:
    turns = _floor_divide(a, b)
    widest = np.minimum(b[0], 0), np.maximum(b[1], 0)
    return _unless(turns[0] != turns[1], _subtract(a, _multiply(turns, b)), widest)


def _passes(a: Interval, phase: float, period: float) -> Any:
    return np.ceil((a[0] - phase) / period) <= np.floor((a[1] - phase) / period)


def _wave(function: Any, crest: float, a: Interval) -> Interval:
    ends = function(a[0]), function(a[1])
    return (
        np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, np.minimum(*ends)),
        np.where(_passes(a, crest, 2 * np.pi), 1.0, np.maximum(*ends)),
    )


def _below(compare: Any, a: Interval, b: Interval) -> Interval:
    return 1.0 * compare(a[1], b[0]), 1.0 * compare(a[0], b[1])


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    least, most = _absolute(condition)
    either = np.minimum(a[0], b[0]), np.maximum(a[1], b[1])
    return _unless(least > 0, _unless(most == 0, either, b), a)


_RISING = ("sinh", "tanh", "arctan", "exp", "floor", "ceil", "sign")
_RULES: dict[object, Callable[..., Interval]] = {
    **{name: _rising(getattr(np, name)) for name in _RISING},
    "sqrt": lambda a: _rising(np.sqrt)(_not_negative(a)),
    "log": lambda a: _rising(np.log)(_not_negative(a)),
    "log10": lambda a: _rising(np.log10)(_not_negative(a)),
    "abs": _absolute,
    "cosh": lambda a: _rising(np.cosh)(_absolute(a)),
    "sin": functools.partial(_wave, np.sin, np.pi / 2),
    "cos": functools.partial(_wave, np.cos, 0.0),
    "tan": lambda a: _unless(_passes(a, np.pi / 2, np.pi), _rising(np.tan)(a)),
    "min": _rising(np.minimum),
    "max": _rising(np.maximum),
    "where": _where,
    ast.Add: _rising(np.add),
    ast.Sub: _subtract,
    ast.Mult: _multiply,
    ast.Div: _divide,
    ast.FloorDiv: _floor_divide,
    ast.Mod: _modulo,
    ast.Pow: _power,
    ast.USub: _negative,
    ast.UAdd: lambda a: a,
    ast.Lt: functools.partial(_below, np.less),
    ast.LtE: functools.partial(_below, np.less_equal),
    ast.Gt: lambda a, b: _below(np.less, b, a),
    ast.GtE: lambda a, b: _below(np.less_equal, b, a),
}


def _translate(node: ast.expr, variables: str) -> Callable[[Mapping[str, Interval]], Interval]:
    """Raises KeyError for what has no rule."""
    rule: object
    match node:
        case ast.Name(id=name) if name in set(variables):
            return lambda boxes: boxes[name]
        case ast.Name() | ast.Constant():
            constant = np.float64(parse_formula(ast.unparse(node), ())({}))
            return lambda _: (constant, constant)
        case ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right]):
            rule, arguments = type(op), [left, right]
        case ast.UnaryOp(op=sign, operand=operand):
            rule, arguments = type(sign), [operand]
        case ast.Call(func=ast.Name(id=name), args=arguments):
            rule = name
        case _:
            raise KeyError(node)
    apply, parts = _RULES[rule], [_translate(argument, variables) for argument in arguments]

    def bounds(boxes: Mapping[str, Interval]) -> Interval:
        low, high = apply(*(part(boxes) for part in parts))
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN means that nothing is known

    return bounds


def formula_bounds(text: str, variables: str) -> Bounds | None:
    """Return the bounds of a valid formula, or None if it has a function without a rule."""
    plain = " ".join(text.lower().replace("^", "**").replace("−", "-").replace("π", "pi").split())
    try:
        translated = _translate(ast.parse(plain, mode="eval").body, variables)
    except (KeyError, RecursionError):
        return None

    def bounds(low: np.ndarray, high: np.ndarray) -> Interval:
        with np.errstate(all="ignore"):
            least, most = translated(dict(zip(variables, zip(low, high, strict=True), strict=True)))
        return np.broadcast_to(least, low.shape[1:]), np.broadcast_to(most, low.shape[1:])

    return bounds
