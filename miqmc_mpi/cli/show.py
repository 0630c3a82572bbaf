import argparse
import logging

from ..parallel import launch
from ..results.file import read
from .main import say


def main(arguments: argparse.Namespace) -> int:
    result, _ = read(arguments.file)
    for warning in result.warnings if launch.speaks() else ():
        logging.warning(warning)
    say(result.to_json() if arguments.json else str(result))
    return 0
