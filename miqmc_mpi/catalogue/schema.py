"""The keys of a study. docs/study.md describes them."""

import math
import shlex
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from ..fields.covariance import Covariance, Matern
from ..study.distributions.laws import Law
from ..study.values import (
    MOST_TERMS,
    Box,
    Choice,
    FileName,
    InputLaw,
    InPython,
    Label,
    Length,
    Mean,
    Name,
    OfPlace,
    OfTermAndPlace,
    PerAxis,
    Positive,
    Real,
    RelativeTolerance,
    Spread,
    T,
    Terms,
    Tolerance,
    Uncertain,
    Variance,
    Whole,
    Words,
    folded,
    listed,
    not_boolean,
)
from .consistency import check_consistency

UNCERTAIN_KEYS = ("mean", "variance", "length", "anisotropy", "rotation")
PROBE_CELLS = (64, 16, 8)  # of a whole field, per axis, by dimension
SIMULATORS = {
    "function": "python",
    "command": "external",
    "url": "umbridge",
}  # the key that implies each kind
_SYNONYMS = {
    "temperature": "pressure",
    "mean-temperature": "mean-pressure",
    "flux": "outflow",
    "head": "pressure",
    "mean-head": "mean-pressure",
}


def _as_number(value: Any) -> float | None:
    """Return a number, also one in quotes, or None for anything else."""
    try:
        return None if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, ser_json_inf_nan="constants")


