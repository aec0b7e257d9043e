"""The stated limits. Work is estimated and compared with them before anything is allocated."""

import math

from .errors import SymheraldError

PHOTONS = 10_000
DETECTORS = 256
MODES = 256
NOISY_SETTINGS = 20
AT_LEAST = 200
ARRAY = 1_000_000
QUADRATURE = 1e7
TERMS = 5_000_000
EXACT_TERMS = 2_000
FORMULA_TERMS = 3_000
EXACT_SIZE = 2_000_000
TAPE_STEPS = 2_000_000
TABLES = 2_000
GENERAL_DETECTORS = 24
KERNEL_OUTPUTS = 30
VALUE_CHARACTERS = 500
VALUE_TERMS = 200
EXPORTED_POINTS = 20_000
EXPORTED_PHOTONS = 170
AMPLITUDES = 2**22
CUTOFF = 100_000
MOMENT = 200
UHLMANN_STATES = 2_500
DESIGN_PHOTONS = 100
DESIGN_POINTS = 2_000_000
DESIGN_PATTERNS = 500
DESIGN_OUTCOMES = 20_000
DESIGN_STARTS = 1_000_000
FILE_BYTES = 2**28
DIGITS = 10_000
SQUEEZING_DB = 60.0
AMPLITUDE = 1e6
BYTES = 4 * 2**30
SECONDS = 600

TOLERANCE = 1e-10
"""The error, in the 2-norm of a normalised result, that checked routes never exceed."""

SAFE_PHOTONS = 16
"""Kernels use plain doubles up to this many photons; ``benchmarks/accuracy.py`` measures it."""


def afford(work: str, remedy: str, *, size: float = 0, nanoseconds: float = 0) -> None:
    """Refuse ``work`` if its estimated ``size`` in bytes or its running time is past the limit."""
    if size > BYTES:
        raise SymheraldError(
            f"{work} needs about {_rounded_up(size, 2**30)} GiB, past the memory limit of "
            f"{BYTES // 2**30} GiB; {remedy}"
        )
    if nanoseconds > SECONDS * 10**9:
        raise SymheraldError(
            f"{work} would take about {_rounded_up(nanoseconds, 10**9)} s, past the time limit of "
            f"{SECONDS} s; {remedy}"
        )


def _rounded_up(number: float, unit: int) -> str:
    """So many units, never shown as equal to a limit that they exceed."""
    if number < 10 * unit:
        return f"{math.ceil(10 * number / unit) / 10:g}"
    return amount(-(-number // unit))


def amount(number: float) -> str:
    """A count for a message: with separators, or as a power of ten when it is huge."""
    if not number < math.inf:
        return "10^308"
    return f"{int(number):,}" if number < 10**15 else f"10^{int(math.log10(number))}"
