"""Whether two studies draw the same samples, so that one can continue the other."""

from typing import Any

from .schema import Study

_GOAL = ("tolerance", "relative_tolerance")
_NOT_PER_AXIS = ("box", "rotation")
_FREE = {
    "estimator": (*_GOAL, "max_seconds", "max_level", "checkpoint_seconds"),
    "solver": ("petsc_options", "team", "memory_gb"),
}


def _binding_keys(study: Study) -> dict[str, Any]:
    tables = study.model_dump()
    tables |= {f"quantity.{number}": each for number, each in enumerate(tables.pop("quantity"))}
    keys = {
        f"{name}.{key}": list(study.per_axis(value))
        if isinstance(value, tuple) and key not in _NOT_PER_AXIS
        else value
        for name, table in tables.items()
        for key, value in table.items()
        if key not in _FREE.get(name, ())
    }
    return {"the number of quantities": len(study.quantity)} | keys


def first_difference(saved: Study, wanted: Study) -> str | None:
    there, here = _binding_keys(saved), _binding_keys(wanted)
    for key, value in here.items():
        if there.get(key) != value:
            return f"{key} is {there.get(key)!r} there and {value!r} here"
    return None


def same_goal(one: Study, other: Study) -> bool:
    return all(getattr(one.estimator, key) == getattr(other.estimator, key) for key in _GOAL)
