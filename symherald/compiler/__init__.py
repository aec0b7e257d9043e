"""All that touches the insides of numba or LLVM. Other folders need only `jit.compiled`, and types.

From a Python function to machine code:

    jit.py          a function → its compiled copy; numba's stock compiler if our hooks do not fit
    dispatchers.py  a call's types → machine code, optimised once for each entry; the hooks' trial
    cache.py        machine code ⇄ a file, under a digest of all that went into it

Numbers that compiled code can use, written with numba's interface for extensions:

    packed.py          complex double-doubles, and vectors with a point in each lane
    quads.py           four neighbours in an array as one such vector
    double_doubles.py  a double-double that stands in for a complex double, with its functions
    majorants.py       upper bounds whose products never underflow
    pointers.py        flat access to arrays
"""
