"""What every command shares: its parser, and where its text goes."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from ..errors import SymheraldError
from ..files import write_text
from . import streams

AddArgument = Callable[..., argparse.Action]
Commands = argparse._SubParsersAction

TO_FILE = "write here instead of to standard output"


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that "-1,2" is a value, to be judged as one, and not an unknown option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise SymheraldError(f"{message}; see '{self.prog} --help'")

    def _print_message(self, message: str, file: object = None) -> None:
        streams.write(message)  # argparse would hide a failure to write the help.


def add_command(
    commands: Commands, name: str, run: Callable[..., None], summary: str, output: str = TO_FILE
) -> AddArgument:
    """Add a command that calls ``run(output, **options)``, and return how to add its options."""
    child = commands.add_parser(name, help=summary, description=summary)
    child.set_defaults(run=run)
    child.add_argument("-o", "--output", metavar="FILE", help=output)
    return child.add_argument


def emit(text: str, output: str | None) -> None:
    """Write to the file ``output``, or to standard output."""
    if output is None:
        streams.write(text)
    else:
        write_text(output, text)
