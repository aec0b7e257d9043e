"""The ratios for other programs.

| Stage | In | Out | File |
|---|---|---|---|
| write terms | polynomials and numbers | pieces of LaTeX, with widths | polynomial_terms.py |
| tabulate | closed forms | tables whose lines fit | tables.py |
| define | closed forms | Mathematica | mathematica.py |
| unroll | a case | the recurrence as assignments | straight_line.py |
| export | those | NumPy, JAX, C, or a Python function | sources.py |
"""
