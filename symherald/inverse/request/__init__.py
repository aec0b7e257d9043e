"""From the arguments of `design` and `frontier` to checked specifications.

Its stages:

    specifications.py    the patterns that count as a success → `Outcomes`, in a `Specification`
    bounds.py            the user's bounds → a range for each symbol
    reading_requests.py  all the arguments → a specification for each pattern to try, and demands
"""
