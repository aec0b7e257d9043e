"""From specifications to the best points that a search finds for them.

For both objectives:

    spaces.py            a point → its state and its symbols' values; a problem's symmetries
    starts.py            a space and a seed → a circuit from which to climb
    planning.py          specifications and demands → multistarts, with their pools filled

For a target, one ideal pattern and no loss, which is several times faster at that job:

    ket_objective.py     a point → its cost, on the paper's own lattice; a start → its best point

For any other request:

    figure_cost.py       a point → its cost and gradient, on the evaluator's engine
    figure_objective.py  a start → its best point, at ever heavier weights on the demand
    figure_problems.py   a specification → that objective, with its engines
"""
