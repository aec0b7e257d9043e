"""Exact closed forms."""
