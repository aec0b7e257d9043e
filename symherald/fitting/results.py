"""`Fit` is in fits.py."""

from .fits import Fit

__all__ = ["Fit"]
