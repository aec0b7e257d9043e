"""The exact engine: an experiment's results as SymPy formulas, derived as an author would.

What the stages write in:

    real_variables.py     the user's settings → expressions in which all but i is real
    worksheets.py         intermediate quantities → their names, and their shortest forms
    named_polynomials.py  Hermite's, Gegenbauer's and Laguerre's polynomials of any degree n

Deriving:

    exact_states.py       gates → Bargmann data; `ExactState`
    setups.py             gates and detectors, or Bargmann data → branches, or a core
    gaussians.py          gates and the detectors' Gaussians → a conditioned Gaussian
    photon_moments.py     such a Gaussian and the counts, of which one may be a symbol → moments
    expectations.py       branches → the probability, and the mean of any operator
    cores.py              a pure state → κ, μ, f, the core and the wavefunction
    exact_herald.py       `ExactHeraldedState`: a request → one expression, or `Formulas`

Stating:

    single_expressions.py a result and its definitions → one expression that SymPy can handle
    abbreviating.py       results and definitions → the few names worth keeping, and their letters
    calculus.py           those and a parameter → their values, derivatives and series
    formulas.py           `Formulas`, with ``subs``, ``diff`` and ``series``
    formula_pages.py      formulas → LaTeX and text
    formula_code.py       formulas → NumPy, JAX, C and Mathematica
"""
