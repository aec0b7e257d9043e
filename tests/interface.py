"""A description of the public interface: every name, member and signature, and the flags.

``python -m tests.interface`` prints it, for the record of a new release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re

import symherald as sh
from symherald.cli import main

PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__", "__array__")


def parameters(function):
    """(name, kind, default) for each parameter; the default is its repr, or None if required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The parameters of each method of a class, and None for each attribute."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: None for field in fields if not field.name.startswith("_")}
    own = {name for base in kind.__mro__ if "symherald" in base.__module__ for name in vars(base)}
    for name in sorted(own):
        if name in PROTOCOLS or not name.startswith("_"):
            member = getattr(kind, name)
            found[name] = parameters(member) if callable(member) else None
    return found


def names(module=sh, prefix=""):
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= names(value, f"{name}.")
        elif inspect.isclass(value):
            found[prefix + name] = None
            found |= {f"{prefix}{name}.{key}": x for key, x in members(value).items()}
        else:
            found[prefix + name] = parameters(value)
    return found


def unexported():
    """The members of results that users hold, though they never name their classes."""
    vacuum, g = sh.GaussianState.vacuum(1), sh.figures.effective_squeezing()
    breeding = sh.breed([vacuum, vacuum])
    results = {"breed()": breeding, "breed().sample()": breeding.sample(2, g)}
    return {
        f"{name}.{key}": x for name, y in results.items() for key, x in members(type(y)).items()
    }


def help_of(*command):
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def flags():
    commands = re.findall(r"^    (\w+)", help_of(), re.MULTILINE)
    return {
        f"symherald {command}": sorted(
            set(re.findall(r"(?<=[\[ ])--?[a-z][a-z-]*", help_of(command)))
        )
        for command in commands
    }


if __name__ == "__main__":
    lines = (
        f" {json.dumps(key)}: {json.dumps(x)}"
        for key, x in (names() | unexported() | flags()).items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
