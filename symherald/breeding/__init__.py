"""Many states into one, and factories that choose which states those are.

Breeding, whose cost is a product of one factor for each input:

    inputs.py          a state and its loss → its kernel ⟨p + a/2|ρ|p − a/2⟩ and its marginals
    products.py        kernels, weights and one record → the bred state, to 1e-10
    sampling.py        kernels and weights → tables → drawn records and their stabilisers, compiled
    runs.py            a seed → batches of runs on threads → their results, qualities and summary
    networks.py        `breed`: the user's states → a `Breeding`, with ``state`` and ``sample``

Factories:

    approximate_sources.py          an experiment → all its patterns' states, roughly; the switch's statistics
    factories.py       a source, an order and weights → a `Factory`: its runs, tables and files
    factory_objectives.py          a demand → sketches: first by an estimate, then on runs that are played again
    factory_search.py  `factory`: sketches, through the search of `inverse` → a judged `Factory`
"""
