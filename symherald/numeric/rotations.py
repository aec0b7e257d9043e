"""The rotation of a mode that gives it the highest fidelity with a target.

A rotation by φ multiplies ρ_mn by exp(i (m − n) φ), so the fidelity is a trigonometric polynomial.
"""

import math

from ..arguments import Array
from ..compiler.jit import compiled

_POINTS_PER_HARMONIC = 8
_NEWTON_STEPS = 40


@compiled
def best_angle(harmonics: Array) -> float:
    """The φ that maximises Re Σ_d harmonics[d − 1] exp(i d φ).

    Newton's method starts from each point of a grid that may be the nearest to the maximum.
    """
    points = _POINTS_PER_HARMONIC * max(len(harmonics), 1)
    spacing = 2 * math.pi / points
    slack = 0.0  # How far below a maximum the nearest point of the grid can lie.
    for d in range(1, len(harmonics) + 1):
        slack += abs(harmonics[d - 1]) * (d * spacing) * (d * spacing) / 8
    highest, best = -math.inf, 0.0
    for point in range(points):
        angle = point * spacing
        for _ in range(_NEWTON_STEPS):
            turn, power = complex(math.cos(angle), math.sin(angle)), 1 + 0j
            value = slope = curvature = 0.0
            for d in range(1, len(harmonics) + 1):
                power *= turn
                term = harmonics[d - 1] * power
                value += term.real
                slope -= d * term.imag
                curvature += d * d * term.real
            if value >= highest:
                highest, best = value, angle
            if not value + slack > highest or slope == 0:
                break
            step = slope / max(curvature, 2 * abs(slope) / spacing)
            if abs(step) < 1e-13 or abs(angle + step - point * spacing) > spacing:
                break
            angle += step
            if value == highest and abs(step) < 1e-6:  # The value no longer shows the gain.
                best = angle
    return best
