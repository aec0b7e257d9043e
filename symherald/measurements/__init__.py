"""What all three engines read: the apparatus, the detectors, the figures and their operators.

`detect`          a detector's result → its responses, each a polynomial in a†a times a Gaussian
`figures`         a figure of merit → operators on the outputs, and a function of their means
`operators`       those operators, and the formula for their mean in a Gaussian state
`targets`         states to aim for; `peaks` has their Bargmann functions, `gated_kets` their
                  amplitudes after a gate, and `approximations` the best of a given rank
`kets`            the user's Fock vectors and density matrices → checked arrays
`parameters`      the user's expressions → checked gates, their symbols, and values for those
`apparatus`       gates of real light → plain gates on more modes, and normal errors
`noise`           normal errors → the nodes and weights of their average
"""
