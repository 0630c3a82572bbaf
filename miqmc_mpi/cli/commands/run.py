"""`miqmc run` runs a study. Exit code 3 means that it stopped short of the tolerance."""

import argparse

from ...parallel.signals import catching_stops
from ..arguments import settings_of
from ..printing import say


def main(arguments: argparse.Namespace) -> int:
    with catching_stops():  # from the start, since SIGUSR1 would otherwise kill the process
        from ...api import run

        saving = {"out": arguments.out, "overwrite": arguments.overwrite}
        result = run(arguments.study, settings=settings_of(arguments), progress=not arguments.quiet, **saving)
        say(result.to_json() if arguments.json else str(result))
    return 0 if result.converged else 3
