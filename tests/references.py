"""The known means of the shipped studies, for the tests and for the scripts in scripts/accuracy/.

docs/accuracy.md says more about where each comes from.
"""

# From an independent spectral discretisation, with standard errors of 4e-6 and 7e-5.
SPECTRAL_CENTRE = 0.081534  # smooth-3d
SPECTRAL_OUTFLOW = 1.49694  # smooth-3d-flow with field.terms = 11

# The pressure at the centre of the unit square and of the unit cube, for k = 1 and a source of 1, by Fourier series.
SQUARE_CENTRE = 0.0736713532815
CUBE_CENTRE = 0.0562128299

# Tables 3, 6 and 7 of Graham, Kuo, Nuyens, Scheichl and Sloan. For each (case, quantity, separable covariance) they
# give the mean and the half-width of its 95 % interval on these numbers of cells per side, and in the limit h -> 0.
_GRIDS = (33, 65, 129, "limit")
_ROWS = {
    (1, "outflow", True): [(1.314970, 3.5e-5), (1.315102, 4.1e-5), (1.315174, 4.2e-5), (1.315215, 1.2e-5)],
    (2, "outflow", True): [(1.097452, 2.3e-5), (1.099467, 2.7e-5), (1.100222, 4.6e-5), (1.100811, 1.1e-4)],
    (3, "outflow", True): [(1.000958, 2.7e-5), (1.011073, 2.0e-5), (1.015403, 2.5e-5), (1.018492, 1.9e-4)],
    (5, "outflow", True): [(1.022453, 8.6e-5), (1.045101, 1.1e-4), (1.055474, 6.8e-5), (1.062633, 3.1e-4)],
    (2, "breakthrough-time", True):
        [(1.307184, 3.7e-4), (1.304328, 5.1e-4), (1.303665, 3.7e-4), (1.302792, 3.6e-4)],
    (5, "breakthrough-time", True):
        [(1.572801, 9.8e-4), (1.533775, 1.3e-3), (1.516761, 1.6e-3), (1.507003, 1.2e-3)],
    (2, "outflow", False): [(1.118664, 3.5e-5), (1.125159, 2.7e-5), (1.128976, 5.2e-5), (1.134433, 3.2e-4)],
    (5, "outflow", False): [(1.001956, 1.1e-4), (1.035609, 8.0e-5), (1.059344, 1.1e-4), (1.092632, 2.9e-3)],
}  # fmt: skip
AQUIFER_TABLES = {row: dict(zip(_GRIDS, values, strict=True)) for row, values in _ROWS.items()}

# The mean of each study's quantity, against which its error bar is judged.
MEANS = {
    # Not independent: the longest runs of scripts/benchmark, whose errors are listed in docs/benchmark.md.
    "smooth-3d": 0.0815367,
    "smooth-3d-flow": 1.49754,
    "medium-3d": 0.0539728,
    "medium-3d-flow": 1.21707,
    "rough-3d": 0.0502464,
    "rough-3d-flow": 1.1097,
    # Not independent either: runs at a tolerance of 0.1.
    "heat-exchanger": 59.15,
    # Fitted to the paper's grids with a free order; docs/accuracy.md says why.
    "aquifer-2": 1.10060,
    "aquifer-5": AQUIFER_TABLES[5, "outflow", True]["limit"][0],
    "aquifer-2 Euclidean": AQUIFER_TABLES[2, "outflow", False]["limit"][0],
}