class OfLogK(Table):
    """A table whose mean and variance of ln k may be given in decades instead."""

    mean_log10: Annotated[Real, Field(ge=-40, le=40)] | None = Field(default=None, exclude=True)
    std_log10: Spread | None = Field(default=None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _in_natural_logs(cls, table: Any) -> Any:
        for decadic, natural, power in (("mean_log10", "mean", 1), ("std_log10", "variance", 2)):
            if isinstance(table, dict) and (number := _as_number(table.get(decadic))) is not None:
                if natural in table:
                    raise ValueError(f"should have {natural}, which is of ln k, or {decadic}, not both")
                in_range = min(
                    max(number * math.log(10), -100), 100
                )  # the key's own limits are checked later
                table = table | {natural: min(in_range**power, 100)}
        return table

    @field_validator("mean_log10", "std_log10")
    @classmethod
    def _converted(cls, value: float | None) -> None:
        return None


class ModelTable(Table):
    kind: Choice[Literal["darcy", "mesh", "python", "external", "umbridge"]] = "darcy"
    mesh: Annotated[PerAxis[FileName], Field(min_length=1)] | None = None
    dim: Annotated[Whole, Field(ge=1, le=3)] = 3
    origin: PerAxis[Annotated[Real, Field(ge=-1e20, le=1e20)]] = (0.0,)
    size: PerAxis[Length] = (1.0,)
    boundary: Choice[Literal["dirichlet", "flow-cell"]] = "dirichlet"
    source: OfPlace = 0.0
    cells: PerAxis[Annotated[Whole, Field(ge=1, le=2**28)]] = (4,)
    discretisation: Choice[Literal["finite-volume", "mixed-fe", "finite-difference"]] = "finite-volume"
    porosity: Annotated[Real, Field(gt=0, le=1)] = 1.0
    recharge: OfPlace = 0.0
    thickness: Length = 1.0
    vertical_anisotropy: Annotated[Real, Field(ge=1e-6, le=1e6)] = 1.0
    function: InPython | None = None
    command: Words | None = None
    url: Annotated[PerAxis[Annotated[str, Field(pattern="^https?://.")]], Field(min_length=1)] | None = None
    directions: Annotated[Whole, Field(ge=1, le=8)] = 1
    inputs: Annotated[Whole, Field(ge=1, le=2**24)] | None = None
    distribution: Annotated[PerAxis[InputLaw], Field(min_length=1)] = Field(
        ("normal",), validate_default=True
    )
    outputs: Annotated[PerAxis[Annotated[Label, Field(min_length=1)]], Field(min_length=1)] = ("output",)
    order: PerAxis[Annotated[Real, Field(ge=0.4, le=8)]] = (2.0,)
    growth: PerAxis[Annotated[Real, Field(ge=1, le=1e3)]] = (2.0,)
    cost: InPython | None = None
    batched: bool = True
    all_levels: bool = False
    timeout: Annotated[Real, Field(gt=0, le=1e8)] | None = None
    scratch: FileName | None = None
    name: Name = "forward"
    config: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _implied_kind(cls, table: Any) -> Any:
        implied = [kind for key, kind in SIMULATORS.items() if isinstance(table, dict) and key in table]
        return {"kind": implied[0]} | table if implied else table

    @property
    def is_simulator(self) -> bool:
        return self.kind in SIMULATORS.values()


class FieldTable(OfLogK):
    kind: Choice[Literal["kl", "circulant", "affine", "lognormal"]] = "kl"
    covariance: Choice[Literal["matern", "exponential", "gaussian"]] = "matern"
    mean: Uncertain[Mean] = 0.0
    variance: Uncertain[Variance] = 1.0
    length: PerAxis[Uncertain[Length]] = (1.0,)
    anisotropy: Uncertain[Annotated[Real, Field(ge=1e-6, le=1e6)]] = 1.0
    smoothness: Annotated[float, BeforeValidator(not_boolean), Field(ge=0.05)] = 2.5
    separable: bool = True
    rotation: PerAxis[Uncertain[Annotated[Real, Field(ge=-360, le=360)]]] | None = None
    a0: OfPlace = 1.0
    psi: OfTermAndPlace | None = None
    terms: int | Literal["adaptive"] | None = None
    first_terms: Terms | None = None
    boreholes: FileName | None = None
    borehole_columns: dict[str, Name] | None = None
    borehole_factors: dict[str, Real] | None = None
    noise_log10: Spread | None = None
    noise_ln: Spread | None = None

    @field_validator("terms", mode="before")
    @classmethod
    def _counted(cls, value: Any) -> Any:
        if value is None or isinstance(value, str) and folded(value) == "adaptive":
            return folded(value)
        if (number := _as_number(value)) is None or not (number.is_integer() and 1 <= number <= MOST_TERMS):
            raise ValueError(f'should be "adaptive", or a whole number from 1 to {MOST_TERMS}')
        return int(number)

    @property
    def unit_covariance(self) -> Covariance:
        return Matern({"exponential": 0.5, "gaussian": math.inf}.get(self.covariance, self.smoothness))

    @property
    def laws(self) -> dict[str, list[Law]]:
        """The distributions among its parameters, by key."""
        given = {key: listed(getattr(self, key)) for key in UNCERTAIN_KEYS}
        found = {key: [Law(each) for each in own if isinstance(each, dict)] for key, own in given.items()}
        return {key: laws for key, laws in found.items() if laws}

    @property
    def typical(self) -> "FieldTable":
        """The same, with the median of each distribution."""

        def median(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(median, value))
            return Law(value).median if isinstance(value, dict) else value

        return self.model_copy(update={key: median(getattr(self, key)) for key in self.laws})


class RegionTable(Table):
    name: Name
    coefficient: OfPlace | None = None
    field: FieldTable | None = None
    source: OfPlace | None = None


class ZoneTable(OfLogK):
    name: str = ""
    box: Box | None = None
    layer: tuple[Real, Real] | None = None
    mean: Mean | None = None
    variance: Variance | None = None


class WellTable(Table):
    name: str = ""
    at: PerAxis[Real]
    rate: Annotated[Real, Field(ge=-1e30, le=1e30)]
    screen: tuple[Real, Real] | None = None


class BoundaryTable(Table):
    name: Name
    kind: Choice[Literal["dirichlet", "neumann", "robin", "head", "flux", "no-flow"]]
    value: OfPlace = 0.0
    transfer: Positive | None = None

    @property
    def meaning(self) -> Any:
        return {"head": "dirichlet", "flux": "neumann", "no-flow": "neumann"}.get(self.kind, self.kind)


class QuantityTable(Table):
    name: Label = ""
    kind: Choice[
        Literal[
            "pressure",
            "mean-pressure",
            "outflow",
            "breakthrough-time",
            "field",
            "probability",
            "output",
            "temperature",
            "mean-temperature",
            "flux",
            "head",
            "mean-head",
        ]
    ] = "pressure"
    at: PerAxis[Real] | None = None
    box: Box | None = None
    start: PerAxis[Real] | None = None
    region: Name | None = None
    boundary: Name | None = None
    cells: PerAxis[Annotated[Whole, Field(ge=1)]] | None = None
    level: Annotated[Whole, Field(ge=0)] | None = None
    of: Name | None = None
    above: Real | None = None
    below: Real | None = None
    tolerance: Tolerance | None = None
    relative_tolerance: RelativeTolerance | None = None

    @property
    def meaning(self) -> str:
        return _SYNONYMS.get(self.kind, self.kind)

    @property
    def label(self) -> str:
        return self.name or self.kind


class EstimatorTable(Table):
    method: Choice[Literal["auto", "miqmc", "mimc", "mlqmc", "mlmc", "qmc", "mc"]] = "auto"
    index_set: Choice[Literal["adaptive", "total-degree", "full-tensor", "unbiased"]] = "adaptive"
    reuse: bool = True
    weights: PerAxis[Positive] | None = None
    points: Choice[Literal["lattice", "sobol"]] = "lattice"
    lattice: FileName = "default"
    shifts: Annotated[Whole, Field(ge=2, le=1024)] = 16
    tilt: bool = True
    tolerance: Tolerance | None = None
    relative_tolerance: RelativeTolerance | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**128)] = 1
    max_seconds: Positive | None = None
    max_level: Annotated[Whole, Field(ge=1)] | None = None
    checkpoint_seconds: Positive = 30.0

    @property
    def quasi(self) -> bool:
        return self.method.endswith("qmc")

    @property
    def multi_index(self) -> bool:
        return self.method.startswith("mi")

    @property
    def single_grid(self) -> bool:
        return self.method in ("qmc", "mc")

    @property
    def unbiased(self) -> bool:
        return self.multi_index and self.index_set == "unbiased"


