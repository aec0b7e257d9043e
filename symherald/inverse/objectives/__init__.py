"""From specifications to the best points that a search finds for them.

`planning`          specifications go in; multistarts with their pools filled come out.
`spaces`            what a point stands for, and the symmetries of a problem.
`starts`            the circuits from which climbs begin.
`ket_objective`     the climb for a target, one ideal pattern and no loss, on
`ket_cost`          its compiled cost, from the paper's own lattice.
`figure_objective`  the climb for any other request, on
`figure_cost`       its compiled cost, from the evaluator's engine, which
`figure_problems`   builds for a specification.

The first objective is several times faster at its job than the second.
"""
