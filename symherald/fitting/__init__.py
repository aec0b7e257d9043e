"""An experiment's parameters from homodyne samples of its output, by maximum likelihood.

histograms.py     angles and samples → counts in cells, after which their number costs nothing
likelihood.py     the parameters → the evaluator's densities → expected counts, and the deviance
estimation.py     `fit`: many starts → the best basins, on grids fine enough for them
uncertainties.py  a best point → standard errors, what is undetermined, the goodness of fit
results.py        `Fit`, with its tables and its histograms
"""
