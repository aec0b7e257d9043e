"""What several folders need of SymPy, in a time that an expression's size bounds.

Stages:

    elementary.py  the names of the functions that a setting may hold
    reading.py     users' numbers, expressions and text → SymPy expressions
    tidying.py     an expression → a fraction of integer polynomials → a short, factored expression
    zeros.py       an expression → its value at a sample point → whether it is zero
"""
