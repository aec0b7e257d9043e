"""Numbers, SymPy expressions, detectors and experiments as JSON data, and back.

An expression is a tree of lists, such as ["Mul", ["Rational", 1, 2], ["Symbol", "r", {}]]. Reading
one calls only the constructors named here: no text of a file is ever parsed or run as code.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from ...arguments import choice, integer, real
from ...errors import invalid
from ...measurements import detect
from ...measurements.detect import Detector
from ...numeric.maths import Scalar

if TYPE_CHECKING:
    import sympy

    from ...experiments.circuits import Experiment

Json = Any
"""Whatever a file holds at some place, not yet checked."""

Kind = TypeVar("Kind")

_CONSTANTS = {"Pi": "pi", "Exp1": "E", "ImaginaryUnit": "I"}
_OPERATIONS = """Add Mul Pow Abs re im arg conjugate sign exp log sin cos tan cot sec csc sinh cosh
    tanh coth sech csch asin acos atan acot atan2 asinh acosh atanh acoth Min Max""".split()  # noqa: SIM905
_DETECTORS = ("photons", "at_least", "clicks", "homodyne", "heterodyne", "ignore")
_GATES = """squeeze two_mode_squeeze displace rotate beamsplitter interferometer symplectic
    loss""".split()  # noqa: SIM905
_MATRICES = ("unitary", "S")
_BITS = 2200  # Those of any double as a fraction.
_HIGHEST_POWER = 1000


def typed(name: str, value: Json, kind: type[Kind]) -> Kind:
    if not isinstance(value, kind):
        raise invalid(name, f"be a {kind.__name__}", value, "restore the file")
    return value


def from_scalar(value: Scalar) -> Json:
    """A number stays one if it is an int or a float; anything else becomes a tree."""
    if isinstance(value, int | float):
        return value
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag} if value.imag else value.real
    if isinstance(value, numbers.Rational):
        return ["Rational", int(value.numerator), int(value.denominator)]
    if value.is_Float:
        return ["Float", float(value)]
    if value.is_Symbol:
        return ["Symbol", value.name, _assumptions(value)]
    head = type(value).__name__
    if head not in (*_CONSTANTS, *_OPERATIONS):
        rule = "use only elementary functions to be saved"
        raise invalid("an expression", rule, value, "rewrite it, or keep the design's values")
    return [head, *map(from_scalar, value.args)]


def _assumptions(symbol: sympy.Symbol) -> dict[str, bool]:
    """Enough of a symbol's assumptions to make an equal one."""
    given = getattr(symbol, "_assumptions_orig", symbol.assumptions0)
    return {key: bool(x) for key, x in given.items() if x is not None and key != "commutative"}


def to_scalar(data: Json) -> Scalar:
    if isinstance(data, dict):
        return complex(real("a real part", data["real"]), real("an imaginary part", data["imag"]))
    if isinstance(data, list):
        return _expression(data)
    return data if type(data) is int else real("a number", data)


def _expression(data: Json) -> sympy.Expr:
    import sympy

    head, *parts = typed("an expression", data, list)
    choice(
        "the head of an expression",
        head,
        ("Rational", "Float", "Symbol", *_CONSTANTS, *_OPERATIONS),
    )
    if head == "Symbol":
        name, assumptions = parts
        facts = {
            key: typed(key, x, bool) for key, x in typed("assumptions", assumptions, dict).items()
        }
        return sympy.Symbol(typed("a symbol's name", name, str), **facts)
    if head == "Float":
        return sympy.Float(real("a number", *parts[:1]))
    if head in _CONSTANTS:
        return getattr(sympy, _CONSTANTS[head])
    if head == "Rational":
        top, bottom = parts
        made = sympy.Rational(typed("a numerator", top, int), integer("a denominator", bottom, 1))
    else:
        operands = [_expression(part) for part in parts]
        # SymPy works out powers of numbers at once, and exp(n log 2) is one.
        exponents = operands[1:] if head == "Pow" else operands if head == "exp" else []
        if any(abs(n) > _HIGHEST_POWER for x in exponents for n in x.atoms(sympy.Rational)):
            raise invalid("a power", f"be at most {_HIGHEST_POWER}", exponents, "restore the file")
        made = getattr(sympy, head)(*operands)
    if any(max(abs(n.p), n.q).bit_length() > _BITS for n in made.atoms(sympy.Rational)):
        raise invalid("an exact number", f"have at most {_BITS} bits", head, "restore the file")
    return made


def from_result(result: int | Detector) -> Json:
    """An ideal counter's result is its count. A window's infinite ends are null."""
    if isinstance(result, int):
        return result
    arguments = result._arguments()
    window = arguments.pop("x") if isinstance(result, detect.HomodyneWindow) else ()
    data = {"detector": result._name} | {key: from_scalar(x) for key, x in arguments.items()}
    if window:
        data["window"] = [end if math.isfinite(end) else None for end in window]
    return data


def to_result(data: Json) -> int | Detector:
    if not isinstance(data, dict):
        return integer("a count", data, 0)
    name = choice("a detector", data["detector"], _DETECTORS)
    arguments = {key: to_scalar(x) for key, x in data.items() if key not in ("detector", "window")}
    if "window" in data:
        low, high = data["window"]
        arguments["x"] = (-math.inf if low is None else low, math.inf if high is None else high)
    return getattr(detect, name)(**arguments)


def from_experiment(experiment: Experiment) -> Json:
    def argument(name: str, value: Scalar) -> Json:
        if name in _MATRICES:
            return [[from_scalar(entry) for entry in row] for row in value]
        return from_scalar(value)

    gates = [
        {"gate": name, "modes": modes} | {key: argument(key, x) for key, x in arguments.items()}
        for name, modes, arguments in experiment._gates
    ]
    return {"modes": experiment.modes, "gates": gates}


def to_experiment(data: Json) -> Experiment:
    from ...experiments.circuits import Experiment

    experiment = Experiment(data["modes"])
    for gate in typed("gates", data["gates"], list):
        method = getattr(experiment, choice("a gate", gate["gate"], _GATES))
        arguments = _gate_arguments(gate)
        if arguments.keys() & _MATRICES:
            experiment = method(**arguments, modes=gate["modes"])
        else:
            experiment = method(*gate["modes"], **arguments)
    return experiment


def _gate_arguments(gate: Mapping[str, Json]) -> dict[str, Scalar]:
    return {
        key: [[to_scalar(x) for x in row] for row in data] if key in _MATRICES else to_scalar(data)
        for key, data in gate.items()
        if key not in ("gate", "modes")
    }
