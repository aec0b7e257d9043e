"""Versioned JSON files, and the numbers, expressions, detectors, figures and experiments in them.

An expression is a tree of lists, such as ["Mul", ["Rational", 1, 2], ["Symbol", "r", {}]]. Reading
one calls only the constructors named here: no text of a file is ever parsed or run as code.
"""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from ... import limits
from ...arguments import Array, choice, finite_real, frozen, integer, real
from ...errors import SymheraldError, invalid
from ...files import PathLike, as_path, check_destination, write_text
from ...measurements import detect, figures, targets
from ...measurements.detect import Detector
from ...measurements.figures import Figure
from ...measurements.operators import Peaks
from ...measurements.peaks import Cat
from ...measurements.targets import Target
from ...numeric.maths import Scalar
from ...optics.gates import Gate
from ...symbolic import elementary
from ..request.specifications import Results

if TYPE_CHECKING:
    import sympy

    from ...experiments.circuits import Experiment

Json = Any
"""Whatever a file holds at some place, not yet checked."""

Record = dict[str, Json]
Kind = TypeVar("Kind")

_OPERATIONS = ("Add", "Mul", "Pow", *elementary.FUNCTIONS)
_TARGET_GATES = ("squeeze", "displace", "rotate")
_REAL_LIGHT = ("mismatch", "dephase", "jitter")
_GATES = (
    *_TARGET_GATES,
    *("two_mode_squeeze", "beamsplitter", "interferometer", "symplectic", "loss"),
    *_REAL_LIGHT,
)
_MATRICES = ("unitary", "S")
_AXES = {"schmidt": 1} | dict.fromkeys(_MATRICES, 2)  # Of the arguments that are no scalars.
_BITS = 2200  # Those of any double as a fraction.
_HIGHEST_POWER = 1000
_DAMAGE = (TypeError, ValueError, OverflowError, RecursionError)


class FileFormat(NamedTuple, Generic[Kind]):
    """The files of a ``noun`` such as "design", in versions from 1 to the ``newest``.

    ``read(record, version)`` may raise any KeyError, TypeError or ValueError for a damaged file.
    """

    noun: str
    newest: int
    read: Callable[[Record, int], Kind]

    @property
    def name(self) -> str:
        return f"symherald-{self.noun}"


