"""An experiment's parameters from homodyne samples of its output, by maximum likelihood.

The stages:

    histograms.py  angles and samples → counts in cells, after which their number costs nothing
    likelihood.py  the parameters → expected counts → the deviance, the errors, the goodness of fit
    fits.py        `fit`: many starts → the best basins, on grids fine enough for them → a `Fit`
"""
