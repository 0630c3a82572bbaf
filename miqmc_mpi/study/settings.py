"""Changes to a study from outside its file: `--set table.key=VALUE`."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .nesting import TooDeep, parse_toml

_PAIRS = {
    "tolerance": "relative_tolerance",
    "mean": "mean_log10",
    "variance": "std_log10",
    "noise_ln": "noise_log10",
}
_ALTERNATIVES = _PAIRS | {other: one for one, other in _PAIRS.items()}


def fold_key(key: str) -> str:
    return key.strip().lower().replace("-", "_").replace("discretization", "discretisation")


def fold_keys(value: Any, own_key: str = "") -> Any:
    """Return a copy in which the keys of all tables are in lower case, with underscores.

    Those of a distribution stay as they are, since SciPy tells some apart by their case.
    """
    if isinstance(value, list | tuple):
        return [fold_keys(each, own_key) for each in value]
    if not isinstance(value, Mapping):
        return value
    if own_key not in ("", "model") and any(fold_key(str(key)) == "distribution" for key in value):
        return dict(value)
    folded = {}
    for key, each in value.items():
        if (name := fold_key(str(key))) in folded:
            raise InputError(f"{name}: is given twice")
        folded[name] = each if name == "config" else fold_keys(each, name)
    return folded


def parse_setting(text: str) -> tuple[str, Any]:
    """Split "table.key=VALUE". The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: should look like table.key=VALUE, such as field.variance=2")
    try:
        return key.strip(), parse_toml(f"value = {value}")["value"]
    except TooDeep as error:
        raise InputError(f"--set {key.strip()[:80]}: {error}") from None
    except ValueError:
        return key.strip(), value.strip()


def apply_setting(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set one key. One of a list of tables is picked by its name or number, unless it is the only one."""
    table, *between = key.split(".")
    if not between:
        tables[fold_key(table)] = fold_keys(value, fold_key(table))
        return
    name, which = fold_key(between[-1]), ".".join(between[:-1])
    in_field = fold_key(table) == "region" and len(between) > 1 and fold_key(between[-2]) == "field"
    which = ".".join(between[:-2]) if in_field else which
    target = tables.setdefault(fold_key(table), {})
    if isinstance(target, list):
        named = [each for each in target if isinstance(each, dict) and each.get("name") == which]
        numbered = target[int(which) : int(which) + 1] if which.isdecimal() else []
        if len(candidates := (named or numbered) if which else target) != 1:
            raise InputError(
                f"{key}: should pick one of the {len(target)} by its name or number, as in {table}.0.{name}"
            )
        target = candidates[0]
    elif which:
        raise InputError(f"{key}: should look like table.key")
    if in_field and isinstance(target, dict):
        target = target.setdefault("field", {})
    if not isinstance(target, dict):
        raise InputError(f"{table}: should be a table")
    target[name] = value if name == "config" else fold_keys(value, name)
    target.pop(_ALTERNATIVES.get(name), None)
