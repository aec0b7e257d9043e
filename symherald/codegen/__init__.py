"""What every folder needs to write LaTeX, source code and displays.

| Stage | In | Out | File |
|---|---|---|---|
| escape | users' text and names | LaTeX in which they stay text | text.py |
| typeset | a SymPy expression | pieces of LaTeX, or plain text | typesetting.py |
| lay out | pieces and a width | lines, and whole documents | latex.py |
| translate | a SymPy expression | NumPy, JAX, C or Mathematica | syntax.py |
| render | a template and its values | text, or a Python function | rendering.py |
| draw | a circuit | a diagram | schematics.py |
| summarise | numbers | tables for a terminal or a notebook | summaries.py |

Only typesetting.py loads SymPy.
"""
