"""Whether two studies draw the same samples, so that one can continue the other."""

import os
from collections.abc import Iterator
from typing import Any

from ..study.distributions.own_laws import Quantiles
from ..study.functions import IN_FILE, described
from ..study.paths import BUILT_IN_LATTICES
from .schema import Study

_GOAL = ("tolerance", "relative_tolerance")
_PER_AXIS = ("origin", "size", "cells", "length", "weights")
_FREE = {
    *(f"estimator.{key}" for key in (*_GOAL, "max_seconds", "max_level", "checkpoint_seconds")),
    *(f"solver.{key}" for key in ("petsc_options", "team", "memory_gb")),
    # Files and servers may move; a run compares what they hold or give.
    *(
        f"model.{key}"
        for key in ("mesh", "command", "url", "scratch", "timeout", "batched", "cost", "growth")
    ),
}


def plain_tables(value: Any) -> Any:
    """Return a study's tables as a result keeps them."""
    if isinstance(value, Study):
        return plain_tables(value.model_dump(exclude_none=True))
    if isinstance(value, dict):
        return {key: plain_tables(each) for key, each in value.items() if not isinstance(each, Quantiles)}
    return [plain_tables(each) for each in value] if isinstance(value, tuple) else described(value)


def _binding_keys(study: Study, key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if key in ("quantity", "region", "zone", "well", "boundary"):
        yield f"the number of [[{key}]] tables", len(value)
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _binding_keys(study, f"{key}.{name}".lstrip("."), each)
    elif key == "estimator.lattice" and value not in BUILT_IN_LATTICES or key == "field.boreholes":
        yield key, "a file"
    elif key in _FREE or key.startswith("quantity.") and key.endswith(_GOAL):
        return
    elif isinstance(value, str) and IN_FILE.fullmatch(value):
        yield key, os.path.basename(value)
    else:
        per_axis = key.endswith(_PER_AXIS) and isinstance(value, list)
        yield key, list(study.per_axis(tuple(value))) if per_axis else value


def first_difference(saved: Study, wanted: Study) -> str | None:
    there, here = (dict(_binding_keys(study, "", plain_tables(study))) for study in (saved, wanted))
    for key in here | there:
        if there.get(key) != here.get(key):
            return f"{key} is {there.get(key)!r} there and {here.get(key)!r} here"
    return None


def same_goal(one: Study, other: Study) -> bool:
    pairs = zip((one.estimator, *one.quantity), (other.estimator, *other.quantity), strict=True)
    return all(getattr(a, key) == getattr(b, key) for a, b in pairs for key in _GOAL)
