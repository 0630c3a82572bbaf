"""The contestants that miqmc runs itself: its methods as they come, or as the paper has them."""

import logging
import math
from unittest import mock

import miqmc_mpi
from miqmc_mpi.catalogue.problem import Machine, build_problem
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.fields.karhunen_loeve import separable


def runner(source, changes, settings, all_terms):
    """Return a function from a tolerance to a run's record. With `all_terms`, every grid gets the whole field."""
    logging.disable(logging.WARNING)
    if all_terms:
        mock.patch.object(separable, "ResolvedModes", lambda field: field).start()

    problem = build_problem(read_study(source, changes | settings), Machine())
    untruncated = not problem.fields["field"].first.truncated

    def run(tolerance):
        result = miqmc_mpi.run(source, settings=changes | settings | {"estimator.tolerance": tolerance})
        ((name, estimate),) = result.quantities.items()
        return {
            "finished": result.converged,
            "seconds": result.seconds,
            "sampling": math.fsum(result.timing.sampling),
            "untruncated": untruncated,
            "mean": estimate.mean,
            "noise": estimate.standard_error,
            "bias": estimate.bias,
            "terms": [(row.index, row.mean[name]) for row in result.indices],
        }

    return run