def write_file(path: PathLike, kind: FileFormat, version: int, record: Record) -> None:
    """Save a record, a key a line, whole or not at all. One that would not load is refused."""
    check_destination(path)
    whole = {"format": kind.name, "version": version, **record}
    try:
        lines = (f' "{key}": {json.dumps(x, allow_nan=False)}' for key, x in whole.items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        integer("its size in bytes", len(text), 0, limits.FILE_BYTES)
        kind.read(json.loads(text), version)
    except _DAMAGE as error:
        reason = str(error).partition(";")[0]
        raise SymheraldError(
            f"this {kind.noun} cannot be saved, since its file would not load: {reason}; pickle it"
        ) from None
    write_text(path, text)


def read_file(path: PathLike, *kinds: FileFormat[Kind]) -> Kind:
    """What a file of one of these ``kinds`` holds."""
    name, record = repr(str(path)), _parse(path)
    stated = record.get("format") if isinstance(record, dict) else None
    kind = next((kind for kind in kinds if kind.name == stated), None)
    if kind is None:
        nouns = " or ".join(kind.noun for kind in kinds)
        names = " or ".join(f'"{kind.name}"' for kind in kinds)
        raise SymheraldError(f'{name} is not a symherald {nouns}: it lacks "format": {names}')
    version = record.get("version")
    if type(version) is int and version > kind.newest:
        raise SymheraldError(
            f"{name} has format version {version}, newer than the {kind.newest} that this "
            "symherald reads; upgrade symherald"
        )
    try:
        return kind.read(record, integer("version", version, 1, kind.newest))
    except KeyError as error:
        raise SymheraldError(
            f"{name} is damaged: it lacks {error}; restore it or design again"
        ) from None
    except _DAMAGE as error:
        raise SymheraldError(f"{name} is damaged: {error}") from None


def _parse(path: PathLike) -> Json:
    name = repr(str(path))
    try:
        with open(as_path(path), "rb") as stream:
            content = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise SymheraldError(f"cannot read {name}: {error.strerror}; check the path") from None
    if len(content) > limits.FILE_BYTES:
        raise SymheraldError(
            f"{name} is past the {limits.FILE_BYTES >> 20} MiB that a saved file can take"
        )
    try:
        # Given bytes, it detects UTF-8, -16 and -32, with any mark.
        return json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise SymheraldError(f"{name} is damaged or is not JSON in Unicode: {error}") from None


def _without_repeats(pairs: list[tuple[str, Json]]) -> Record:
    record = dict(pairs)
    for key, value in pairs:
        if value is not record[key] and value != record[key]:
            raise ValueError(f"the key {key!r} has two different values")
    return record


def typed(name: str, value: Json, kind: type[Kind]) -> Kind:
    if not isinstance(value, kind):
        raise invalid(name, f"be a {kind.__name__}", value, "restore the file")
    return value


def from_array(array: Array) -> Record:
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def to_array(key: str, record: Record) -> Array:
    array = np.array(finite_real(key, record[key]["real"]), complex)
    array.imag = finite_real(key, record[key]["imag"], array.shape)
    return array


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
    if head not in (*elementary.CONSTANTS, *_OPERATIONS):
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
        ("Rational", "Float", "Symbol", *elementary.CONSTANTS, *_OPERATIONS),
    )
    if head == "Symbol":
        name, assumptions = parts
        facts = {
            key: typed(key, x, bool) for key, x in typed("assumptions", assumptions, dict).items()
        }
        return sympy.Symbol(typed("a symbol's name", name, str), **facts)
    if head == "Float":
        return sympy.Float(real("a number", *parts[:1]))
    if head in elementary.CONSTANTS:
        return getattr(sympy, elementary.CONSTANTS[head])
    if head == "Rational":
        top, bottom = parts
        made = sympy.Rational(typed("a numerator", top, int), integer("a denominator", bottom, 1))
    else:
        operands = [_expression(part) for part in parts]
        for exponent in _numeric_exponents(head, operands):
            if abs(exponent) > _HIGHEST_POWER:
                rule = f"be at most {_HIGHEST_POWER}"
                raise invalid("the power of an exact number", rule, exponent, "restore the file")
        made = getattr(sympy, head)(*operands)
    if any(max(abs(n.p), n.q).bit_length() > _BITS for n in made.atoms(sympy.Rational)):
        raise invalid("an exact number", f"have at most {_BITS} bits", head, "restore the file")
    return made


def _numeric_exponents(head: str, operands: list[sympy.Expr]) -> list[sympy.Rational]:
    """The powers of numbers that SymPy would work out at once, in (2x)^n or exp(n log 2)."""
    import sympy

    if head == "Pow":
        base, exponent = operands
        has_number = base.is_number or base.is_Mul
        return [exponent.as_coeff_Add(rational=True)[0]] if has_number else []
    terms = sympy.Add.make_args(operands[0]) if head == "exp" and operands else ()
    return [term.as_coeff_Mul(rational=True)[0] for term in terms if term.has(sympy.log)]


def from_result(result: int | Detector) -> Json:
    """An ideal counter's result is its count. A window's infinite ends are null."""
    if isinstance(result, int):
        return result
    arguments = result._arguments()
    window = arguments.pop("x") if result._window is not None else ()
    data = {"detector": result._name} | {key: from_scalar(x) for key, x in arguments.items()}
    if window:
        data["window"] = [end if math.isfinite(end) else None for end in window]
    return data


def to_result(data: Json) -> int | Detector:
    if not isinstance(data, dict):
        return integer("a count", data, 0)
    name = choice("a detector", data["detector"], detect.MAKERS)
    arguments = {key: to_scalar(x) for key, x in data.items() if key not in ("detector", "window")}
    if "window" in data:
        low, high = data["window"]
        arguments["x"] = (-math.inf if low is None else low, math.inf if high is None else high)
    return detect.MAKERS[name](**arguments)


def from_pattern(pattern: Results) -> list[Json]:
    return [from_result(result) for result in pattern]


def to_pattern(data: Json) -> Results:
    return tuple(to_result(result) for result in typed("a pattern", data, list))


