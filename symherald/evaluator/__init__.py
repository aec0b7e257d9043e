"""The fast engine: an experiment's probability and figures, compiled, with their derivatives.

From an experiment to a `Program`, which is only arrays:

    tracing.py     gates, detectors, figures and expressions → a tape of scalar operations
    moments.py     gates → the state's normally ordered moments
    terms.py       detectors, windows and figures → Gaussians times polynomials
    assembly.py    the tape and the terms → a `Program`

One point, in compiled code, which `design` also calls from its own:

    tapes.py            a tape → its values, and backwards its adjoints
    chain_rule.py       the moments and a term → its Z, g and C, and their chain rule
    bands.py            g and C → the means of all patterns of counts, with their derivatives
    programs.py         a program and values → the probability and the figures
    gradients.py        weights on those → a gradient
    error_estimates.py  all these steps → how far rounding may have moved their results

Many points, to the promised accuracy:

    sweeps.py              a batch → its results, and a verdict on each point
    engines.py             an `Apparatus` → an `Engine`, which sweeps in threads
    extended_precision.py  the same loops → copies for double-doubles and for balls
    node_spacing.py        a rule for noise → the points at which it may miss a peak
    refinement.py          doubtful points → wider arithmetic and finer rules → sound results
    evaluation.py          the user's values → arrays: the `Evaluator`
    jax_bridge.py          an evaluator → a function for JAX
"""
