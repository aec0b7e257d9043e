"""The ratios as exact polynomials.

| Stage | In | Out | File |
|---|---|---|---|
| state the case | a pattern, and fixed values | a `Case` | cases.py, factors.py, values.py |
| count | a case | its terms, or a refusal | counting.py |
| derive | a case | a `ClosedForm` of integer polynomials | polynomials.py |
| the probability | a case | Δ and E, as sums of minors | minors.py |
| hand over | either | SymPy expressions | expressions.py |
| rank | a case | how many ratios are independent | independence.py |
| solve | equations | exact solutions | elimination.py |

output_sums.py plans the sums for several outputs, which kernels and exported source share.
Only values.py, expressions.py and elimination.py load SymPy.
"""
