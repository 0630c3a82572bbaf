"""The decorators `kernel` and `inline`, and the cache of compiled kernels on disk.

Python calls a `kernel`, which is compiled on first use. A kernel calls `inline` functions.
"""

import contextlib
import functools
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

_KERNELS: list["Kernel"] = []
_cache_problems: list[str] = []

# The decorator for functions that kernels call. They must live in the kernel's own file or in this folder. They
# neither allocate nor return arrays, so they need not count references, which would cost more than their arithmetic.
inline = numba.njit(error_model="numpy", forceinline=True, _nrt=False)


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder for compiled kernels, or None if there is none.

    Numba's cache has no lock, and misses edits to a callee in another file. So the folder is named after
    this folder's sources and the processor. Each kernel has one signature, so processes that race to fill
    a folder write equivalent files under the same names, and Numba renames each into place whole.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    target = f"{numba.__version__} {binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}"
    name = f"{zlib.crc32(sources + target.encode()):08x}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user_cache)):
        folder = Path(base, "miqmc", name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class Kernel:
    """A function that Numba compiles for one signature, or loads from the cache, when it is first called."""

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self._function = function
        self._signature = signature

    @functools.cached_property
    def compiled(self) -> Any:
        """Numba's dispatcher for the function. If the cache is full or damaged, the kernel does without it."""
        if (folder := cache_folder()) is not None:
            try:
                return self._compile(folder)
            except (OSError, EOFError, pickle.UnpicklingError, RuntimeError) as error:
                # Numba raises RuntimeError if it cannot make its own folder inside ours.
                _cache_problems.append(
                    f"{folder} cannot be used ({getattr(error, 'strerror', None) or error})"
                )
                self._forget(folder)
        return self._compile(None)

    def _forget(self, folder: Path) -> None:
        """Remove the kernel's index. Numba writes that first, so it may now name the code of an older source."""
        with contextlib.suppress(OSError):
            for index in folder.glob(f"*/*.{self._function.__name__}-*.nbi"):
                index.unlink()

    def _compile(self, folder: Path | None) -> Any:
        """Compile, with a cache in `folder`. The user's own setting of Numba's cache folder is left as it was."""
        users_setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or "")
        try:
            dispatcher = numba.njit(cache=folder is not None, error_model="numpy")(self._function)
        finally:
            numba.config.CACHE_DIR = users_setting
        dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Kernel]:
    """Return a decorator that makes a function a `Kernel`.

    Parameters
    ----------
    signature : str
        The Numba types of the arguments, such as ``"float64[:, ::1], int64"``. Other types are refused.
    """

    def decorate(function: Callable[..., Any]) -> Kernel:
        _KERNELS.append(Kernel(function, f"({signature},)"))
        return _KERNELS[-1]

    return decorate


def cache_problem() -> str | None:
    """Return why some kernels were compiled without the cache, with what to do about it, or None."""
    problems = _cache_problems if cache_folder() else ["no folder can be written"]
    advice = "so kernels were compiled without it. Make room, or set NUMBA_CACHE_DIR to another folder"
    return f"the cache of compiled kernels: {problems[0]}, {advice}" if problems else None


def compile_kernels() -> int:
    """Compile or load the kernels of all modules imported so far, and return their number."""
    return len([function.compiled for function in _KERNELS])
