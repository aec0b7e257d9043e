"""Gaussian states, gates, covariances and meshes; nothing here knows of detection.

A gate acts:

    gates.py        a user's arguments → a gate → a ↦ u·a + v·a† + shift, in any arithmetic
    gaussian.py     a Bargmann matrix, mean amplitudes and a gate → those after it, within limits
    states.py       both → `GaussianState` and `Circuit`, as users see them

A state comes in or goes out:

    loading.py      a rounded or measured covariance → a Bargmann matrix, or advice
    covariances.py  a covariance ⇄ its Bargmann matrix; the pure or physical covariance nearby
    meshes.py       a pure state → squeezers, beamsplitters and phases
    conventions.py  what these share: decibels, the rounding unit, Ω and the like
"""
