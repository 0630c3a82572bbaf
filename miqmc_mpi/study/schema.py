"""The keys of a study. docs/study.md describes them."""

import math
import numbers
import os
import shlex
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    WrapValidator,
    field_validator,
    model_validator,
)

from .consistency import check_consistency
from .distributions import Law, number_or_law
from .functions import validated

MOST_TERMS = 100_000
UNCERTAIN_KEYS = ("mean", "variance", "length", "anisotropy", "rotation")
T = TypeVar("T")


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if isinstance(value, dict):
        raise ValueError("should be a number, and cannot have a distribution")
    return value


def _listed(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def _folded(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return "-".join(value.lower().replace("_", " ").replace("é", "e").split())


Real = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
Length = Annotated[Real, Field(ge=1e-20, le=1e20)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
PerAxis = Annotated[tuple[T, ...], BeforeValidator(_listed)]  # one value stands for all axes
Choice = Annotated[T, BeforeValidator(_folded)]
# A number, or the table of a distribution
Uncertain = Annotated[T, WrapValidator(number_or_law), PlainSerializer(lambda value: value)]
Terms = Annotated[Whole, Field(ge=1, le=MOST_TERMS)]
Name = Annotated[
    str, Field(min_length=1), BeforeValidator(lambda value: str(value) if type(value) is int else value)
]
FileName = Annotated[
    str, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
]
OfPlace = Annotated[Any, BeforeValidator(lambda given: validated(given, "xyz"))]
OfTermAndPlace = Annotated[Any, BeforeValidator(lambda given: validated(given, "jxyz"))]
_SYNONYMS = {"temperature": "pressure", "mean-temperature": "mean-pressure", "flux": "outflow"}


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, ser_json_inf_nan="constants")


class ModelTable(Table):
    kind: Choice[Literal["darcy", "mesh"]] = "darcy"
    mesh: Annotated[PerAxis[FileName], Field(min_length=1)] | None = None
    dim: Annotated[Whole, Field(ge=1, le=3)] = 3
    size: PerAxis[Length] = (1.0,)
    boundary: Choice[Literal["dirichlet", "flow-cell"]] = "dirichlet"
    source: OfPlace = 0.0
    cells: PerAxis[Annotated[Whole, Field(ge=1, le=2**28)]] = (4,)
    discretisation: Choice[Literal["finite-volume", "mixed-fe", "finite-difference"]] = "finite-volume"
    porosity: Annotated[Real, Field(gt=0, le=1)] = 1.0


class FieldTable(Table):
    kind: Choice[Literal["kl", "circulant", "affine", "lognormal"]] = "kl"
    covariance: Choice[Literal["matern", "exponential", "gaussian"]] = "matern"
    mean: Uncertain[Annotated[Real, Field(ge=-100, le=100)]] = 0.0
    variance: Uncertain[Annotated[Real, Field(ge=0, le=100)]] = 1.0
    length: PerAxis[Uncertain[Length]] = (1.0,)
    anisotropy: Uncertain[Annotated[Real, Field(ge=1e-6, le=1e6)]] = 1.0
    smoothness: Annotated[float, BeforeValidator(_not_boolean), Field(ge=0.05)] = 2.5
    separable: bool = True
    rotation: PerAxis[Uncertain[Annotated[Real, Field(ge=-360, le=360)]]] | None = None
    a0: OfPlace = 1.0
    psi: OfTermAndPlace | None = None
    terms: int | Literal["adaptive"] | None = None
    first_terms: Terms | None = None

    @field_validator("terms", mode="before")
    @classmethod
    def _counted(cls, value: Any) -> Any:
        if value is None or (value := _folded(value)) == "adaptive":
            return value
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Real)
            or value not in range(1, MOST_TERMS + 1)
        ):
            raise ValueError(f'should be "adaptive", or a whole number from 1 to {MOST_TERMS}')
        return int(float(value))

    @property
    def matern_smoothness(self) -> float:
        return {"exponential": 0.5, "gaussian": math.inf}.get(self.covariance, self.smoothness)

    @property
    def laws(self) -> dict[str, list[Law]]:
        """The distributions among its parameters, by key."""
        given = {key: _listed(getattr(self, key)) for key in UNCERTAIN_KEYS}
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


class BoundaryTable(Table):
    name: Name
    kind: Choice[Literal["dirichlet", "neumann", "robin"]]
    value: OfPlace = 0.0
    transfer: Positive | None = None


class QuantityTable(Table):
    name: Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")] = ""
    kind: Choice[
        Literal[
            "pressure",
            "mean-pressure",
            "outflow",
            "breakthrough-time",
            "field",
            "temperature",
            "mean-temperature",
            "flux",
        ]
    ] = "pressure"
    at: PerAxis[Real] | None = None
    box: tuple[tuple[Real, ...], ...] | None = None
    start: PerAxis[Real] | None = None
    region: Name | None = None
    boundary: Name | None = None
    cells: PerAxis[Annotated[Whole, Field(ge=1)]] | None = None
    level: Annotated[Whole, Field(ge=0)] | None = None

    @property
    def meaning(self) -> str:
        return _SYNONYMS.get(self.kind, self.kind)

    @property
    def label(self) -> str:
        return self.name or self.kind


class EstimatorTable(Table):
    method: Choice[Literal["miqmc", "mimc", "mlqmc", "mlmc", "qmc", "mc"]] = "miqmc"
    index_set: Choice[Literal["adaptive", "total-degree", "full-tensor", "unbiased"]] = "adaptive"
    reuse: bool = True
    weights: PerAxis[Positive] | None = None
    points: Choice[Literal["lattice", "sobol"]] = "lattice"
    lattice: FileName = "default"
    shifts: Annotated[Whole, Field(ge=2, le=1024)] = 16
    tolerance: Annotated[Real, Field(ge=1e-90)] | None = None
    relative_tolerance: Annotated[Real, Field(ge=1e-14)] | None = None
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
    boundary: PerAxis[BoundaryTable] = ()
    quantity: Annotated[PerAxis[QuantityTable], Field(min_length=1, max_length=1000)]
    estimator: EstimatorTable = Field(default_factory=dict, validate_default=True)  # type: ignore[assignment]
    solver: SolverTable = Field(default_factory=dict, validate_default=True)  # type: ignore[assignment]

    def per_axis(self, values: tuple[T, ...]) -> tuple[T, ...]:
        return values * self.model.dim if len(values) == 1 else values

    def start_of(self, quantity: QuantityTable) -> tuple[float, ...]:
        """By default a particle starts in the middle of a flow cell's inlet, or else of the box."""
        along, *across = (side / 2 for side in self.per_axis(self.model.size))
        return quantity.start or (0.0 if self.model.boundary == "flow-cell" else along, *across)

    @model_validator(mode="after")
    def _consistent(self) -> "Study":
        check_consistency(self)
        return self
