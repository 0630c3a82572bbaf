"""The two ways in which a run can fail, and what a model may raise on the way there."""


class InputError(ValueError):
    """The study, a file or the launch is wrong. The command exits with code 2."""


class RunError(RuntimeError):
    """A sample or a rank failed during the run. The command exits with code 1."""


class SampleError(Exception):
    """A model knows which row of its inputs failed, or with None that it is not worth a search."""

    def __init__(self, row: int | None, cause: str) -> None:
        super().__init__(cause)
        self.row = row


class Interrupted(BaseException):
    """A model gave up a long solve because the run was asked to stop."""
