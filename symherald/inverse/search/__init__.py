"""Many starts on any objective, with seeds, executors, a progress bar, a time budget and Ctrl-C.

`candidates`  what an objective must offer: a climb from a `Start` to a `Candidate`, until a `Stop`.
`multistart`  objectives and an `Effort` go in; each one's best few candidates come out.
`descent`     a compiled BFGS descent, with which an objective may climb.

Nothing here knows of circuits or figures.
"""
