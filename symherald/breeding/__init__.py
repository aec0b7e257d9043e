"""Many states into one, and factories that choose which states those are.

Breeding, whose cost is a product of one factor for each input:

    inputs.py               a state and its loss → its kernel ⟨p + a/2|ρ|p − a/2⟩ and its marginals
    products.py             kernels, weights and one record → the bred state, to 1e-10
    sampling.py             kernels and weights → drawn records and their stabilisers, compiled
    networks.py             `breed`: the user's states → a `Breeding`, its states and its `Runs`

Factories:

    factories.py            a source, an order and weights → a `Factory`: its runs, tables and files
    approximate_sources.py  an experiment → the states of all its patterns at once, to about 1e-4
    factory_objectives.py   a request → candidates, first by an estimate and then on simulated runs
    factory_search.py       `factory`: candidates → the best, with its probability from fresh runs
"""
