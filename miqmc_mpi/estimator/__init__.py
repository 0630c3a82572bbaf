"""The estimator: from the sums over the samples so far to the estimate, its error and the next round of samples.

The estimate of E[Q] is the sum, over a downward closed set of indices, of the mean of the mixed difference at each
(`indices.corners`). The data flow from `sums` through `statistics` and `assessment` to `planning`. Every number
that steers them is in `constants`. Nothing here knows of MPI, PDEs or files.
"""
