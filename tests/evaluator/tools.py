import numpy as np


def differences(k, point, step=1e-3):
    """The Jacobian from a rule of the sixth order."""
    steps = step * np.eye(len(point))
    one, two, three = (k(point + n * steps) - k(point - n * steps) for n in (1, 2, 3))
    return (45 * one - 9 * two + three).T / (60 * step)
