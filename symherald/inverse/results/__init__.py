"""Designs, their reports and their files."""

from ... import moved

__getattr__ = moved.forwarding(__name__)
