"""The simplest circuit for a design.

A counter sees no phase, so every design is one of a family that differ by rotations of the
detectors' modes. Where some member has a real A, it is made by squeezers of either sign and real
beamsplitters. Gates that the objective cannot see are then taken out, and the rest tuned again.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...arguments import Array, frozen
from ...optics import meshes
from ...optics.meshes import Beamsplitter
from ...optics.states import Circuit, GaussianState
from ..objectives.planning import DesignObjective
from ..objectives.spaces import Space, pack, point_of, unpack
from ..request.specifications import Specification
from ..search.candidates import Stop

ToPoint = Callable[[Circuit], Array]
"""The objective's point for a circuit."""

_SMALL = 1e-4  # The search leaves an entry that should be 0 far below this.
_PERMUTED_MODES = 4
_FIXED = -1  # The group of the modes that may not turn. It sorts before the others.
_UNSEEN = 1e-10  # A change in log P or in the quality that counts as none.
_NUDGE = 1e-7
_NEGLIGIBLE = (1e-3, 1e-5, 1e-8, 1e-14)  # The settings that are dropped, in one try after another.
_PRUNED_MODES = 8
_DEAR_WORK = 5e6  # Past this each check takes seconds, so only safe simplifications are tried.


def plainer_points(x: Array, space: Space) -> Iterator[Array]:
    """Points that may be as good as x: one with a real A, then x without its tiny entries."""
    a, b = unpack(x, space.modes)
    detectors = len(space.pattern)
    turns = np.exp(1j * _real_gauge(a, range(detectors, space.modes), _SMALL))
    if a.imag.any():
        yield _without_small(pack((a * np.outer(turns, turns)).real, b * turns), _SMALL)
    if np.any(x != _without_small(x, _SMALL)):
        yield _without_small(x, _SMALL)


def simpler_circuits(
    state: GaussianState,
    specification: Specification,
    objective: DesignObjective,
    stop: Stop,
    retune: bool,
) -> Iterator[Circuit]:
    """Circuits that may do as well as ``state``, the simplest first.

    With ``retune``, which is for a state that meets its demand, each comes again after a climb.
    """
    is_dear, blind_modes = objective.work > _DEAR_WORK, specification.outcomes.blind_modes
    is_small = specification.modes <= _PRUNED_MODES and not is_dear
    assert objective.space is not None
    point = functools.partial(point_of, specification, objective.space)
    for negligible in _NEGLIGIBLE[-2:] if is_dear else _NEGLIGIBLE:
        circuit = simplest_circuit(state, specification.outputs, negligible)
        circuit = without_phases(circuit, blind_modes)
        if is_small:
            circuit = _pruned(circuit, objective, point, stop)
        circuit = with_positive_angles(circuit, blind_modes)
        yield circuit
        if is_small and retune and not stop.due:
            yield _retuned(circuit, objective, point, stop)


def simplest_circuit(state: GaussianState, outputs: Sequence[int], negligible: float) -> Circuit:
    """A circuit for ``state``, apart from ``negligible`` changes, with the fewest beamsplitters.

    They are real wherever rotations of the modes can make A real.
    """
    a, modes = state.bargmann()[0], state.modes
    angles = _real_gauge(a, outputs, negligible)
    real = a * np.exp(1j * np.add.outer(angles, angles))
    if np.abs(real.imag).max() <= negligible:
        values, unitary = np.linalg.eigh(-real.real)
    else:
        (values, unitary), angles = meshes.takagi(-a), np.zeros(modes)
    values = _without_small(values, negligible)
    arrangements = (
        _arranged(values[order], unitary[:, order], angles, negligible)
        for order in _orders(values, unitary)
    )
    values, mesh, phases = min(arrangements, key=lambda arrangement: _cost(arrangement[1]))
    means = _without_small(state.means(hbar=0.5), negligible)
    return circuit_of(np.arctanh(values), mesh, phases, means[:modes] + 1j * means[modes:])


def circuit_of(
    squeezing: Array, mesh: Iterable[Beamsplitter], phases: Array, displacements: Array
) -> Circuit:
    gates, unitary = tuple(mesh), np.eye(len(squeezing), dtype=complex)
    for gate in gates:
        unitary = meshes.after(gate, unitary)
    return Circuit(
        squeezing=frozen(squeezing),
        unitary=frozen(np.exp(1j * phases)[:, None] * unitary),
        mesh=gates,
        phases=frozen(phases),
        displacements=frozen(displacements),
    )


