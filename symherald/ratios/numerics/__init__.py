"""The paper's ratios as numbers, for `kernels` and `solutions`.

plans.py      a pattern → the tables that compiled code reads, made once
batches.py    a user's μ and f → checked rows, in chunks and threads
points.py     a plan and rows → ratios, compiled for doubles and double-doubles
checking.py   the same with a bound on the error, in ever wider arithmetic
couplings.py  the ratios and κ → the probability; the κ that makes it greatest
roots.py      wanted ratios → μ and f, from many starts
"""
