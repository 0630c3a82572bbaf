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
    if arguments.quantile or arguments.above:
        if arguments.json or not result.distributions:
            why = (
                "do not go with --json"
                if arguments.json
                else f"need distributions, and {arguments.file} has none"
            )
            raise InputError(f"--quantile and --above {why}")
        say(spread_table(result.distributions, arguments.quantile, arguments.above))
        return 0
    say(result.to_json() if arguments.json else str(result))
    return 0
