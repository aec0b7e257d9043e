"""`fit` is in fits.py."""

from .fits import fit

__all__ = ["fit"]
