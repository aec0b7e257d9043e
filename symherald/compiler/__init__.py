"""All that touches the insides of numba or LLVM.

From a Python function to machine code:

    jit.py          a function → its compiled copy; numba's stock compiler if our hooks do not fit
    dispatchers.py  a call's types → machine code, optimised once for each entry; the hooks' trial
    cache.py        machine code ⇄ a file, under a digest of all that went into it

Numbers that compiled code can use, written with numba's interface for extensions:

    packed.py          +, − and * → the same on double-doubles, and on vectors of several points
    double_doubles.py  a double-double → its exponential, logarithm and other functions
    majorants.py       + and * → the same on upper bounds, whose products never underflow
    pointers.py        an array → a bare pointer → its rows, and four numbers at once
"""
