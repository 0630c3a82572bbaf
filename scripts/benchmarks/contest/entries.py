"""The studies and the contestants of the benchmark, and the true error of a contestant's run."""

import math

# The first tolerance, and the seconds of our longest run, which gives the rate and the true biases
STUDIES = {
    "smooth-3d": (1e-3, 90),
    "smooth-3d-flow": (8e-3, 70),
    "medium-3d": (1e-3, 120),
    "medium-3d-flow": (1.6e-2, 30),
    "rough-3d": (3e-3, 350),
    "rough-3d-flow": (4e-2, 30),
    "aquifer-2": (1.6e-2, 60),
}
DEFAULTS, REFERENCE, PAPER = "defaults", "all terms", "MIQMC, total degree"


def _our_entry(all_terms=False, **estimator):
    settings = {f"estimator.{key}": value for key, value in ({"points": "lattice"} | estimator).items()}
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
}
PAPERS = {
    PAPER: _paper_entry("miqmc"),
    "MIQMC, full tensor": _paper_entry("miqmc", "full-tensor"),
    "MIMC, total degree": _paper_entry("mimc"),
    "MIMC, full tensor": _paper_entry("mimc", "full-tensor"),
    "MLQMC": _paper_entry("mlqmc"),
    "MLMC": _paper_entry("mlmc"),
}
PEERS = {
    f"{method}, {points}, {model}": {"method": method, "points": points, "model": model}
    for model in ("scipy", "miqmc")
    for method in ("QMCPy MLMC", "QMCPy MLQMC", "mlqmcpy")
    for points in (("random",) if method == "QMCPy MLMC" else ("lattice", "net"))
}


def reference_for(ladders, name, multi_index=False):
    """Return the longest run that has the same differences."""
    ours = ladders[DEFAULTS][-1]
    whole_field = name in PAPERS or name == REFERENCE or name.endswith("scipy")
    if len(ours["terms"][0][0]) == 1:  # the circulant field, which every grid gets whole
        return ladders[REFERENCE][-1] if multi_index else ours
    return ladders[REFERENCE][-1] if whole_field else ours


def bias_of_level(reference, level):
    """Return the sum of the reference run's differences beyond a level."""
    return sum(mean for index, mean in reference["terms"] if max(index) > level)


def level_biases(reference):
    finest = max(max(index) for index, _ in reference["terms"])
    return [bias_of_level(reference, level) for level in range(finest + 1)]


def true_error(ladders, name, run):
    """Return a run's true error, from its standard error and the reference's differences that it leaves out."""
    indices = [index for index, _ in run.get("terms", [([run.get("level")], 0)])]
    reference = reference_for(ladders, name, len(indices[0]) > 1)
    if len(indices[0]) == 1:
        bias = bias_of_level(reference, max(indices)[0])
    else:
        bias = sum(mean for index, mean in reference["terms"] if index not in indices)
    return math.hypot(run["noise"], bias, reference["bias"] * (name in OURS))
