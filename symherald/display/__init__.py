"""Plots and the notebook explorer, which need the optional dependencies."""
