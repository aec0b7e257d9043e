"""Many starts on any objective, with seeds, executors, a progress bar, a time budget and Ctrl-C.

Nothing here knows of circuits or figures:

    candidates.py  what an objective offers: a `Start` → a `Candidate`, unless a `Stop` comes first
    descent.py     a compiled cost → a compiled BFGS descent, with which an objective may climb
    multistart.py  objectives and an `Effort` → each one's best few candidates
"""
