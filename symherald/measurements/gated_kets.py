"""Moved to `kets`."""

from .kets import TAIL, radius

__all__ = ["TAIL", "radius"]
