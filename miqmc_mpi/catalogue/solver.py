"""The table `[solver]`: the linear solver of the built-in models, and the ranks and memory of one solve."""

import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, field_validator

from ..errors import InputError
from ..study.values import Changeable, Choice, Positive, Real, Whole
from .kind import Kind, Table

if TYPE_CHECKING:
    from ..solvers.choice import SolverSettings

_WEAKEST_COUPLING = 0.25  # leaves out the coarse grids whose weights in MSG are below 1/17


def parse_petsc_options(text: str) -> dict[str, str | None]:
    """Split options as on PETSc's command line. Raises ValueError.

    Examples
    --------
    >>> parse_petsc_options("-pc_type gamg -ksp_monitor")
    {'pc_type': 'gamg', 'ksp_monitor': None}
    """
    options: dict[str, str | None] = {}
    name = None
    for word in shlex.split(text):
        if word[:1] == "-" and word[1:2].isalpha():
            options[name := word[1:]] = None
        elif name is None:
            raise ValueError(f'{word!r} should follow an option, as in "-pc_type gamg"')
        else:
            options[name], name = word, None
    return options


class SolverTable(Table):
    kind: Choice[Literal["auto", "petsc", "batched", "msg"]] = "auto"
    tolerance: Annotated[Real, Field(ge=1e-14, le=1e-2)] = 1e-8
    petsc_options: Changeable[str] = ""
    cycle: Choice[Literal["v", "w"]] = "v"
    sweeps: Annotated[Whole, Field(ge=1, le=16)] = 1
    cg: bool = True
    team: Changeable[Annotated[Whole, Field(ge=1)]] | None = None
    memory_gb: Changeable[Positive] | None = None

    @field_validator("petsc_options")
    @classmethod
    def _readable(cls, text: str) -> str:
        parse_petsc_options(text)
        return text

    def check(self, model: Kind) -> None:
        if self.kind != "msg" and (name := self.first_given(("cycle", "sweeps", "cg"))):
            raise ValueError(f'solver.{name}: belongs to kind = "msg"')
        if name := self.first_given(("kind", "tolerance", "petsc_options")):
            model.require("a linear solver", f"solver.{name}:")
        if self.kind == "msg":
            model.require("a grid", 'solver.kind: "msg"')

    def build(self, memory: float) -> "SolverSettings":
        """`memory` is in bytes for each rank."""
        from ..solvers import petsc
        from ..solvers.choice import SolverSettings
        from ..solvers.multigrid.hierarchy import Cycle

        options, has_petsc = parse_petsc_options(self.petsc_options), petsc.is_installed()
        if self.kind == "petsc" and not has_petsc:
            raise InputError(
                'solver.kind: "petsc" needs petsc4py, which is not installed; scripts/setup installs it, or use "auto"'
            )
        if options and has_petsc:
            try:
                petsc.check_options(options)
            except ValueError as error:
                raise InputError(f"solver.petsc_options: {error}") from None
        weakest = _WEAKEST_COUPLING if self.kind == "msg" else None
        cycle = Cycle(2 if self.cycle == "w" else 1, self.sweeps, self.cg, weakest)
        return SolverSettings(self.kind, self.tolerance, options, has_petsc, memory, cycle)

    def warnings(self) -> Iterator[str]:
        from ..solvers import petsc

        if not petsc.is_installed():
            if self.kind == "auto":
                yield "petsc4py is not installed, so the batched solver takes every grid"
        elif options := parse_petsc_options(self.petsc_options):
            for name in petsc.unused_options(options):
                yield (
                    f"solver.petsc_options: PETSc did not use -{name} in a trial solve; it may be misspelt, or belong "
                    "to another kind of solver"
                )