class SolverTable(Table):
    kind: Choice[Literal["auto", "petsc", "batched", "msg"]] = "auto"
    tolerance: Annotated[Real, Field(ge=1e-14, le=1e-2)] = 1e-8
    petsc_options: str = ""
    cycle: Choice[Literal["v", "w"]] = "v"
    sweeps: Annotated[Whole, Field(ge=1, le=16)] = 1
    cg: bool = True
    team: Annotated[Whole, Field(ge=1)] | None = None
    memory_gb: Positive | None = None

    @field_validator("petsc_options")
    @classmethod
    def _readable(cls, text: str) -> str:
        parse_petsc_options(text)
        return text


def parse_petsc_options(text: str) -> dict[str, str | None]:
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


class Study(Table):
    """A validated study. Its tables and keys are those of the study file."""

    model: ModelTable = Field(default_factory=dict, validate_default=True)  # type: ignore[assignment]
    field: FieldTable = Field(default_factory=dict, validate_default=True)  # type: ignore[assignment]
    region: PerAxis[RegionTable] = ()
    zone: PerAxis[ZoneTable] = ()
    well: PerAxis[WellTable] = ()
    boundary: PerAxis[BoundaryTable] = ()
    quantity: Annotated[PerAxis[QuantityTable], Field(min_length=1, max_length=1000)]
    estimator: EstimatorTable = Field(default_factory=dict, validate_default=True)  # type: ignore[assignment]
    solver: SolverTable = Field(default_factory=dict, validate_default=True)  # type: ignore[assignment]

    def per_axis(self, values: tuple[T, ...]) -> tuple[T, ...]:
        return values * self.model.dim if len(values) == 1 else values

    @property
    def origin(self) -> tuple[float, ...]:
        """The box's lowest corner. All places in a study are in the user's coordinates, like this one."""
        return self.per_axis(self.model.origin)

    @property
    def extent(self) -> Box:
        """The box, as (low, high) per axis."""
        sides = self.per_axis(self.model.size)
        return tuple((low, low + side) for low, side in zip(self.origin, sides, strict=True))

    @property
    def largest_variance(self) -> float:
        """That of ln k in `[field]` or in a zone. A distribution counts with its median."""
        return max([self.field.typical.variance, *(zone.variance or 0.0 for zone in self.zone)])

    def start_of(self, quantity: QuantityTable) -> tuple[float, ...]:
        """By default a particle starts in the middle of a flow cell's inlet, or else of the box."""
        along, *across = ((low + high) / 2 for low, high in self.extent)
        return quantity.start or (self.origin[0] if self.model.boundary == "flow-cell" else along, *across)

    def probe_cells(self, quantity: QuantityTable) -> tuple[int, ...]:
        return self.per_axis(quantity.cells or (PROBE_CELLS[self.model.dim - 1],))

    def box_of(self, zone: ZoneTable) -> Box:
        return zone.box or (*self.extent[:-1], zone.layer or self.extent[-1])

    @model_validator(mode="before")
    @classmethod
    def _with_outputs(cls, tables: Any) -> Any:
        """Each output of a simulator is a quantity, whether it has a table or not."""
        try:
            model = ModelTable.model_validate(tables["model"])
            given = [dict(each) for each in listed(tables.get("quantity", []))]
        except (KeyError, TypeError, ValueError):
            return tables
        if not model.is_simulator:
            return tables
        given = [
            each if "kind" in each and each["kind"] != "pressure" else each | {"kind": "output"}
            for each in given
        ]
        names = [each.get("name") for each in given]
        return tables | {
            "quantity": [{"name": n, "kind": "output"} for n in model.outputs if n not in names] + given
        }

    @model_validator(mode="after")
    def _consistent(self) -> "Study":
        if self.estimator.method == "auto":
            object.__setattr__(
                self, "estimator", self.estimator.model_copy(update={"method": self._method()})
            )
        check_consistency(self)
        return self

    def _method(self) -> str:
        """Mixed differences pay where they decay, and where refining all axes at once is costly."""
        rough = self.field.kind == "circulant" or any(
            each.kind in ("breakthrough-time", "probability") for each in self.quantity
        )
        flat = self.model.kind == "darcy" and self.model.dim == 2
        return "mlqmc" if (rough or flat) and self.estimator.index_set == "adaptive" else "miqmc"
