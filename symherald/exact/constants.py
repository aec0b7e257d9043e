"""The name under which version 1.1 pickled a long number."""

from .brackets import RealBracket

Constant = RealBracket
