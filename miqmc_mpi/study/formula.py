"""Formulas such as "j^-2 * sin(j * pi * x)". They are parsed and walked, and nothing in them is ever executed."""

import ast
import functools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .text import suggestion

Formula = Callable[[Mapping[str, Any]], Any]

_MOST_CHARACTERS = 2000
CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY = "sin cos tan sinh cosh tanh arctan exp log log10 sqrt abs floor ceil sign".split()  # noqa: SIM905
_FUNCTIONS: dict[str, tuple[Any, int]] = {name: (getattr(np, name), 1) for name in _UNARY}
_FUNCTIONS |= {"min": (np.minimum, 2), "max": (np.maximum, 2), "where": (np.where, 3)}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def _applied(function: Any, *arguments: Formula) -> Formula:
    return lambda values: np.asarray(function(*(argument(values) for argument in arguments)), float)


def _translate(node: ast.expr, variables: Collection[str]) -> Formula:
    """Return the function that evaluates a syntax tree. Raises ValueError for anything not listed above."""
    inner = functools.partial(_translate, variables=variables)
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            constant = float(number)
            return lambda _: constant
        case ast.Name(id=name) if name in variables:
            return lambda values: values[name]
        case ast.Name(id=name) if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        case ast.Name(id=name):
            names = ", ".join([*variables, *CONSTANTS])
            raise ValueError(f"has the unknown name {name!r}; the names are {names}")
        case (
            ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right])
        ) if type(op) in _OPERATORS:
            return _applied(_OPERATORS[type(op)], inner(left), inner(right))
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _applied(_OPERATORS[type(sign)], inner(operand))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                raise ValueError(f"has the unknown function {name!r}; {suggestion(name, _FUNCTIONS)}")
            function, count = _FUNCTIONS[name]
            if len(arguments) != count:
                raise ValueError(f"gives {name} {len(arguments)} argument(s), but it takes {count}")
            return _applied(function, *map(inner, arguments))
    raise ValueError(f"has {ast.unparse(node)!r}, which a formula cannot have")


def syntax_tree(text: str) -> ast.expr:
    """Return a formula's syntax tree. Letter case does not count, and ^ is a power."""
    plain = " ".join(text.lower().replace("^", "**").replace("−", "-").replace("π", "pi").split())
    return ast.parse(plain, mode="eval").body


def parse_formula(text: str, variables: Collection[str]) -> Formula:
    """Return the function that evaluates a formula, for a mapping from its variables to numbers or arrays.

    Parameters
    ----------
    text : str
        The formula.
    variables : collection of str
        The names that it may use, beside pi and e.

    Raises
    ------
    ValueError
        With what is wrong, worded to follow the name of the key.

    Examples
    --------
    >>> parse_formula("where(x < 1, x^2, 1)", "x")({"x": np.array([0.5, 3.0])}).tolist()
    [0.25, 1.0]
    """
    if len(text) > _MOST_CHARACTERS:
        raise ValueError(f"is longer than the limit of {_MOST_CHARACTERS} characters")
    try:
        return _translate(syntax_tree(text), variables)
    except SyntaxError as error:
        raise ValueError(f"is not a formula ({error.msg}); products need a *, as in 2 * x") from None
    except (RecursionError, MemoryError, OverflowError):
        raise ValueError("is nested too deeply, or has a number that is too large") from None
