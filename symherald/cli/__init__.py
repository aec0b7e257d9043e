"""The ``symherald`` command: parse, call, print."""

from collections.abc import Sequence

import symherald as sh

from ..files import check_destination
from . import streams
from .commands import Parser, register_designs, register_tables


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 2 for an error of the user's, or 130 if interrupted."""
    try:
        options = vars(_parser().parse_args(arguments))
        run, output = options.pop("run"), options.pop("output")
        output = None if output == "-" else output
        if output is not None:
            check_destination(output)
        run(output, **{name: value for name, value in options.items() if value is not None})
    except sh.SymheraldError as error:
        if isinstance(error.__cause__, BrokenPipeError):  # The reader, such as head, had enough.
            return 0
        streams.complain(f"symherald: error: {' '.join(str(error).split())}")
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> Parser:
    parser = Parser(prog="symherald", description="Closed forms and circuits for heralded states.")
    parser.add_argument("--version", action="version", version=f"symherald {sh.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    register_tables(commands)
    register_designs(commands)
    return parser
