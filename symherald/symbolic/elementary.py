"""The functions that a setting may hold, by SymPy's names. Importing this loads no SymPy.

Text is parsed into these, design files store them, evaluators compile them and source code is
written for them. Sums, products and powers, which include roots, are admitted besides.
"""

CONSTANTS = {"Pi": "pi", "Exp1": "E", "ImaginaryUnit": "I"}
"""{name of its class: name in SymPy's namespace}."""

OF_ONE = (
    *("Abs", "re", "im", "arg", "conjugate", "sign", "exp", "log"),
    *("sin", "cos", "tan", "cot", "sec", "csc"),
    *("sinh", "cosh", "tanh", "coth", "sech", "csch"),
    *("asin", "acos", "atan", "acot", "asinh", "acosh", "atanh", "acoth"),
)
"""The functions of one argument."""

OF_SEVERAL = ("atan2", "Min", "Max")
"""atan2(y, x), and the least and the greatest of two or more. All take real arguments."""

FUNCTIONS = (*OF_ONE, *OF_SEVERAL)
