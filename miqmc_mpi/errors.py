"""The two ways in which a run can fail, and what a model may raise on the way there."""

from dataclasses import dataclass

MOST_FAILED_CALLS = 10  # then a simulator is taken to be broken, and the run stops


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


@dataclass(frozen=True)
class FailedCall:
    """A call of a simulator that failed in all its attempts. `key` and `tag` are those of `simulators.memory`."""

    key: str
    tag: int
    index: tuple[int, ...]
    inputs: list[float]  # as the simulator got them
    seed: int | None
    cause: str


class CallsFailed(SampleError):
    """A simulator's report of the calls that kept failing. The row and the cause are those of the first."""

    def __init__(self, row: int, calls: list[FailedCall]) -> None:
        super().__init__(row, calls[0].cause)
        self.calls = calls


class ChunkFailed(Exception):
    """Some calls of a chunk kept failing, in a run that goes on with its other chunks. The text names the first."""

    def __init__(self, text: str, calls: list[FailedCall]) -> None:
        super().__init__(text, calls)
        self.text, self.calls = text, calls