def without_phases(circuit: Circuit, modes: Sequence[int]) -> Circuit:
    """The circuit whose state is rotated so that these ``modes`` need no last phase."""
    dropped = np.where(np.isin(np.arange(len(circuit.phases)), modes), circuit.phases, 0.0)
    displacements = np.exp(-1j * dropped) * circuit.displacements
    return circuit_of(circuit.squeezing, circuit.mesh, circuit.phases - dropped, displacements)


def with_positive_angles(circuit: Circuit, modes: Sequence[int]) -> Circuit:
    """The circuit after rotations of these ``modes`` by π, which make angles positive if they can.

    Such a rotation passes back to the input, and negates the angle of each beamsplitter that it
    meets. Modes that a beamsplitter has joined must turn together from then on.
    """
    signs = np.ones(len(circuit.phases))
    groups = np.array([mode if mode in modes else _FIXED for mode in range(len(signs))])
    for gate in circuit.mesh:
        kept, joining = sorted(groups[[gate.first, gate.second]])
        if kept != joining and gate.theta * signs[gate.first] * signs[gate.second] < 0:
            signs[groups == joining] *= -1
        groups[groups == joining] = kept
    mesh = [
        gate if signs[gate.first] == signs[gate.second] else gate._replace(theta=-gate.theta)
        for gate in circuit.mesh
    ]
    return circuit_of(circuit.squeezing, mesh, circuit.phases, signs * circuit.displacements)


def _real_gauge(a: Array, outputs: Iterable[int], negligible: float) -> Array:
    """Rotations that make A real if any do. The first output turns by π/4 at most.

    Along a tree of the largest entries, each mode's angle follows from its parent's. The root's
    is then free, and turns the modes in alternate senses; one more entry fixes it.
    """
    size = len(a)
    angles, senses = np.zeros(size), np.zeros(size)
    for root in (*outputs, *range(size)):
        if senses[root]:
            continue
        senses[root], tree = 1, np.arange(size) == root
        while link := _largest(a, np.outer(tree, senses == 0), negligible):
            parent, child = link
            angles[child] = -np.angle(a[link]) - angles[parent]
            senses[child], tree[child] = -senses[parent], True
        if link := _largest(a, np.outer(senses * tree, senses * tree) > 0, negligible):
            phase = np.angle(a[link]) + angles[link[0]] + angles[link[1]]
            angles += _folded(-phase / 2 * senses[link[0]], math.pi / 2) * senses * tree
    return _without_small(_folded(angles, math.pi), negligible)


def _largest(a: Array, among: Array, negligible: float) -> tuple[int, int] | None:
    sizes = np.abs(a) * among
    return divmod(int(sizes.argmax()), len(a)) if sizes.max() > negligible else None


def _orders(values: Array, unitary: Array) -> list[list[int]]:
    """Ways to place the squeezers at the inputs; in the first, the strongest leads.

    Of two that differ only in sign, the positive one counts as the stronger.
    """
    falling = np.argsort(-np.abs(values + _SMALL), kind="stable").tolist()
    if len(values) <= _PERMUTED_MODES:
        return [list(order) for order in itertools.permutations(falling)]
    nearest = np.argsort(np.arange(len(values)) @ np.abs(unitary) ** 2).tolist()
    return [falling, falling[::-1], nearest, np.argsort(values).tolist()]


def _cost(mesh: Sequence[Beamsplitter]) -> tuple[int, int]:
    """The number of beamsplitters, and then how far apart their modes are."""
    return len(mesh), sum(gate.second - gate.first for gate in mesh)


def _arranged(
    values: Array, unitary: Array, angles: Array, negligible: float
) -> tuple[Array, list[Beamsplitter], Array]:
    """The inputs, the beamsplitters that mix them, and the last phases, which undo ``angles``."""
    gates, phases = meshes.decompose(unitary, "clements", negligible)
    values, gates, passed = _without_swaps(values, gates, negligible)
    return values, *_without_idle_gates(values, gates, phases + passed - angles, negligible)


def _without_swaps(
    values: Array, gates: Iterable[Beamsplitter], negligible: float
) -> tuple[Array, list[Beamsplitter], Array]:
    """A beamsplitter that only swaps its modes becomes a swap of all that comes before it.

    Also returns the phases that such swaps leave on the outputs.
    """
    passed, kept = np.zeros(len(values)), []
    for first, second, theta, phi in gates:
        phi -= passed[second] - passed[first]
        if abs(math.cos(theta)) > negligible:
            kept.append(Beamsplitter(first, second, theta, phi))
            continue
        phi += math.pi if theta < 0 else 0
        passed[first] += math.pi - phi
        passed[second] += phi
        order = list(range(len(values)))
        order[first], order[second] = second, first
        values, kept = values[order], [_moved(gate, order) for gate in kept]
    return values, kept, passed


