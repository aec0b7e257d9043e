"""The exact engine: an experiment's results as SymPy formulas, derived as an author would.

| Stage | In | Out | Files |
|---|---|---|---|
| Read | gates and detectors, or Bargmann data | the same in real symbols | `setups`, `real_variables` |
| Condition | those | a Gaussian for each branch | `gaussians`, `derivations` |
| Count | a Gaussian | its moments, for any n | `photon_moments`, `named_polynomials` |
| Ask | a point, a moment or a figure | its mean | `expectations` |
| Factor | a pure state | κ, μ, f, the core, the wavefunction | `exact_states`, `cores` |
| Write out | any of those | one expression | `exact_herald`, `brackets` |
| State | several of those | `Formulas` | `formulas`, `abbreviating`, `calculus`, `formula_*` |

Every stage up to the last two names its intermediate quantities on one of `worksheets`.
"""
