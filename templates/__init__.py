"""Jinja2 templates, installed as ``symherald.templates``."""
