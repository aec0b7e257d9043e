"""What several folders need of SymPy, in a time that an expression's size bounds.

| Stage | In | Out | File |
|---|---|---|---|
| list | | the names of the allowed functions | elementary.py |
| read | users' numbers, expressions and text | SymPy expressions | reading.py |
| multiply out | an expression | a fraction of integer polynomials | fractions.py |
| tidy | such a fraction | a short, factored expression | tidying.py |
| test for zero | an expression | its value at a sample point | zeros.py |
"""
