"""Finding and rendering the Jinja2 templates, and running the Python that they make."""

import functools
import inspect
import linecache
import traceback
from collections.abc import Callable
from pathlib import Path

import jinja2
from numpy.typing import ArrayLike

from ..arguments import Array, finite
from ..errors import SymheraldError, invalid
from ..files import PathLike, as_path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel has the templates inside the package; a checkout has them beside it.
_BUILT_IN = next(
    folder
    for folder in (_PACKAGE / "templates", _PACKAGE.parent / "templates")
    if (folder / "latex").is_dir()
)


def render(name: str, folder: PathLike | None, /, **context: object) -> str:
    """Render template ``name``, such as "latex/equation.tex.j2", preferring one in ``folder``."""
    environment = _built_in() if folder is None else _overridden(folder)
    try:
        return environment.get_template(name).render(context)
    except Exception as error:  # A template is a program, and can fail as any program can.
        if folder is None or isinstance(error, SymheraldError):
            raise
        raise SymheraldError(
            f"template {_place(error) or name}: {_reason(error)}; correct the template"
        ) from error


class ScalarFunction:
    """A generated function that can be pickled, with its ``source`` visible in tracebacks."""

    def __init__(self, source: str, name: str = "ratios") -> None:
        self.source, self._name = source, name
        filename = f"<symherald {name} {hash(source):x}>"
        linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
        namespace: dict[str, Callable[..., Array]] = {}
        exec(compile(source, filename, "exec"), namespace)
        self._function = namespace[name]
        self.__signature__ = inspect.signature(self._function)

    def __call__(self, /, *args: ArrayLike, **kwargs: ArrayLike) -> Array:
        try:
            given = self.__signature__.bind(*args, **kwargs).arguments
            return self._function(*(finite(name, value) for name, value in given.items()))
        except SymheraldError:
            raise
        except (TypeError, ValueError) as error:
            call = f"{self._name}{self.__signature__}"
            raise SymheraldError(f"cannot call {call}: {error}") from error

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return ScalarFunction, (self.source, self._name)

    def __repr__(self) -> str:
        return f"<function {self._name}{self.__signature__}>"


def _place(error: Exception) -> str | None:
    """The innermost line of a template in the traceback, where Jinja2 has entered them."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [f"{f.filename}, line {f.lineno}" for f in frames if f.filename.endswith(".j2")]
    return places[-1] if places else None


def _reason(error: Exception) -> str:
    if isinstance(error, jinja2.TemplateNotFound):
        return f"there is no template {error.name!r}"
    if isinstance(error, UnicodeDecodeError):
        return "it is not saved as UTF-8"
    message = " ".join(str(error).split())
    if isinstance(error, jinja2.TemplateError):
        return message
    return f"{type(error).__name__}: {message}"


@functools.cache
def _built_in() -> jinja2.Environment:
    return _environment(jinja2.FileSystemLoader(_BUILT_IN))


def _overridden(folder: PathLike) -> jinja2.Environment:
    path = as_path(folder, "templates")
    if not any(path.glob("*.j2")) and not any(path.glob("*/*.j2")):
        raise invalid(
            "templates", "be a folder with .j2 files", str(folder), f"copy some from {_BUILT_IN}"
        )
    flat = jinja2.FileSystemLoader(path, encoding="utf-8-sig")
    by_name = jinja2.PrefixLoader({"latex": flat, "kernels": flat})
    return _environment(jinja2.ChoiceLoader([flat, by_name, jinja2.FileSystemLoader(_BUILT_IN)]))


def _environment(loader: jinja2.BaseLoader) -> jinja2.Environment:
    # Braces belong to LaTeX and C, so the templates use << value >> and <% statement %>.
    return jinja2.Environment(
        loader=loader,
        variable_start_string="<<",
        variable_end_string=">>",
        block_start_string="<%",
        block_end_string="%>",
        comment_start_string="<#",
        comment_end_string="#>",
        optimized=False,  # Folding constants costs more than it saves.
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
