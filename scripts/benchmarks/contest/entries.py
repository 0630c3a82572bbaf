"""The studies and the contestants of the benchmark, and the true error of a contestant's run."""

import math
from pathlib import Path
from typing import NamedTuple


class Case(NamedTuple):
    """A study of the benchmark, with one quantity."""

    tolerance: float  # the first
    longest: float  # the seconds of our longest run, which gives the rate and the true mean
    in_scipy: bool = True  # whether the SciPy model can solve it
    few_inputs: bool = False  # whether a sparse grid can cover them all
    source: str | None = None  # its file, if it is not a shipped study
    changes: tuple = ()  # pairs of a key and its value


_ARRIVAL = [{"name": "arrival", "kind": "breakthrough-time", "start": [310, 430]}]
STUDIES = {
    "smooth-3d": Case(1e-3, 90, few_inputs=True),
    "smooth-3d-flow": Case(8e-3, 70, few_inputs=True),
    "medium-3d": Case(1e-3, 120, few_inputs=True),
    "medium-3d-flow": Case(1.6e-2, 30, few_inputs=True),
    "rough-3d": Case(3e-3, 350),
    "rough-3d-flow": Case(4e-2, 30),
    "aquifer-2": Case(1.6e-2, 60),
    "site-3d": Case(160, 90, in_scipy=False, source=str(Path(__file__).with_name("site-3d.toml"))),
    "well-field": Case(32, 60, in_scipy=False, few_inputs=True, changes=(("quantity", _ARRIVAL),)),
}
DEFAULTS, REFERENCE, PAPER = "defaults", "all terms", "MIQMC, total degree"
SPARSE = "Tasmanian"


def _our_entry(all_terms=False, **estimator):
    points = "scrambled" if estimator["method"] == "auto" else "lattice"
    settings = {f"estimator.{key}": value for key, value in ({"points": points} | estimator).items()}
    return {"settings": settings, "all_terms": all_terms}


def _paper_entry(method, index_set="total-degree"):
    entry = _our_entry(all_terms=True, method=method, index_set=index_set, tilt=False)
    entry["settings"]["solver.kind"] = "petsc"
    return entry


OURS = {
    DEFAULTS: _our_entry(method="auto"),
    REFERENCE: _our_entry(all_terms=True, method="miqmc"),
    "miqmc": _our_entry(method="miqmc"),
    "miqmc, total degree": _our_entry(method="miqmc", index_set="total-degree"),
    "mlqmc": _our_entry(method="mlqmc"),
    "Sobol' points": _our_entry(method="auto", points="sobol"),
    "a lattice": _our_entry(method="auto", points="lattice"),
}
PAPERS = {
    PAPER: _paper_entry("miqmc"),
    "MIQMC, full tensor": _paper_entry("miqmc", "full-tensor"),
    "MIMC, total degree": _paper_entry("mimc"),
    "MIMC, full tensor": _paper_entry("mimc", "full-tensor"),
    "MLQMC": _paper_entry("mlqmc"),
    "MLMC": _paper_entry("mlmc"),
}
_PEER_POINTS = {
    "QMCPy MLMC": ("random",),
    "QMCPy MLQMC": ("lattice", "net"),
    "mlqmcpy": ("lattice", "net"),
    SPARSE: ("sparse grid",),
}
PEERS = {
    f"{method}, {points}, {model}": {"method": method, "points": points, "model": model}
    for model in ("scipy", "miqmc")
    for method, choices in _PEER_POINTS.items()
    for points in choices
}
# The runs whose differences give the true biases of the others. Those of `auto` do not, as it changes the coarse grids.
REFERENCES = (REFERENCE, "miqmc", "mlqmc")


def contestants(case):
    """Return the names of all who can run a study, with ours first."""

    def can_run(peer):
        return (case.in_scipy or peer["model"] != "scipy") and (case.few_inputs or peer["method"] != SPARSE)

    return [*OURS, *PAPERS, *(name for name, peer in PEERS.items() if can_run(peer))]


def _rmse(run):
    return math.hypot(run["noise"], run["bias"])


def _best(runs):
    """Return the most accurate of our runs. One that was stopped in its first round has no error yet."""
    return min(runs, key=lambda run: _rmse(run) if math.isfinite(_rmse(run)) else math.inf)


def truth(ladders):
    """Return the run whose mean stands for the true one."""
    return _best(ladders[DEFAULTS])


def reference_for(ladders, name, multi_index=False):
    """Return the best run that has the same differences."""
    if ladders["mlqmc"][-1]["untruncated"] and not multi_index:  # every grid gets that field whole
        return _best(ladders["mlqmc"])
    if name in PAPERS or name == REFERENCE or name.endswith("scipy"):
        return _best(ladders[REFERENCE])
    return _best(ladders["miqmc"] + ([] if multi_index else ladders["mlqmc"]))


def _beyond(ladders, reference):
    """Return the sum of the differences beyond a reference run, where the true mean shows it, and else 0."""
    gap = truth(ladders)["mean"] - reference["mean"]
    return gap if abs(gap) > 2 * math.hypot(reference["noise"], _rmse(truth(ladders))) else 0.0


def bias_of_level(ladders, reference, level):
    """Return the sum of the differences beyond a level. Past the reference's levels, it is taken to halve with each."""
    bias = sum(mean for index, mean in reference["terms"] if max(index) > level)
    finest, _ = reference["terms"][-1]
    if len(finest) == 1:  # what a multi-index run leaves out may belong to any level
        bias += _beyond(ladders, reference) * 0.5 ** max(0, level - finest[0])
    return bias


def level_biases(ladders, name):
    reference = reference_for(ladders, name)
    finest = max(max(index) for index, _ in reference["terms"])
    return [bias_of_level(ladders, reference, level) for level in range(finest + 1)]


def true_error(ladders, name, run):
    """Return a run's true error.

    For plain samples it comes from the standard error and the differences that the run leaves out. `auto` is charged
    its own rmse, and a sparse grid the bias of its finest level, or their distance from the true mean if that is more.
    """
    distance = abs(run["mean"] - truth(ladders)["mean"])
    if name in OURS and OURS[name]["settings"]["estimator.method"] == "auto":
        return max(_rmse(run), distance)
    indices = [index for index, _ in run.get("terms", [([run.get("level")], 0)])]
    reference = reference_for(ladders, name, len(indices[0]) > 1)
    if len(indices[0]) == 1:
        bias = bias_of_level(ladders, reference, max(indices)[0])
    else:
        bias = sum(mean for index, mean in reference["terms"] if index not in indices)
        bias += _beyond(ladders, reference)
    if name in PEERS and PEERS[name]["method"] == SPARSE:
        return max(distance, abs(bias), _rmse(truth(ladders)))
    return math.hypot(
        run["noise"], bias, reference["bias"] * (name in OURS and not _beyond(ladders, reference))
    )
