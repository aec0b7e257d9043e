"""`frontier` and `Frontier`, which are in `designing`."""

from .designing import Frontier, frontier

__all__ = ["Frontier", "frontier"]
