"""The engine that certifies: every number is within the tolerance, or there is an error.

From a request to a normalised state:

    preparations.py   light, detectors and later gates → a `Projection` for each shot
    bargmann.py       Gaussian functions in balls → their contractions, traces and frames
    windows.py        a homodyne window → its nodes, or its moments in closed form
    projections.py    a Gaussian state and its detectors → a `Ket`, or a sum of `Term`s
    normalising.py    a projection → its normalised state, or that it cannot occur
    averages.py       the shots of noisy light → their average, refined for each question

What a state is asked:

    amplitudes.py     terms → Taylor coefficients: a core, a ket or a density matrix
    means.py          terms and operators → their means, with no cutoff
    series.py         a function → a `Series` of Hermite functions: transforms, marginals, ρ
    wigner_series.py  terms → the series of their Wigner function
    negativity.py     that series → its volume below zero
    outcomes.py       a series, or terms → an `Outcome`, which answers by the cheaper of the two
    pure.py           a ket → D(d) S and a finite core; its wavefunction
    fidelities.py     an outcome and a target or a figure → its value

For the user:

    heralded.py       `herald`: a state and results → a `HeraldedState`; `probabilities`
    surveys.py        `survey`: bounds → the probability and the quality of every pattern

The paper is arXiv:1902.02323.
"""
