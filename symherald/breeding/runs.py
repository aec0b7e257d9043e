"""`Runs` is in networks.py."""

from .networks import Runs

__all__ = ["Runs"]
