"""The former home of these classes."""

from .single_expressions import Bracket, RealBracket

__all__ = ["Bracket", "RealBracket"]
