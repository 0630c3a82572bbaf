"""The two ways in which a run can fail, and what a model may raise on the way there."""


class InputError(ValueError):
    """The study, a file or the launch is wrong. The command exits with code 2.

    It is a ValueError, whose message names the key or the file, and the cause.

    Examples
    --------
    >>> import miqmc_mpi
    >>> try:
    ...     miqmc_mpi.run("smooth-3d", settings={"field.variance": -1})
    ... except miqmc_mpi.InputError as error:
    ...     print("field.variance" in str(error))
    True
    """


class RunError(RuntimeError):
    """A sample or a rank failed during the run, or the result file could no longer be written. The exit code is 1.

    It is a RuntimeError. For a sample, its message has the cause and the command that evaluates that sample alone.

    Examples
    --------
    >>> import miqmc_mpi
    >>> def simulator(index, inputs):
    ...     raise ArithmeticError("no convergence")
    >>> try:
    ...     miqmc_mpi.run({"model": {"function": simulator, "inputs": 1}})
    ... except miqmc_mpi.RunError as error:
    ...     print(str(error).splitlines()[0])
    the sample at index 0, shift 0, point 0 failed: ArithmeticError: no convergence
    """


class SampleError(Exception):
    """A model's report that the sample in `row` of its inputs failed.

    A `row` of None means that the model does not know which, and that the sampler should not search for it.
    """

    def __init__(self, row: int | None, cause: str) -> None:
        super().__init__(cause)
        self.row = row


class Interrupted(BaseException):
    """A model gave up a long solve because the run was asked to stop."""
