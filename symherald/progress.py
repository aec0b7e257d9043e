"""Progress bars, shown only to someone who is watching."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator

Advance = Callable[..., None]


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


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
