"""The one loop behind every method: rank 0 plans, all ranks sample, and the sums come back."""

import os
from collections.abc import Sequence
from contextlib import ExitStack

from ..estimator.indices import Index
from ..parallel.execution import Executor
from ..parallel.signals import catching_stops
from ..parallel.world import World
from ..results.result import Result
from .leader import Leader, log
from .problem import Problem
from .progress import Progress


def estimate(
    problem: Problem,
    world: World,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
    fixed_rounds: Sequence[dict[Index, int]] | None = None,
) -> Result:
    """Collective. Every rank returns the same result, or raises the same error.

    `fixed_rounds` takes the place of the planner, for measurements.
    """
    leader: Leader

    def begin() -> None:
        nonlocal leader
        checkpoints, display = None, Progress() if progress else None
        if out is not None:
            from .checkpoints import Checkpoints

            checkpoints = Checkpoints(out, problem, overwrite)
            cleanup.callback(checkpoints.output.close)
            if not checkpoints.output.is_locked:
                log.warning(
                    f"{out}: this file system has no locks, so a second run on the file would go unnoticed"
                )
        if display:
            cleanup.callback(display.close)
        leader = Leader(problem, checkpoints, display, fixed_rounds)

    with catching_stops(), ExitStack() as cleanup:
        cleanup.callback(problem.sampler.destroy)
        world.on_root(begin)
        executor = Executor(world, problem.sampler)
        while batch := world.on_root(lambda: leader.next_batch()):
            tally, times = executor.run(batch), executor.times()
            if world.rank == 0:
                leader.record(tally, times)
        return world.on_root(lambda: leader.finish())
