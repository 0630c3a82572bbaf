"""The contestants that miqmc runs itself: its methods as they come, or as the paper has them."""

import logging
import math
from unittest import mock

import miqmc_mpi
from miqmc_mpi.fields.karhunen_loeve import separable


def runner(study, settings, all_terms):
    """Return a function from a tolerance to a run's record. With `all_terms`, every grid gets the whole field."""
    logging.disable(logging.WARNING)
    if all_terms:
        mock.patch.object(separable, "ResolvedModes", lambda field: field).start()

    def run(tolerance):
        result = miqmc_mpi.run(study, settings=settings | {"estimator.tolerance": tolerance})
        ((name, estimate),) = result.quantities.items()
        return {
            "finished": result.converged,
            "seconds": result.seconds,
            "sampling": math.fsum(result.timing.sampling),
            "mean": estimate.mean,
            "noise": estimate.standard_error,
            "bias": estimate.bias,
            "terms": [(row.index, row.mean[name]) for row in result.indices],
        }

    return run
