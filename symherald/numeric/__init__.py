"""The recurrence, and the control of its precision, for every folder above.

Loop hafnians, with an error bound:

    indexing.py    a pattern → the tables that the loops follow
    recurrence.py  g and C in any ring → H_m(g, C): the lattice, the band and the sieve
    expansions.py  a pattern and a ring → those loops, run with their buffers; their cost
    rings.py       exact inputs → doubles, double-doubles, absolute values or balls
    balls.py       the precision of balls; doubles with an exponent of their own
    certifying.py  a `Job` → its result in the first ring whose error bound is small enough

Beside them:

    maths.py       an arithmetic → the functions in which gates, detectors and figures are written
    oscillator.py  points → Hermite and Laguerre functions of any order
    rotations.py   a fidelity's harmonics → the best rotation of a mode
    pacing.py      long work → short steps that show progress and can be stopped; threads
"""
