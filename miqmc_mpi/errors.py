"""The two ways in which a run can fail."""


class InputError(ValueError):
    """The study, a file or the launch is wrong. The command exits with code 2."""


class RunError(RuntimeError):
    """A sample or a rank failed during the run. The command exits with code 1."""
