"""Writing a file whole or not at all."""

import contextlib
import os
import shutil
import uuid
from pathlib import Path

from .errors import SymheraldError, invalid

PathLike = str | os.PathLike[str]


def as_path(path: PathLike, name: str = "path") -> Path:
    """``path`` with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise invalid(name, "name a file", path, "pass a string or a pathlib.Path")
    return Path(os.path.expanduser(path))


def check_destination(path: PathLike) -> None:
    """Refuse a path that is sure to fail, before time is spent on its contents."""
    target = as_path(path)
    if os.path.isdir(target) or not os.path.isdir(target.parent):
        raise invalid("the output", "be a file in a folder that exists", str(path), "correct it")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 ``text`` beside ``path``, then rename it, so a failure keeps the old file."""
    check_destination(path)
    target = as_path(path)
    try:
        if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
            target.write_text(text, encoding="utf-8")
        else:
            _replace(Path(os.path.realpath(target)), text)
    except OSError as error:
        raise SymheraldError(
            f"cannot write {str(path)!r}: {error.strerror or error}; any earlier file is unchanged"
        ) from error


def _replace(target: Path, text: str) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", newline="\n") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
