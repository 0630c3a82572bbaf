"""A fit as a `[field]` table in TOML, with the rest as comments, and as JSON."""

import json
import math
import textwrap
from typing import Any

import numpy as np

from .fit import Fit
from .notes import notes, undetermined
from .reml.estimate import Number
from .reml.intervals import CONFIDENCE

_WIDTH, _COMMENT_COLUMN = 100, 32
_GAUSSIAN = 1e12  # a smoothness that stands for infinity, which JSON does not have


def _digits(value: float) -> float:
    return float(f"{value:.3g}")


def _rounded(fit: Fit, key: str, value: float) -> float:
    """Round a value of a key so that it reads well, and loses next to no likelihood."""
    if key == "mean_log10":
        return round(value, max(2, 2 - math.floor(math.log10(fit.data.spread)))) + 0.0
    return round(value, fit.data.dim - 1) + 0.0 if key == "rotation" else _digits(value)


def _numbers(fit: Fit) -> dict[str, Number | list[Number]]:
    """Return the estimates by key. A list has an entry for each axis or angle."""
    fitted = fit.estimate
    numbers: dict[str, Any] = {
        "smoothness": fitted.smoothness,
        "length": fitted.lengths if len(fitted.lengths) > 1 else fitted.lengths[0],
        "rotation": fitted.rotation if len(fitted.rotation) != 1 else fitted.rotation[0],
        "mean_log10": fitted.mean,
        "std_log10": fitted.std,
        "noise_log10": fitted.noise,
    }
    return {key: number for key, number in numbers.items() if number}


def field_table(fit: Fit) -> dict[str, Any]:
    """Return the keys and the values of the `[field]` table."""
    table: dict[str, Any] = {"covariance": fit.covariance, "separable": False}
    if fit.given_smoothness is not None:
        table["smoothness"] = min(fit.given_smoothness, _GAUSSIAN)
    for key, number in _numbers(fit).items():
        if isinstance(number, list):
            table[key] = [_rounded(fit, key, entry.value) for entry in number]
        else:
            table[key] = _rounded(fit, key, number.value)
    if table.get("rotation") == 0:
        del table["rotation"]
    table.setdefault("noise_log10", min(_digits(fit.data.spread * np.sqrt(fit.data.own_noise.mean())), 4.0))
    reading = {"borehole_columns": fit.reading.columns, "borehole_factors": fit.reading.factors}
    return table | {"boreholes": fit.file} | {key: value for key, value in reading.items() if value}


def _ends(fit: Fit, key: str, number: Number | list[Number]) -> list[Any]:
    if isinstance(number, list):
        return [_ends(fit, key, entry) for entry in number]
    return [_rounded(fit, key, end) if math.isfinite(end) else None for end in (number.low, number.high)]


def as_json(fit: Fit) -> str:
    document = {
        "field": field_table(fit),
        "confidence": CONFIDENCE,
        "intervals": {key: _ends(fit, key, number) for key, number in _numbers(fit).items()},
        "undetermined": undetermined(fit),
        "dim": fit.data.dim,
        "rows": len(fit.reading.holes.rows) - len(fit.data.copies),
        "log_likelihood": fit.estimate.log_likelihood,
        "leave_one_out": fit.check.summary(),
        "notes": notes(fit),
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped) + '"'
    return str(value).lower().removesuffix(".0")


def _interval_text(ends: list[Any]) -> str:
    if isinstance(ends[0], list):
        return "; ".join(map(_interval_text, ends))
    low, high = (None if end is None else _toml(end) for end in ends)
    if low and high:
        return f"{low} to {high}"
    return f"at least {low}" if low else f"at most {high}" if high else "any value"


def _comment(text: str, bullet: str = "") -> str:
    first, later = f"# {bullet}", f"# {' ' * len(bullet)}"
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)


def as_toml(fit: Fit) -> str:
    holes, check, table = fit.reading.holes, fit.check.summary(), field_table(fit)
    comments = {key: _interval_text(_ends(fit, key, number)) for key, number in _numbers(fit).items()}
    comments.setdefault("noise_log10", "not used, since every row has its own")
    if "rotation" in comments and "rotation" not in table:
        comments["length"] += f", along axes turned by {comments['rotation']} degrees"
    columns = ", ".join(f"{role} = {column.heading.text!r}" for role, column in holes.columns.items())
    lines = [
        _comment(
            f"Fitted in {fit.data.dim}-D to {len(holes.rows) - len(fit.data.copies):,} rows by restricted maximum "
            f"likelihood, with the columns {columns}. Each comment gives a {100 * CONFIDENCE:g} % confidence interval."
        ),
        "[field]",
    ]
    for key, value in table.items():
        line = f"{key} = {_toml(value)}"
        lines.append(f"{line:{_COMMENT_COLUMN - 2}}  # {comments[key]}" if key in comments else line)
    summary = (
        f"Leave one out: the others predict log10 k at a place to {check['rmse_log10']:.2g}, against "
        f"{check['rmse_log10_of_the_mean']:.2g} for the mean alone. These errors are {check['score_rms']:.2f} times "
        f"what the field expects, and {100 * check['share_within_95']:.0f} % of them are within their 95 % range."
    )
    lines += ["", _comment(summary), f"# The restricted log-likelihood is {fit.estimate.log_likelihood:.2f}."]
    return "\n".join([*lines, *(_comment(note, "- ") for note in notes(fit)), ""])
