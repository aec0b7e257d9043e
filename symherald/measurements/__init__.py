"""What all three engines read: the apparatus, the detectors, the figures and their operators.

The experiment:

    parameters.py      the user's expressions → checked gates, their symbols, and values for those
    apparatus.py       gates of real light → plain gates on more modes, and normal errors
    noise.py           normal errors → the nodes and weights of their average

What is measured:

    operators.py       displacements, parities and kets → polynomials times Gaussians in a† and a
    detect.py          a detector's result → polynomials in a†a times Gaussians
    figures.py         a figure of merit → operators on the outputs, and a function of their means

What is aimed for:

    targets.py         a named state and gates → a `Target`
    kets.py            the user's arrays, or a wavefunction → Fock amplitudes or a density matrix
    peaks.py           a target as it was written → its Bargmann function, in any arithmetic
    approximations.py  a ket and a rank → the nearest D S Σ c_n |n⟩
"""
