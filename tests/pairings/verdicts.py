"""Which pairs of parts the program accepts, a few studies that hold all those pairs, and the manual's tables."""

import functools
import itertools

from miqmc_mpi import InputError
from miqmc_mpi.catalogue.reading import read_study

from .parts import GROUP, NO_EMBEDDING, NO_MIXED_DECAY, ON_A_LINE, PARTS, SEVERAL, SIMULATORS, study_of

PAIRS = [
    frozenset(pair)
    for pair in itertools.combinations(GROUP, 2)
    if GROUP[pair[0]] != GROUP[pair[1]] or GROUP[pair[0]] in SEVERAL
]
# What is tried in a group that a pair leaves open, since a study needs a model, and a modifier a field
_FILLERS = {"model": ("finite-volume", "python"), "field": ("circulant", "kl")}


@functools.cache
def refusal_of(names):
    """Return the message with which a study is refused, or None."""
    if not {GROUP[name] for name in names} & {"quantity"}:
        names |= {"output" if names & SIMULATORS else "head"}
    try:
        read_study(study_of(names))
    except InputError as error:
        return str(error)
    return None


@functools.cache
def refusals(pair):
    """Return nothing if some study has this pair, and else the messages for all that were tried."""
    messages, open_groups = [], [group for group in _FILLERS if group not in map(GROUP.get, pair)]
    for fillers in itertools.product(*(_FILLERS[group] for group in open_groups)):
        names = pair | set(fillers)
        if names & SIMULATORS:
            names = pair | (names & SIMULATORS)
        if not (message := refusal_of(names)):
            return []
        messages.append(message)
    return messages


@functools.cache
def covering_studies():
    """Return sets of parts in which every pair is accepted, and that together hold every accepted pair."""
    accepted = [pair for pair in PAIRS if not refusals(pair)]
    allowed, studies = set(accepted), list(ON_A_LINE)
    missing = allowed - {pair for pair in allowed for names in studies if pair <= names}

    def pairs_with(name, names):
        return {frozenset((name, other)) for other in names}

    def fits(name, names):
        return pairs_with(name, names) <= allowed and not any(
            parts <= names | {name} for parts in NO_EMBEDDING + NO_MIXED_DECAY
        )

    for first in accepted:
        if first not in missing:
            continue
        names = set(first)
        for group, parts in PARTS.items():
            while fitting := [name for name in parts if fits(name, names)]:
                best = max(fitting, key=lambda name: len(pairs_with(name, names) & missing))
                is_needed = group != "modifier" and group not in map(GROUP.get, names)
                if not (is_needed or pairs_with(best, names) & missing):
                    break
                names.add(best)
        missing -= set(map(frozenset, itertools.combinations(names, 2)))
        studies.append(frozenset(names))
    return studies


def manual_tables():
    """Return Markdown for each two groups that have a refused pair, and a list of the others."""
    sections, unrestricted = [], []
    for columns, rows in itertools.combinations_with_replacement(PARTS, 2):
        if rows == columns and rows not in SEVERAL:
            continue
        title = f"{rows} and {columns}"
        # An "output" goes with just what a simulator does, which the tables of the models show.
        down, across = (
            [name for name in PARTS[group] if name != "output" or columns == "model"]
            for group in (rows, columns)
        )
        cells = {(row, column): _cell(row, column) for row in down for column in across}
        if "no" not in cells.values():
            unrestricted.append(f"- {title}")
            continue
        lines = [["", *across], ["---"] * (1 + len(across))]
        lines += [[row, *(cells[row, column] for column in across)] for row in down]
        sections.append(
            f"## {title.capitalize()}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
        )
    return "\n".join([*sections, "## The others\n\nEvery pair works of these groups:\n", *unrestricted, ""])


def _cell(row, column):
    return "" if row == column else "no" if refusals(frozenset((row, column))) else "yes"
