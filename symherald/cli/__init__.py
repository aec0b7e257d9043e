"""The ``symherald`` command, whose `main` parses, calls and prints.

Its stages:

    commands.py  the arguments → a call of the package → text or a saved design
    streams.py   text → a file, a pipe or a terminal, whatever its encoding
"""

from collections.abc import Sequence

from ..errors import SymheraldError
from ..files import check_destination
from . import commands, streams


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 2 for an error of the user's, or 130 if interrupted."""
    try:
        options = vars(commands.parser().parse_args(arguments))
        run, output = options.pop("run"), options.pop("output")
        output = None if output == "-" else output
        if output is not None:
            check_destination(output)
        run(output, **{name: value for name, value in options.items() if value is not None})
    except SymheraldError as error:
        if isinstance(error.__cause__, BrokenPipeError):  # The reader, such as head, had enough.
            return 0
        streams.complain(f"symherald: error: {' '.join(str(error).split())}")
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
