"""Standard output and standard error, whatever their encoding and wherever they lead."""

import contextlib
import os
import sys
import unicodedata
from typing import TextIO

from ..errors import SymheraldError
from ..files import utf8, write_text

_SIGNS = {"−": "-", "×": "x", "…": "...", "√": "sqrt", "⟨": "<", "⟩": ">", "≥": ">=", "≤": "<="}


def write(text: str, output: str | None = None) -> None:
    """Write to the file ``output``, or to standard output. All but a terminal get UTF-8."""
    if output is not None:
        return write_text(output, text)
    stream, data = sys.stdout, utf8(text)
    if stream is None:
        raise SymheraldError("standard output is closed; name a file with -o")
    try:
        if stream.isatty() or not hasattr(stream, "buffer"):
            stream.write(_legible(text, stream))
        else:
            stream.flush()
            while data:  # An unbuffered stream may take only a part.
                data = data[stream.buffer.write(data) :]
        stream.flush()
    except OSError as error:
        _discard(stream)
        raise SymheraldError(
            f"cannot write to standard output: {error.strerror or error}; it is incomplete"
        ) from error


def complain(line: str) -> None:
    """Write a line to standard error, if that can be done."""
    if sys.stderr is not None:
        try:
            print(_legible(line, sys.stderr), file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Drop what is still buffered, or Python would try again at exit and report that too."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _legible(text: str, stream: TextIO) -> str:
    """``text`` with the characters that the stream lacks spelt out: θ becomes theta."""
    encoding = stream.encoding or "utf-8"
    lacking = [character for character in set(text) if not character.encode(encoding, "ignore")]
    return text.translate({ord(character): _spelt(character) for character in lacking})


def _spelt(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1].lower().replace("lamda", "lambda")
        return letter.capitalize() if character.isupper() else letter
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (unaccented or character.encode("ascii", "backslashreplace")).decode()
