"""The parts of the error that the samples' scatter does not show: the bias, and values not yet seen."""
