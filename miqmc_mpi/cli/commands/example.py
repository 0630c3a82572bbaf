"""`miqmc example` lists the shipped studies, or prints one."""

import argparse

from ...errors import InputError
from ...study.examples import example_names, example_text
from ...study.text import suggestion
from ..printing import say


def main(arguments: argparse.Namespace) -> int:
    names = example_names()
    if arguments.name is None:
        width = max(map(len, names))
        say("\n".join(f"{name:{width}}  {example_text(name).splitlines()[0].lstrip('# ')}" for name in names))
    elif arguments.name.lower() in names:
        say(example_text(arguments.name.lower()).rstrip())
    else:
        raise InputError(f"{arguments.name}: no such example; {suggestion(arguments.name, names)}")
    return 0
