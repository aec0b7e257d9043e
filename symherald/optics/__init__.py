"""Gaussian states, heralding, Wigner functions and circuits."""
