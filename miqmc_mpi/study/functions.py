"""Functions in a study. Each is given as a number, a formula, "file.py:name" or a Python callable: its *definition*.

Where a function here takes a `key`, that is the name of the study's key, for error messages.
"""

import contextlib
import functools
import importlib.util
import re
import sys
import zlib
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .formula import parse_formula

IN_FILE = re.compile(r"(.+\.py):(\w+)")
_WAS_CALLABLE = "<Python function>"  # what a result file keeps of one
_loaded: dict[str, Any] = {}  # the users' modules, by path


class BadValue(ArithmeticError):
    """A user's function has failed, or has given a value that is not finite."""


def validated(definition: Any, variables: str) -> Any:
    """Return a checked definition, with a constant as a float. Raises ValueError. `variables` has one letter for each.

    Examples
    --------
    >>> validated("2^3", "xyz"), validated("1 + x", "xyz")
    (8.0, '1 + x')
    """
    if isinstance(definition, Real) and not isinstance(definition, bool):
        if not abs(float(definition)) <= 1e30:
            raise ValueError("should be a finite number, of a size up to 1e30")
        return float(definition)
    if isinstance(definition, str):
        if definition != _WAS_CALLABLE and not IN_FILE.fullmatch(definition):
            formula = parse_formula(definition, variables)
            try:
                with np.errstate(all="ignore"):
                    return validated(float(formula({})), variables)
            except KeyError:  # it has variables
                pass
    elif not callable(definition):
        raise ValueError('should be a number, a formula or "file.py:function"')
    return definition


def in_python(definition: Any) -> Any:
    """Return a definition that must be a Python function, either a callable or "file.py:name". Raises ValueError."""
    is_named = isinstance(definition, str) and (definition == _WAS_CALLABLE or IN_FILE.fullmatch(definition))
    if not (is_named or callable(definition)):
        raise ValueError('should look like "file.py:function"')
    return definition


def described(definition: Any) -> Any:
    """Return a definition in a form that a result file can hold."""
    return _WAS_CALLABLE if callable(definition) else definition


def _module_name(path: str) -> str:
    """Return the name under which a user's file is loaded.

    It is the file's own name if an import of that would find the file, as the workers of a spawned pool need.
    """
    stem = Path(path).stem
    if stem in sys.modules:
        is_free = sys.modules[stem] is _loaded.get(path)
    else:
        importlib.invalidate_caches()
        spec = importlib.util.find_spec(stem) if stem.isidentifier() else None
        is_free = bool(spec and spec.origin and Path(spec.origin).resolve() == Path(path).resolve())
    return stem if is_free else f"miqmc_study_{zlib.crc32(path.encode()):08x}"


@functools.cache
def _module(path: str, source: bytes) -> Any:
    """Return a user's file as a module. It is run again only if its `source` has changed."""
    if (folder := str(Path(path).parent)) not in sys.path:  # for the modules beside it
        sys.path.append(folder)
    spec = importlib.util.spec_from_loader(name := _module_name(path), None, origin=path)
    assert spec
    sys.modules[name] = _loaded[path] = module = importlib.util.module_from_spec(spec)
    module.__file__ = path
    with contextlib.redirect_stdout(sys.stderr):
        exec(compile(source, path, "exec"), vars(module))  # the user's own program, as an import would run it
    return module


def python_function(key: str, definition: Any) -> Any:
    """Return the callable that a definition is or names, or None for a number or a formula. Raises InputError."""
    if definition == _WAS_CALLABLE:
        raise InputError(f"{key}: was a Python function, which a result cannot hold; give it again")
    if not (isinstance(definition, str) and (match := IN_FILE.fullmatch(definition))):
        return definition if callable(definition) else None
    try:
        function = getattr(_module(match[1], Path(match[1]).read_bytes()), match[2], None)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: {match[1]} cannot be loaded: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise InputError(f"{key}: {match[1]} has no function {match[2]!r}")
    return function


def _checked(key: str, compute: Callable[[], Any], shape: tuple[int, ...], points: np.ndarray) -> np.ndarray:
    """Return the result of `compute` in this shape. Raises BadValue, which names a point where it is not finite."""
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(compute(), float), shape)
    except Exception as error:
        raise BadValue(f"{key}: gives no value for each point: {type(error).__name__}: {error}") from error
    if not np.isfinite(values).all():
        place = points[:, np.nonzero(~np.isfinite(values))[-1][0]]
        raise BadValue(f"{key}: is not finite at [{', '.join(f'{x:.10g}' for x in place)}]")
    return values


def _formula(key: str, definition: Any, variables: str) -> Any:
    try:
        return parse_formula(str(definition), variables)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def of_place(key: str, definition: Any, dim: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function of x, y and z as a map from points (dim, ...) to values (...).

    A Python function gets points of shape (dim, n).

    Examples
    --------
    >>> of_place("model.source", "x + 10 * y", dim=2)(np.array([[1.0, 2.0], [3.0, 4.0]])).tolist()
    [31.0, 42.0]
    """
    function = python_function(key, definition)
    formula = None if function else _formula(key, definition, "xyz"[:dim])

    def values(points: np.ndarray) -> np.ndarray:
        flat = points.reshape(dim, -1)
        compute = lambda: formula(dict(zip("xyz", flat, strict=False))) if formula else function(flat.copy())  # noqa: E731
        return _checked(key, compute, flat.shape[1:], flat).reshape(points.shape[1:])

    return values


def of_term_and_place(key: str, definition: Any, dim: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a function of j, x, y and z as a map from term numbers j and points (dim, n) to values (len(j), n).

    A Python function gets one j at a time.
    """
    function = python_function(key, definition)
    formula = None if function else _formula(key, definition, "j" + "xyz"[:dim])

    def values(numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
        def compute() -> Any:
            if formula:
                return formula(dict(zip("jxyz", (numbers[:, None].astype(float), *points), strict=False)))
            return [np.broadcast_to(function(j, points.copy()), points.shape[1:]) for j in numbers.tolist()]

        return _checked(key, compute, (len(numbers), points.shape[1]), points)

    return values
