"""The best circuit for a target or a figure of merit.

`designing` and `frontiers` are the entry points. Each stage imports only those before it.

`request/`     the user's arguments go in; checked specifications come out.
`search/`      any objective goes in; its best candidates come out. Factories use it too.
`objectives/`  specifications go in; the points that the search finds for them come out.
`results/`     those points go in; certified designs, with their reports and files, come out.
"""
