"""Plots and the notebook explorer, which need the optional dependencies.

Plots:

    plotted_states.py  any way of giving a state → W, marginals, photon numbers and their extent
    plot.py            a state, a circuit, a survey, designs, runs or a fit → Matplotlib axes

The explorer:

    sliders.py         a symbol's use and the user's range → a slider's range, start and scale
    explorer.py        `explore`: its arguments → a subject's sliders, state, summary and formula
    panels.py          a subject → the widget, kept up to date
"""
