"""Finds the sample that made a chunk fail, and words the error."""

from collections.abc import Callable, Sequence

from ..errors import FailedCall, SampleError

_MOST_CALLS, _MOST_INPUTS = 20, 8  # in a message


def first_failure(
    evaluate: Callable[[range, range], object] | None, points: range, shifts: range, error: Exception
) -> tuple[range, range, Exception]:
    """Narrow a failed chunk down by bisection to the first sample that fails on its own.

    Parameters
    ----------
    evaluate
        Evaluates the samples of some points and shifts again. None where that is not possible, as in a team.
    points, shifts, error
        The chunk, and what it raised.

    Returns
    -------
    points, shifts, error
        The smallest part that is known to fail, and what it raised.

    Examples
    --------
    >>> def evaluate(points, shifts):
    ...     if 5 in points and 2 in shifts:
    ...         raise ArithmeticError("no convergence")
    >>> first_failure(evaluate, range(8), range(4), ArithmeticError())
    (range(5, 6), range(2, 3), ArithmeticError('no convergence'))
    """
    if isinstance(error, SampleError) and error.row is not None:
        point, shift = divmod(error.row, len(shifts))
        return points[point : point + 1], shifts[shift : shift + 1], error
    while evaluate and len(points) * len(shifts) > 1 and not isinstance(error, SampleError):
        if len(points) > 1:
            halves = [(points[: len(points) // 2], shifts), (points[len(points) // 2 :], shifts)]
        else:
            halves = [(points, shifts[: len(shifts) // 2]), (points, shifts[len(shifts) // 2 :])]
        for half in halves:
            try:
                evaluate(*half)
            except Exception as again:
                (points, shifts), error = half, again
                break
        else:
            break
    return points, shifts, error


def failure_text(levels: str, replay: str, points: range, shifts: range, error: Exception) -> str:
    """Return the message that names a failed sample, its cause, and the command that evaluates it alone."""
    cause = str(error)
    if not isinstance(error, ArithmeticError | SampleError):
        cause = f"{type(error).__name__}: {cause}".rstrip(": ")
    if others := len(points) * len(shifts) - 1:
        cause += f"\nOr else one of the {others} after it did, which were evaluated with it."
    return (
        f"the sample at index {levels}, shift {shifts.start}, point {points.start} failed: {cause}\n"
        f"To replay it: {replay} --index {levels} --shift {shifts.start} --point {points.start}"
    )


def listed(calls: Sequence[FailedCall]) -> str:
    """Return the lines that give the index and the inputs of the calls of a simulator that kept failing."""
    lines = [f"{len(calls)} call(s) failed:"]
    for call in calls[:_MOST_CALLS]:
        inputs = " ".join(map(repr, call.inputs[:_MOST_INPUTS])) + " ..." * (len(call.inputs) > _MOST_INPUTS)
        seed = "" if call.seed is None else f", seed {call.seed}"
        lines.append(f"  index {','.join(map(str, call.index))}{seed}, inputs {inputs}")
    if len(calls) > _MOST_CALLS:
        lines.append(f"  and {len(calls) - _MOST_CALLS} more")
    return "\n".join(lines)
