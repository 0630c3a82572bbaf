"""Expected values of outputs of PDEs with random coefficients, by multi-index quasi-Monte Carlo.

The names in `__all__` are the public interface. All submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING

from .errors import InputError, RunError
from .version import __version__

if TYPE_CHECKING:
    from .api import figures, load, report, run
    from .catalogue.schema import Study
    from .random_field import RandomField
    from .results.result import Result

__all__ = [
    "InputError",
    "RandomField",
    "Result",
    "RunError",
    "Study",
    "__version__",
    "figures",
    "load",
    "report",
    "run",
]

_HOMES = dict.fromkeys(("run", "load", "figures", "report"), ".api")
_HOMES |= {"RandomField": ".random_field", "Result": ".results.result", "Study": ".catalogue.schema"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