def from_figure(figure: Figure) -> Record:
    """A fidelity's target is kept apart, by `from_target`."""
    arguments = figure._arguments() if figure._target is None else {"rotate": figure._rotates}
    written = {key: x if isinstance(x, str) else from_scalar(x) for key, x in arguments.items()}
    return {"function": figure._function} | written


def from_target(target: Target) -> Record:
    """Its amplitudes or, if it holds symbols, its start and its gates."""
    if not isinstance(target, targets.SymbolicTarget):
        return {"name": target.name, **from_array(target.amplitudes)}
    start, gates, peaks = target._recipe
    record: Record = {"name": target.name, "gates": [_from_gate(gate) for gate in gates]}
    if isinstance(start, Cat):
        return record | {"cat": {key: from_scalar(x) for key, x in start._asdict().items()}}
    if isinstance(start, dict):
        return record | {"terms": [[n, from_scalar(z)] for n, z in start.items()]}
    if peaks is not None:
        record["peaks"] = {key: from_array(np.array(x)) for key, x in peaks._asdict().items()}
    return record | from_array(start)


def to_target(data: Json) -> Target:
    name = typed("name", typed("target", data, dict)["name"], str)
    if "cat" in data:
        target = targets.cat(**_to_arguments(typed("cat", data["cat"], dict)))
    elif "terms" in data:
        target = targets.fock({tuple(n): to_scalar(z) for n, z in data["terms"]})
    else:
        peaks = _to_peaks(data["peaks"]) if "peaks" in data else None
        target = Target(name, frozen(to_array("target", {"target": data})), peaks)
    if "gates" not in data:
        return target
    for gate in typed("gates", data["gates"], list):
        (mode,), kind = gate["modes"], choice("a gate", gate["gate"], _TARGET_GATES)
        target = getattr(target, kind)(**_to_arguments(gate), mode=mode)
    return targets.from_recipe(name, target._recipe)


def _to_peaks(data: Json) -> Peaks:
    a, b, c = (frozen(to_array(key, data)) for key in "abc")
    if b.ndim != 1 or b.shape != c.shape or not abs(complex(a)) < 1:
        raise invalid("peaks", "be those of a state", data, "restore the file")
    return Peaks(complex(a), b, c)


def to_figure(data: Json, target: Json) -> Figure:
    """The figure, with the record of its ``target``, or None if it has none."""
    given = dict(typed("figure", data, dict))
    make = figures.MAKERS[choice("the figure's function", given.pop("function"), figures.MAKERS)]
    arguments = {key: x if isinstance(x, str | bool) else to_scalar(x) for key, x in given.items()}
    return make(**arguments) if target is None else make(to_target(target), **arguments)


def has_real_light(experiment: Experiment) -> bool:
    """Whether it has a gate or an argument that version 2 of design files lacks."""
    return any(
        gate.name in _REAL_LIGHT or "schmidt" in gate.arguments for gate in experiment._gates
    )


def from_experiment(experiment: Experiment) -> Json:
    return {"modes": experiment.modes, "gates": [_from_gate(gate) for gate in experiment._gates]}


def to_experiment(data: Json) -> Experiment:
    from ...experiments.circuits import Experiment

    experiment = Experiment(data["modes"])
    for gate in typed("gates", data["gates"], list):
        method = getattr(experiment, choice("a gate", gate["gate"], _GATES))
        arguments = _to_arguments(gate)
        if arguments.keys() & _MATRICES:
            experiment = method(**arguments, modes=gate["modes"])
        else:
            experiment = method(*gate["modes"], **arguments)
    return experiment


def _from_gate(gate: Gate) -> Record:
    arguments = {key: _each(from_scalar, x, _AXES.get(key, 0)) for key, x in gate.arguments.items()}
    return {"gate": gate.name, "modes": gate.modes} | arguments


def _to_arguments(record: Record) -> dict[str, Scalar]:
    given = (key for key in record if key not in ("gate", "modes"))
    return {key: _each(to_scalar, record[key], _AXES.get(key, 0)) for key in given}


def _each(convert: Callable[[Any], Any], value: Any, axes: int) -> Any:
    return [_each(convert, entry, axes - 1) for entry in value] if axes else convert(value)
