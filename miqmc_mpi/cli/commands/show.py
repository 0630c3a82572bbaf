"""`miqmc show` prints a result file, or some quantiles and probabilities from it."""

import argparse
import logging

from ...errors import InputError
from ...parallel import launch
from ...results.file import read
from ...results.table import spread_table
from ..printing import say


def main(arguments: argparse.Namespace) -> int:
    result, _ = read(arguments.file)
    for warning in result.warnings if launch.is_first_rank() else ():
        logging.warning(warning)
    if not (arguments.quantile or arguments.above):
        say(result.to_json() if arguments.json else str(result))
    elif arguments.json:
        raise InputError("--quantile and --above do not go with --json")
    elif not result.distributions:
        raise InputError(f"--quantile and --above need distributions, and {arguments.file} has none")
    else:
        say(spread_table(result.distributions, arguments.quantile, arguments.above))
    return 0
