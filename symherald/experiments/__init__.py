"""Experiments as the user writes them, handed to the engines.

Its stages:

    circuits.py  gates with symbols → an `Experiment` → its `Apparatus`, for any engine
    labels.py    its gates and detectors → the words and boxes of its diagram
"""
