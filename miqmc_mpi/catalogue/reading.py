"""From a path, an example's name or tables to a Study, with errors that name the file and the key."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..study.examples import example_names, example_text
from ..study.nesting import TooDeep, check_depth, parse_toml
from ..study.paths import anchored
from ..study.settings import apply_setting, fold_keys
from ..study.text import read_text, suggestion
from . import schema
from .schema import Study

Source = str | os.PathLike[str] | Mapping[str, Any] | Study

_TABLES: dict[str, type[schema.Table]] = {
    "model": schema.ModelTable,
    "field": schema.FieldTable,
    "region": schema.RegionTable,
    "zone": schema.ZoneTable,
    "well": schema.WellTable,
    "boundary": schema.BoundaryTable,
    "quantity": schema.QuantityTable,
    "estimator": schema.EstimatorTable,
    "solver": schema.SolverTable,
}
_LISTS = (("quantity",), ("region",), ("zone",), ("well",), ("boundary",))
_PLAIN_WORDS = {
    "model_type": "should be a table",
    "tuple_type": "should be a list",
    "too_short": "should not be empty",
}


def source_name(source: Source) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "study"


def read_study(source: Source, settings: Mapping[str, Any] | None = None) -> Study:
    tables = _tables(source)
    try:
        check_depth([tables, settings])
        folder = os.path.dirname(source) if isinstance(source, str | os.PathLike) else ""
        tables = anchored(fold_keys(tables), folder)
        for key, value in (settings or {}).items():
            apply_setting(tables, key, value)
        return Study.model_validate(anchored(tables, ""))
    except (InputError, TooDeep) as error:
        problems = [str(error)]
    except ValidationError as error:
        found = error.errors()
        # A list whose entries are wrong also counts as empty, which is no news.
        found = [each for each in found if each["type"] != "too_short"] or found
        if any(each["loc"][:1] == ("model",) for each in found):  # which may be meant to name the quantities
            found = [each for each in found if (each["loc"], each["type"]) != (("quantity",), "missing")]
        problems = [_explain(each) for each in found]
    raise InputError("\n".join(f"{source_name(source)}: {problem}" for problem in problems[:10]))


def _tables(source: Source) -> Mapping[str, Any]:
    if isinstance(source, Study):
        return source.model_dump(exclude_none=True)
    if isinstance(source, Mapping):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a study is a path, an example's name, a dict or a Study, not {type(source).__name__}"
        )
    name = source_name(source)
    if not os.path.isfile(name) and name.lower() in example_names():
        return _parse(name, example_text(name.lower()))
    if not os.path.lexists(name):
        raise InputError(f"{name}: no such file or example; {suggestion(name, example_names())}")
    return _parse(name, read_text(Path(name)))


def _parse(name: str, text: str) -> dict[str, Any]:
    try:
        tables = parse_toml(text)
    except TooDeep as error:
        raise InputError(f"{name}: {error}") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:100] if place else ""
        if "\ufffd" in line.split("#")[0]:
            raise InputError(f"{name}: has text in an unknown encoding; save it as UTF-8") from None
        raise InputError(f"{name}: is not valid TOML: {error}" + (f": {line!r}" if line else "")) from None
    if "\ufffd" in str(tables):  # in a comment it does no harm
        raise InputError(f"{name}: has text in an unknown encoding; save it as UTF-8")
    return tables


def _explain(error: Any) -> str:
    path, value = error["loc"], error["input"]
    last = max((k for k, part in enumerate(path) if isinstance(part, str)), default=-1)
    key = ".".join(map(str, path[: max(last + 1, 2 if path[:1] in _LISTS else 0)]))
    if error["type"] == "extra_forbidden":
        known = (
            _TABLES["field" if path[-2:-1] == ("field",) else path[0]].model_fields
            if len(path) > 1
            else _TABLES
        )
        homes = [f"[{name}]" for name, table in _TABLES.items() if path[-1] in table.model_fields]
        return f"{key}: unknown key; " + (
            f"it belongs in {' or '.join(homes)}" if homes else suggestion(path[-1], known)
        )
    if error["type"] == "missing" and len(path) > 1:
        return f"{key}: is missing"
    if error["type"] == "missing":
        return f"{key}: is missing; add a [[{key}]] table (`miqmc example smooth-3d` prints a whole study)"
    message = _PLAIN_WORDS.get(error["type"]) or re.sub("^(Value error, |Input )", "", error["msg"])
    if error["type"] == "string_pattern_mismatch":
        message = (
            "should begin with http:// or https://" if "url" in path else "should have no control characters"
        )
    return f"{key}: {message}; found {repr(value)[:80]}" if key else message
