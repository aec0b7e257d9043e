"""What every folder needs to write LaTeX, source code and displays.

LaTeX:

    text.py         users' text and names → LaTeX in which they stay text
    typesetting.py  a SymPy expression → pieces of LaTeX, or plain text; it alone loads SymPy
    latex.py        pieces and a width → lines, and whole documents

Source code and templates:

    syntax.py       a SymPy expression → NumPy, JAX, C or Mathematica
    rendering.py    a template and its values → text, or a Python function

Displays:

    schematics.py   gates and detectors → a diagram, and its SVG
    summaries.py    numbers → kets and tables for a terminal or a notebook
"""
