"""Gaussian states, gates, channels, covariances and meshes. Nothing here knows of detection.

    states.py          `GaussianState` and `Circuit`, as users see them
    gaussian.py        what a state holds: a Bargmann matrix and mean amplitudes, within limits

A gate acts:

    gates.py           a gate's arguments → its action a → u·a + v·a† + shift, in any arithmetic
    gate_arguments.py  a user's numbers → checked arguments
    channels.py        a state and a gate → the state after it

A state comes in or goes out:

    loading.py         a rounded or measured covariance → a Bargmann matrix, or advice
    covariances.py     covariance ⇄ Bargmann matrix; the pure or physical covariance nearby
    meshes.py          a pure state → squeezers, beamsplitters and phases

`conventions.py` and `rounding.py` hold what these share.
"""
