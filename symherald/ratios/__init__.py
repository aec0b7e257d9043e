"""The coefficients of heralded states, as Su, Myers and Sabapathy give them (arXiv:1902.02323).

With H_n̄(g, C) the n̄-th derivative of exp(½ uᵀC u + gᵀu) at u = 0, Eq. (70) of that paper is
c_n/c_nT = √(n!/n_T!) · [tⁿ] H_n̄(μ + t·1, F*). All here is that formula, in some arithmetic.

What users call:

    closed_forms.py      `derive`: a pattern and fixed values → `Ratios`, `MultimodeCoefficients`
    documents.py         `table`, `appendix`: several patterns → LaTeX or Mathematica
    general_forms.py     `general_ratio`: symbols for the counts → a finite sum
    kernels.py           `kernel`, `coefficients`: a pattern, then μ and f → numbers and Jacobians
    solutions.py         `Ratios.solve`: a core → the μ and f that herald it

Exact polynomials. A table whose fixed values are numbers loads no SymPy, SciPy or numba:

    factors.py           the variables, roots and numbers of which a term is made
    values.py            a user's expression → a polynomial in such factors
    cases.py             a pattern and fixed values → a `Case`
    polynomials.py       a case → the number of its terms, and then its `ClosedForm`
    expressions.py       such a polynomial → a SymPy expression
    minors.py            a case → the probability, with its Δ and E as sums of minors
    independence.py      a case → how many ratios are independent

For other programs:

    polynomial_terms.py  polynomials and numbers → pieces of LaTeX, with their widths
    tables.py            closed forms → tables whose lines fit
    mathematica.py       closed forms → definitions
    sources.py           a case → the recurrence unrolled, for NumPy, JAX or C

Numbers:

    output_sums.py       a pattern and several outputs → the steps from one lattice, for source too
    plans.py             a pattern → the tables that compiled code reads, made once
    points.py            a plan and rows → ratios, compiled for doubles and double-doubles
    batches.py           a user's μ and f → ratios in chunks and threads, with a bound on the error
    couplings.py         the ratios and κ → the probability; the κ that makes it greatest
    roots.py             wanted ratios → μ and f, from many starts
"""
