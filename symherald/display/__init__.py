"""Plots and the notebook explorer, which need the optional dependencies.

| In                               | Out                                     | File              |
|----------------------------------|-----------------------------------------|-------------------|
| any way of giving a state        | W, marginals, photon numbers, its size  | plotted_states.py |
| a state, a survey, runs or a fit | Matplotlib axes: the public `plot`      | plot.py           |
| arrays, or a laid-out diagram    | bars, points and boxes on those axes    | drawing.py        |
| the arguments of `explore`       | a subject                               | explorer.py       |
| a subject, a pattern and values  | its sliders, state, summary and formula | subjects.py       |
| a symbol's use, the user's range | a slider's range, start and scale       | sliders.py        |
| a subject                        | the widget, kept up to date             | panels.py         |
"""
