"""`Accepted`, which is in `records`."""

from .records import Accepted

__all__ = ["Accepted"]
