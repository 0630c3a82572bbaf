"""A function in a study: a number, a formula, "file.py:name", or a Python callable."""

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
    pass


def validated(given: Any, variables: str) -> Any:
    if isinstance(given, Real) and not isinstance(given, bool):
        if not abs(float(given)) <= 1e30:
            raise ValueError("should be a finite number, of a size up to 1e30")
        return float(given)
    if isinstance(given, str):
        if given != _WAS_CALLABLE and not IN_FILE.fullmatch(given):
            formula = parse_formula(given, variables)
            try:
                with np.errstate(all="ignore"):
                    return validated(float(formula({})), variables)
            except KeyError:  # it has variables
                pass
    elif not callable(given):
        raise ValueError('should be a number, a formula or "file.py:function"')
    return given


def in_python(given: Any) -> Any:
    if not (
        callable(given) or isinstance(given, str) and (given == _WAS_CALLABLE or IN_FILE.fullmatch(given))
    ):
        raise ValueError('should look like "file.py:function"')
    return given


def described(given: Any) -> Any:
    return _WAS_CALLABLE if callable(given) else given


def _module_name(path: str) -> str:
    """Return the file's own name if an import of that would find it, as the workers of a spawned pool need."""
    stem = Path(path).stem
    if stem in sys.modules:
        is_free = sys.modules[stem] is _loaded.get(path)
    else:
        importlib.invalidate_caches()
        found = importlib.util.find_spec(stem) if stem.isidentifier() else None
        is_free = bool(found and found.origin and Path(found.origin).resolve() == Path(path).resolve())
    return stem if is_free else f"miqmc_study_{zlib.crc32(path.encode()):08x}"


@functools.cache
def _module(path: str, source: bytes) -> Any:
    if (folder := str(Path(path).parent)) not in sys.path:  # for the modules beside it
        sys.path.append(folder)
    spec = importlib.util.spec_from_loader(name := _module_name(path), None, origin=path)
    assert spec
    sys.modules[name] = _loaded[path] = module = importlib.util.module_from_spec(spec)
    module.__file__ = path
    with contextlib.redirect_stdout(sys.stderr):
        exec(compile(source, path, "exec"), vars(module))  # the user's own program, as an import would run it
    return module


def python_function(key: str, given: Any) -> Any:
    if given == _WAS_CALLABLE:
        raise InputError(f"{key}: was a Python function, which a result cannot hold; give it again")
    if not (isinstance(given, str) and (found := IN_FILE.fullmatch(given))):
        return given if callable(given) else None
    try:
        function = getattr(_module(found[1], Path(found[1]).read_bytes()), found[2], None)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: {found[1]} cannot be loaded: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise InputError(f"{key}: {found[1]} has no function {found[2]!r}")
    return function


def _checked(key: str, compute: Callable[[], Any], shape: tuple[int, ...], points: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(compute(), float), shape)
    except Exception as error:
        raise BadValue(f"{key}: gives no value for each point: {type(error).__name__}: {error}") from error
    if not np.isfinite(values).all():
        place = points[:, np.nonzero(~np.isfinite(values))[-1][0]]
        raise BadValue(f"{key}: is not finite at [{', '.join(f'{x:.10g}' for x in place)}]")
    return values


def _formula(key: str, given: Any, variables: str) -> Any:
    try:
        return parse_formula(str(given), variables)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def of_place(key: str, given: Any, dim: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from points (dim, ...) to values (...). A Python function gets points (dim, n)."""
    function = python_function(key, given)
    formula = None if function else _formula(key, given, "xyz"[:dim])

    def values(points: np.ndarray) -> np.ndarray:
        flat = points.reshape(dim, -1)
        compute = lambda: formula(dict(zip("xyz", flat, strict=False))) if formula else function(flat.copy())  # noqa: E731
        return _checked(key, compute, flat.shape[1:], flat).reshape(points.shape[1:])

    return values


def of_term_and_place(key: str, given: Any, dim: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return the map from numbers j and points (dim, n) to (len(j), n). A Python function gets one j at a time."""
    function = python_function(key, given)
    formula = None if function else _formula(key, given, "j" + "xyz"[:dim])

    def values(numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
        def compute() -> Any:
            if formula:
                return formula(dict(zip("jxyz", (numbers[:, None].astype(float), *points), strict=False)))
            return [np.broadcast_to(function(j, points.copy()), points.shape[1:]) for j in numbers.tolist()]

        return _checked(key, compute, (len(numbers), points.shape[1]), points)

    return values
