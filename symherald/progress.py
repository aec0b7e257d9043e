"""Progress bars and notices, shown only to someone who is watching."""

import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Iterator

Advance = Callable[..., None]


def _leads_to_notebook(stream: object) -> bool:
    return type(stream).__module__.startswith("ipykernel")


def _watched() -> bool:
    """Whether standard error leads to a terminal or a notebook."""
    if _leads_to_notebook(sys.stderr):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # It is missing, closed, or a logger's stand-in.
        return False


@functools.cache
def notice(line: str) -> None:
    """Show a line once, above any bar. The workers of a pool would repeat it, and keep quiet."""
    import multiprocessing

    if _watched() and multiprocessing.parent_process() is None:
        from tqdm import tqdm

        # A notebook shows standard error in red, as if something had gone wrong.
        stream = sys.stdout if _leads_to_notebook(sys.stdout) else sys.stderr
        tqdm.write(line, file=stream)
        stream.flush()


@contextlib.contextmanager
def progress_bar(
    label: str, total: int | None, unit: str, *, show: bool | None = None
) -> Iterator[Advance]:
    """Yield ``advance(steps, note=None)``. By default a terminal or a notebook gets a bar."""
    if not (_watched() if show is None else show):
        yield lambda steps, note=None: None
        return
    with warnings.catch_warnings():  # Without ipywidgets tqdm warns, then falls back to text.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    with tqdm(
        desc=label, total=total, unit=f" {unit}", leave=False, delay=0 if show else 0.5
    ) as bar:

        def advance(steps: int, note: str | None = None) -> None:
            if note is not None:
                bar.set_postfix_str(note, refresh=False)
            bar.update(steps)

        yield advance
