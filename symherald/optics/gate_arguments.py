"""Moved to `gates`."""

from .gates import checked

__all__ = ["checked"]
