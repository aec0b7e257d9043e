"""The reference: every public name with its signature and docstring."""

import ast
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from types import FunctionType, MethodType, ModuleType

import symherald
from symherald.caching import cached_property

_OPENINGS = {
    "functions": "# Functions",
    "classes": "# Classes",
    "results": "# Other results\n\nFunctions and methods return these. You need not import them.",
}
_IMPORTS = "The examples follow ``import numpy as np, sympy, symherald as sh``."
_MEMBER_TYPES = FunctionType, MethodType, property, cached_property
_WIDTH = 88
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
_USED_NAME = re.compile(r"(?<![\w.])\w+(?=[(.])")
_QUOTED_NAME = re.compile(r"(?<![`\[])`([\w.]+)`(?!`)")


def pages() -> dict[str, str]:
    """The text at each address: functions, classes, each public module, and what those return."""
    public = _exports(symherald)
    modules = {name: value for name, value in public.items() if inspect.ismodule(value)}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    functions = {name: public[name] for name in public if name not in modules | classes}
    groups = {"functions": functions, "classes": classes}
    groups |= {name: _exports(module, f"{name}.") for name, module in modules.items()}
    groups["results"] = _returned([value for group in groups.values() for value in group.values()])
    openings = _OPENINGS | {
        name: f"# sh.{name}\n\n{_prose(module.__doc__)}" for name, module in modules.items()
    }
    links = {name: f"{page}.md#{name}" for page, group in groups.items() for name in group}
    texts = {}
    for page, group in groups.items():
        text = "\n\n".join([openings[page], _IMPORTS, *_entries(group)])
        qualified = _qualified(text, [*group, *public] if page in modules else [*public])
        texts[f"reference/{page}.md"] = _linked(qualified, links)
    return texts


def _exports(module: ModuleType, prefix: str = "") -> dict[str, object]:
    return {prefix + name: getattr(module, name) for name in sorted(module.__all__)}


def _returned(exported: list[object]) -> dict[str, object]:
    """The classes of the package that these hand out, directly or in turn, and that lack a page."""
    found = list(exported)
    for value in found:
        members = _members(value).values() if inspect.isclass(value) else [value]
        annotations = [_annotation(member) for member in members]
        annotations += _fields(value).values()
        namespace = vars(inspect.getmodule(value))
        for word in re.findall(r"\w+", str(annotations)):
            kind = namespace.get(word)
            if _is_ours(kind) and not word.startswith("_") and kind not in found:
                found.append(kind)
    return dict(sorted((kind.__name__, kind) for kind in found[len(exported) :]))


def _is_ours(kind: object) -> bool:
    return inspect.isclass(kind) and kind.__module__.startswith("symherald")


def _annotation(member: object) -> object:
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return inspect.signature(function).return_annotation


def _entries(group: dict[str, object]) -> Iterator[str]:
    for name, value in group.items():
        yield f"## `{name}` {{#{name}}}"
        docstring = inspect.getdoc(value)
        # A class that users call shows that in its docstring. The package makes the others.
        if not inspect.isclass(value) or f"{name}(" in docstring:
            yield _signature(f"sh.{name}", value)
        yield _prose(docstring)
        if inspect.isclass(value):
            yield from _class_entries(name, value)


def _class_entries(owner: str, kind: type) -> Iterator[str]:
    if fields := _fields(kind):
        yield "Attributes: " + ", ".join(f"``{name}``" for name in fields) + "."
    for name, docstring in _attribute_docstrings(kind):
        if name in fields:
            yield f"### `{owner}.{name}` {{#{owner}.{name}}}"
            yield _prose(docstring)
    for name, member in _members(kind).items():
        yield f"### `{owner}.{name}` {{#{owner}.{name.strip('_')}}}"
        if callable(member):
            yield _signature(name, member)
        yield _prose(inspect.getdoc(member))


def _fields(kind: object) -> dict[str, object]:
    """The public attributes that a class annotates, with their types."""
    annotations = inspect.get_annotations(kind) if inspect.isclass(kind) else {}
    return {name: annotations[name] for name in annotations if not name.startswith("_")}


def _members(kind: type) -> dict[str, object]:
    """The public methods and properties that have docstrings, with those of base classes."""
    members = {}
    for name in itertools.chain(*(vars(base) for base in kind.__mro__ if _is_ours(base))):
        member = getattr(kind, name, None)
        is_public = name == "__call__" or not name.startswith("_")
        if is_public and isinstance(member, _MEMBER_TYPES) and _has_docstring(member):
            members[name] = member
    return members


def _has_docstring(member: object) -> bool:
    """A ``__call__`` without one would inherit that of `type`."""
    return inspect.getdoc(member) not in (None, inspect.getdoc(type.__call__))


def _attribute_docstrings(kind: type) -> Iterator[tuple[str, str]]:
    """The strings that follow annotated names in a class, which Python does not keep."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
    for statement, following in itertools.pairwise(definition.body):
        match statement, following:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                yield name, inspect.cleandoc(text)


def _signature(call: str, function: object) -> str:
    """Names and defaults. The annotations are left out, since they name internal types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    text = f"{call}{inspect.Signature(parameters)}"
    wrapped = textwrap.fill(text, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"```{{.python .no-copy}}\n{wrapped}\n```"


def _prose(docstring: str | None) -> str:
    """A docstring as Markdown, in which a star is a conjugate and never emphasis."""
    fenced = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", docstring or "")
    pieces = re.split(r"(^```(?s:.*?)^```$|^    .*|`+[^`]+`+)", fenced, flags=re.MULTILINE)
    pieces[::2] = [re.sub(r"[*_\[]", r"\\\g<0>", text) for text in pieces[::2]]
    return "".join(pieces)


def _qualified(page: str, names: list[str]) -> str:
    """Examples as a user types them. A docstring's stand inside their module, with bare names."""
    full = {name.rpartition(".")[2]: f"sh.{name}" for name in reversed(names)}

    def qualify(example: re.Match[str]) -> str:
        own = re.findall(r"^>>> ([\w, ]+) = ", example[0], re.MULTILINE)
        known = {name: full[name] for name in full.keys() - set(re.findall(r"\w+", " ".join(own)))}
        return "\n".join(
            _USED_NAME.sub(lambda name: known.get(name[0], name[0]), line)
            if line.startswith((">>> ", "... "))
            else line
            for line in example[0].splitlines()
        )

    return _EXAMPLE.sub(qualify, page)


def _linked(page: str, links: dict[str, str]) -> str:
    """Link each public name that stands in single backquotes, outside the headings."""

    def link(quoted: re.Match[str]) -> str:
        name = quoted[1].removeprefix("symherald.").removeprefix("sh.")
        return f"[{quoted[0]}]({links[name]})" if name in links else quoted[0]

    lines = page.splitlines()
    return "\n".join(
        line if line.startswith("#") else _QUOTED_NAME.sub(link, line) for line in lines
    )
