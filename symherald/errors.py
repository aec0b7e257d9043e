"""The error that users can cause, and the one way it is worded."""

import reprlib


class SymheraldError(ValueError):
    """A request that symherald cannot serve: bad input, or input past a stated limit."""


def invalid(argument: str, rule: str, value: object, remedy: str) -> SymheraldError:
    """Build a one-line error that names the argument, the rule, the value and the remedy."""
    return SymheraldError(f"{argument} must {rule}, got {brief(value)}; {remedy}")


def brief(value: object) -> str:
    """A repr that fits in a one-line message, whatever the value's size."""
    printer = reprlib.Repr()
    printer.maxstring = printer.maxother = 70
    printer.maxtuple = printer.maxlist = 12
    try:
        return " ".join(printer.repr(value).split())
    except ValueError:  # Python declines to print an integer of thousands of digits.
        return "an enormous number"
