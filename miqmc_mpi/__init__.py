"""Expected values of outputs of PDEs with random coefficients, by multi-index quasi-Monte Carlo.

You state a study and a tolerance. The program chooses the grids and the samples, and returns each mean with an error
bar. These names are the public interface, and all submodules are internal:

run, load
    Run a study, or read the result file of an earlier run. Both return a `Result`.
figures, report
    Draw a result, or write it as an HTML page.
Study
    A validated study.
RandomField
    A study's random field on its own, such as for a simulator of yours.
InputError, RunError
    What is raised for bad input, and for a failure during a run.

Examples
--------
The mean of p(1/2) for -(k p')' = 1 on (0, 1), with p = 0 at both ends and a lognormal k:

>>> import miqmc_mpi
>>> study = {
...     "model": {"dim": 1, "source": 1},
...     "field": {"variance": 0.1, "terms": 8},
...     "quantity": [{"kind": "pressure", "at": [0.5]}],
...     "estimator": {"tolerance": 1e-4},
... }
>>> pressure = miqmc_mpi.run(study).quantities["pressure"]
>>> round(pressure.mean, 2), pressure.rmse <= 1e-4
(0.13, True)
"""

import importlib
from typing import TYPE_CHECKING

from .errors import InputError, RunError
from .version import __version__

if TYPE_CHECKING:
    from .api import figures, load, report, run
    from .catalogue.study import Study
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

# The modules of the public names, which are imported on first use so that the command starts quickly
_MODULES = dict.fromkeys(("run", "load", "figures", "report"), ".api")
_MODULES |= {"RandomField": ".random_field", "Result": ".results.result", "Study": ".catalogue.study"}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
