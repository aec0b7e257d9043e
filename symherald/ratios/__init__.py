"""The ratios c_n/c_nT of Su, Myers and Sabapathy (arXiv:1902.02323), and their several outputs.

With H_n̄(g, C) the n̄-th derivative of exp(½ uᵀC u + gᵀu) at u = 0, the paper's ratio is
√(n!/n_T!) · [tⁿ] H_n̄(μ + t·1, F*). Everything here is that one formula, in some arithmetic.

| Stage | In | Out | File |
|---|---|---|---|
| derive | a pattern, and fixed values | `Ratios`, `MultimodeCoefficients` | closed_forms.py |
| tabulate | several patterns | LaTeX or Mathematica | documents.py |
| any counts | symbols for the counts | a finite sum | general_forms.py |
| evaluate | a pattern, then μ and f | numbers and Jacobians | kernels.py |
| solve | a core | the μ and f that herald it | solutions.py |

They rest on algebra/ (integer polynomials), export/ (LaTeX and source) and numerics/ (compiled
loops). Making a table loads no SymPy, SciPy or numba.
"""
