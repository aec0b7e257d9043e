"""These are in `pacing`."""

from .pacing import cores, in_threads

__all__ = ["cores", "in_threads"]
