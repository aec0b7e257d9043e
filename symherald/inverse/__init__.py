"""The best circuit for a target or a figure of merit.

Each stage imports only those above it:

    request/      the user's arguments → checked specifications
    search/       any objective → its best candidates; factories use it too
    objectives/   specifications → the best points that the search finds for them
    results/      those points → certified designs, with their reports and files
    designing.py  `design` and `frontier`: the user's arguments → a `Design` or a `Frontier`
"""
