"""What the user writes, handed to the engines.

circuits.py  gates with symbols → an `Experiment` → its `Apparatus`, for any of the three engines
labels.py    its gates and detectors → the words and boxes of its diagram
"""
