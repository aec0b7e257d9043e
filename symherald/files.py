"""Writing a file whole or not at all."""

import contextlib
import os
import shutil
import stat
import sys
import uuid
from pathlib import Path

from .errors import SymheraldError, invalid

PathLike = str | os.PathLike[str]

_MOST_LINKS = 40


def as_path(path: PathLike, name: str = "path") -> Path:
    """``path`` with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise invalid(name, "name a file", path, "pass a string or a pathlib.Path")
    return Path(os.path.expanduser(path))


def check_destination(path: PathLike) -> None:
    """Refuse a path that is sure to fail, before time is spent on its contents."""
    target = as_path(path)
    names_a_folder = os.path.basename(path) in ("", ".", "..") or os.path.isdir(target)
    if names_a_folder or not os.path.isdir(target.parent):
        raise invalid("the output", "be a file in a folder that exists", str(path), "correct it")
    if _is_stream(target):
        return
    if os.path.exists(target) and _is_read_only(target):
        raise invalid("the output", "not be read-only", str(path), "choose another file")
    if not os.access(os.path.dirname(os.path.realpath(target)), os.W_OK):
        raise invalid("the output", "be in a writable folder", str(path), "choose another folder")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 ``text`` beside ``path``, then rename it, so a failure keeps the old file."""
    check_destination(path)
    target = as_path(path)
    data = utf8(text)
    try:
        if _is_stream(target):
            _send(target, data)
        else:
            _replace(Path(os.path.realpath(target)), data)
    except OSError as error:
        raise SymheraldError(
            f"cannot write {str(path)!r}: {error.strerror or error}; any earlier file is unchanged"
        ) from error


def utf8(text: str) -> bytes:
    """``text`` encoded. That fails only for the bytes of an argument that Python could not read."""
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        nearby = text[max(error.start - 10, 0) : error.end + 10]
        raise invalid("text", "be valid Unicode", nearby, "check its encoding") from None


def _is_read_only(target: Path) -> bool:
    """The mode is read too, since an administrator has access to anything."""
    anyone_writes = target.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
    return not anyone_writes or not os.access(target, os.W_OK)


def _is_stream(target: Path) -> bool:
    """Whether this is a pipe, a device or an open descriptor, none of which may be replaced."""
    is_special = os.path.exists(target) and not os.path.isfile(target)
    return is_special or _descriptor(target) is not None


def _descriptor(target: Path) -> int | None:
    """The descriptor of this process that a path such as /dev/stdout leads to, if any."""
    descriptors = os.path.realpath("/dev/fd")
    for _ in range(_MOST_LINKS):
        if target.name.isdecimal() and os.path.realpath(target.parent) == descriptors:
            return int(target.name)
        if not os.path.islink(target):
            break
        target = target.parent / target.readlink()
    return None


def _send(target: Path, data: bytes) -> None:
    """Write where the stream stands. Opening a descriptor's file anew would empty it."""
    descriptor = _descriptor(target)
    if descriptor is not None and sys.stdout is not None:
        sys.stdout.flush()
    with open(target if descriptor is None else os.dup(descriptor), "wb") as stream:
        stream.write(data)


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
