"""Moved to `gaussian`."""

from .gaussian import apply

__all__ = ["apply"]