def _moved(gate: Beamsplitter, order: Sequence[int]) -> Beamsplitter:
    first, second = order[gate.first], order[gate.second]
    if first < second:
        return Beamsplitter(first, second, gate.theta, gate.phi)
    return Beamsplitter(second, first, -gate.theta, -gate.phi)


def _without_idle_gates(
    values: Array, gates: Iterable[Beamsplitter], phases: Array, negligible: float
) -> tuple[list[Beamsplitter], Array]:
    """The beamsplitters that change the state, and the last phases, each within ±π/2."""
    # A phase of π passes back through the mesh to the inputs, where it changes nothing.
    passed = phases - _folded(phases, math.pi)
    a, kept = np.diag(values).astype(complex), []
    for first, second, theta, phi in gates:
        phi += passed[second] - passed[first]
        rest = float(_folded(phi, math.pi))
        sign = (-1) ** round((phi - rest) / math.pi)
        gate = Beamsplitter(first, second, sign * theta, rest if abs(rest) > negligible else 0.0)
        mixed = meshes.after(gate, meshes.after(gate, a).T)
        if np.abs(mixed - a).max() > negligible:
            a = mixed
            kept.append(gate)
    return kept, _without_small(phases - passed, negligible)


def _folded(angles: Array | float, period: float) -> Array:
    """The angles, less the multiple of ``period`` that brings each nearest 0."""
    return angles - period * np.round(np.divide(angles, period))


def _without_small(numbers: Array, small: float) -> Array:
    return np.where(np.abs(numbers) > small, numbers, 0.0)


def _pruned(circuit: Circuit, objective: DesignObjective, point: ToPoint, stop: Stop) -> Circuit:
    """The circuit without the gates that change neither the probability nor the quality.

    Such are a rotation or a displacement of the output, if the figure is blind to it.
    """
    whole = objective.judge(point(circuit))

    def is_as_good(shorter: Circuit) -> bool:
        if stop.due:
            return False
        judged = objective.judge(point(shorter))
        pairs = (judged.log_p, whole.log_p), (judged.quality, whole.quality)
        return all(math.isclose(*pair, rel_tol=0, abs_tol=_UNSEEN) for pair in pairs)

    while shorter := next(filter(is_as_good, _with_a_gate_less(circuit)), None):
        circuit = shorter
    return circuit


def _retuned(circuit: Circuit, objective: DesignObjective, point: ToPoint, stop: Stop) -> Circuit:
    """The same gates, after the small changes of their settings that do best.

    The objective's points are not settings, so it moves in the plane that touches these circuits.
    """
    settings, x = _settings(circuit), point(circuit)
    nudges = np.eye(len(settings))[settings != 0] * _NUDGE
    moves = [point(_with_settings(circuit, settings + nudge)) - x for nudge in nudges]
    directions = np.reshape(moves, (-1, len(x))).T / _NUDGE
    best = objective.refit(x, directions, stop)
    settings[settings != 0] += np.linalg.lstsq(directions, best.x - x, rcond=1e-5)[0]
    return _with_settings(circuit, settings)


def _with_a_gate_less(circuit: Circuit) -> Iterator[Circuit]:
    for mode in np.flatnonzero(circuit.displacements).tolist():
        yield replace(circuit, displacements=_without(circuit.displacements, mode))
    for mode in np.flatnonzero(circuit.phases).tolist():
        yield without_phases(circuit, [mode])
    for k in range(len(circuit.mesh)):
        mesh = circuit.mesh[:k] + circuit.mesh[k + 1 :]
        yield circuit_of(circuit.squeezing, mesh, circuit.phases, circuit.displacements)
    for mode in np.flatnonzero(circuit.squeezing).tolist():
        yield replace(circuit, squeezing=_without(circuit.squeezing, mode))


def _without(values: Array, mode: int) -> Array:
    return frozen(np.where(np.arange(len(values)) == mode, 0, values))


def _settings(circuit: Circuit) -> Array:
    alphas = circuit.displacements
    angles = [angle for gate in circuit.mesh for angle in (gate.theta, gate.phi)]
    return np.concatenate([circuit.squeezing, circuit.phases, alphas.real, alphas.imag, angles])


def _with_settings(circuit: Circuit, settings: Array) -> Circuit:
    modes = len(circuit.squeezing)
    squeezing, phases, real, imaginary = settings[: 4 * modes].reshape(4, modes)
    angles = settings[4 * modes :].reshape(-1, 2).tolist()
    mesh = [
        gate._replace(theta=theta, phi=phi)
        for gate, (theta, phi) in zip(circuit.mesh, angles, strict=True)
    ]
    return circuit_of(squeezing, mesh, phases, real + 1j * imaginary)
