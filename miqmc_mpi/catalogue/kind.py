"""A kind of model, field, covariance or quantity, and the lists of them. docs/extending.md shows how to add one."""

import copy
import functools
import importlib
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Generic, Literal, TypeVar, get_origin

from pydantic import BaseModel, ConfigDict, create_model

from ..errors import InputError
from ..study.values import Choice

K = TypeVar("K", bound="Kind")

Lines = Iterator[tuple[str, str]]  # what `miqmc check` prints: labels and their texts


class Table(BaseModel):
    """A table of a study. It cannot be changed, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, ser_json_inf_nan="constants")

    def first_given(self, names: Sequence[str]) -> str | None:
        """Return the first of some keys that does not have its default."""
        defaults = type(self)()
        return next((name for name in names if getattr(self, name) != getattr(defaults, name)), None)


def refusal(subject: str, partner: str, lack: str, alternatives: str = "") -> InputError:
    """Return the one error for two parts of a study that cannot work together.

    Parameters
    ----------
    subject
        The key that is refused, with a colon, and perhaps its value.
    partner
        The other part, as the study has it.
    lack
        What the subject needs and the partner does not offer.
    alternatives
        What could take the partner's place.

    Examples
    --------
    >>> print(refusal("well:", 'model.kind = "python"', "wells", 'model.kind = "darcy"'))
    well: does not work with model.kind = "python", which lacks wells. It works with model.kind = "darcy"
    """
    cure = f". It works with {alternatives}" if alternatives else ""
    return InputError(f"{subject} does not work with {partner}, which lacks {lack}{cure}")


class Keys:
    """Some keys of a table. Each annotated class attribute declares one, with its type and its default.

    An instance has the values that a study gives them. A `ClassVar` is no key.

    Attributes
    ----------
    key
        The table's place in the study, such as "quantity.2". Messages start with it.
    table
        The whole table.
    subkinds
        Further choices within the table, such as a field's covariance. Their keys count as its own.
    """

    subkinds: ClassVar[tuple["Kinds[Any]", ...]] = ()

    def __init__(self, key: str, table: Table) -> None:
        self.key = key
        self.table = table
        vars(self).update({name: getattr(table, name) for name in self.declared_keys()})

    @classmethod
    @functools.cache
    def declared_keys(cls) -> dict[str, Any]:
        """Return the type and the default of each key, by its name."""
        keys = {name: key for kinds in cls.subkinds for name, key in kinds.declared_keys.items()}
        for base in reversed(cls.__mro__):
            for name, annotation in inspect.get_annotations(base).items():
                if get_origin(annotation) is not ClassVar:
                    keys[name] = (annotation, getattr(cls, name))
        return keys


class Kind(Keys):
    """One choice for a table's `kind`: its keys, its rules, how it is built, and how it is described.

    Rules raise ValueError("key: what is wrong"). Every run imports every kind before it can report a slip in the
    study. So a kind imports its numerics, and with them Numba, only inside the method that builds them.

    Attributes
    ----------
    names
        What a study may call it. The first is used in messages.
    offers
        What other parts of a study can ask of it, in the words of the general refusal.
    """

    names: ClassVar[tuple[str, ...]]
    offers: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, key: str, table: Table, kinds: "Kinds[Any]") -> None:
        super().__init__(key, table)
        self._kinds = kinds
        self.written_name: str = getattr(table, kinds.selector)

    @property
    def suits_mixed_differences(self) -> bool:
        """False where multilevel methods are faster than multi-index ones. `method = "auto"` goes by this."""
        return True

    def changed(self: K, **values: Any) -> K:
        """Return a copy in which some keys have other values."""
        other = copy.copy(self)
        vars(other).update(values)
        return other

    def require(self, need: str, subject: str) -> None:
        """Raise the general refusal of `subject` unless this kind offers what it needs."""
        if need not in self.offers:
            raise self._refusal(subject, need, [kind for kind in self._kinds.all if need in kind.offers])

    def refuse_foreign_keys(self) -> None:
        """Raise the general refusal if the table gives a key that only other kinds have."""
        known = (self._kinds.selector, *self.declared_keys())
        foreign = [name for name in self._kinds.declared_keys if name not in known]
        if name := self.table.first_given(foreign):
            owners = [kind for kind in self._kinds.all if name in kind.declared_keys()]
            raise self._refusal(f"{self.key}.{name}:", "this key", owners)

    def _refusal(self, subject: str, lack: str, others: Sequence[type["Kind"]]) -> InputError:
        choice = f"{self.key}.{self._kinds.selector} = "
        alternatives = " or ".join(f'"{kind.names[0]}"' for kind in others)
        cure = choice + alternatives if others else ""
        return refusal(subject, f'{choice}"{self.written_name}"', lack, cure)


class Kinds(Generic[K]):
    """The kinds among which one key of a table chooses.

    Parameters
    ----------
    selector
        That key.
    package
        Where the kinds are.
    classes
        Each as "module.Class". The first is the default.
    """

    def __init__(self, selector: str, package: str, classes: Sequence[str]) -> None:
        self.selector = selector
        self._places = [f"{package}.{name}".rpartition(".") for name in classes]

    def __add__(self, other: "Kinds[K]") -> "Kinds[K]":
        both = copy.copy(self)
        both._places = self._places + other._places
        return both

    @functools.cached_property
    def all(self) -> list[type[K]]:
        return [getattr(importlib.import_module(module), name) for module, _, name in self._places]

    @functools.cached_property
    def declared_keys(self) -> dict[str, Any]:
        """The selector, and the keys of all kinds. Kinds that share a key must give it the same type and default."""
        names = tuple(name for kind in self.all for name in kind.names)
        keys = {name: key for kind in self.all for name, key in kind.declared_keys().items()}
        return {self.selector: (Choice[Literal[names]], names[0]), **keys}  # type: ignore[misc, valid-type]

    def class_of(self, table: Table) -> type[K]:
        return next(kind for kind in self.all if getattr(table, self.selector) in kind.names)

    def of(self, key: str, table: Table, *context: Any) -> K:
        """Return the kind that a table chooses, with that table's values."""
        return self.class_of(table)(key, table, self, *context)


def table_of(base: type[Table], *parts: Kinds[Any] | type[Keys]) -> Any:
    """Return a base class for a table that has the keys of all these parts, beside those of `base`."""
    keys: dict[str, Any] = {}
    for part in parts:
        keys |= part.declared_keys if isinstance(part, Kinds) else part.declared_keys()
    return create_model("Keys", __base__=base, **keys)
