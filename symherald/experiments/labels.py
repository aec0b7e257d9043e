"""What the diagram of an experiment or a circuit says about each gate and detector."""

import re
from collections.abc import Mapping, Sequence

import sympy
from sympy.printing.pretty.pretty_symbology import greek_unicode
from sympy.printing.str import StrPrinter

from ..codegen.schematics import Element, Schematic, lay_out, subscript
from ..codegen.summaries import number
from ..measurements.detect import Counts, Detector, read_counts
from ..numeric.maths import Scalar
from ..optics.gates import Gate
from ..optics.states import Circuit

_LONGEST = 28
_VISIBLE = 5e-4  # A smaller phase or displacement is left out of a circuit's diagram.
_GATES = {  # The kind of element, and its heading.
    "squeeze": ("source", "squeeze"),
    "two_mode_squeeze": ("source", "squeeze"),
    "displace": ("shift", "displace"),
    "rotate": ("passive", "rotate"),
    "beamsplitter": ("mixer", None),
    "interferometer": ("passive", "unitary"),
    "symplectic": ("source", "symplectic"),
    "loss": ("loss", "loss"),
    "mismatch": ("loss", "mismatch"),
    "dephase": ("noise", "dephase"),
}
_LETTERS = {"theta": "θ", "phi": "φ", "alpha": "α", "transmission": "η", "sigma": "σ"}
_ZERO_BY_DEFAULT = ("phi", "thermal")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def schematic(modes: int, gates: Sequence[Gate], detectors: Mapping[int, Detector]) -> Schematic:
    """The diagram of ``gates`` on the vacuum of so many ``modes``, and then of the detectors."""
    elements = [_element(gate) for gate in gates if gate.name != "jitter"]
    jitters = [_jitter(**gate.arguments) for gate in gates if gate.name == "jitter"]
    return lay_out(elements, _ends(modes, detectors), notes=jitters)


def of_circuit(circuit: Circuit, counts: Counts = ()) -> Schematic:
    """Squeezers, mesh, phases and displacements, and the detectors of ``counts``."""
    gates = [
        Element("source", (mode,), ["squeeze p" if r < 0 else "squeeze q", f"{db:.2f} dB"])
        for mode, (r, db) in enumerate(zip(circuit.squeezing, circuit.squeezing_db, strict=True))
    ]
    for first, second, theta, phi in circuit.mesh:
        phase = [f"φ = {_rounded(phi)}"] if abs(phi) > _VISIBLE else []
        gates.append(Element("mixer", (first, second), [f"θ = {theta:.2f}", *phase]))
    for kind, name, values in (
        ("passive", "rotate", circuit.phases),
        ("shift", "displace", circuit.displacements),
    ):
        gates += [
            Element(kind, (mode,), [name, _rounded(z)])
            for mode, z in enumerate(values)
            if abs(z) > _VISIBLE
        ]
    modes = len(circuit.squeezing)
    return lay_out(gates, _ends(modes, read_counts(counts or {}, modes)))


def _ends(modes: int, detectors: Mapping[int, Detector]) -> list[Element]:
    """A detector or an output for each mode."""
    return [
        Element("detector", (mode,), _detector_label(detectors[mode]))
        if mode in detectors
        else Element("output", (mode,), ["out"])
        for mode in range(modes)
    ]


def _element(gate: Gate) -> Element:
    kind, heading = _GATES[gate.name]
    label = [heading] if heading else []
    for name, value in gate.arguments.items():
        if isinstance(value, list):
            symbols = sorted(sympy.Matrix(value).free_symbols, key=str)
            label += [_cut(", ".join(map(_text, symbols)))] if symbols else []
        elif name == "schmidt":
            label.append(_cut(f"Schmidt {', '.join(map(_text, value))}"))
        elif value != 0 or name not in _ZERO_BY_DEFAULT:
            label.append(_setting(name, value))
    if list(gate.modes) != sorted(gate.modes):
        label.append(_cut(f"modes {', '.join(map(str, gate.modes))}"))
    return Element(kind, gate.modes, label)


def _jitter(symbol: sympy.Symbol, sigma: Scalar) -> str:
    return f"jitter of {_cut(_text(symbol))}: {_setting('sigma', sigma)}"


def _detector_label(detector: Detector) -> list[str]:
    options = [_setting(name, value) for name, value in detector._options().items()]
    return [_cut(detector._label(_text)), *options]


def _setting(name: str, value: Scalar) -> str:
    """name = value; but the value alone if it holds a symbol of that name, as θ₂/2 does."""
    letter, text = _LETTERS.get(name, name), _text(value)
    stems = {re.split("[_₀-₉]", _text(x))[0] for x in getattr(value, "free_symbols", ())}
    return _cut(text if letter in stems else f"{letter} = {text}")


def _text(value: Scalar) -> str:
    return _Printer().doprint(sympy.sympify(value, strict=True))


def _rounded(z: complex) -> str:
    return number(round(z.real, 2) + 1j * round(z.imag, 2)).strip("()")


def _cut(text: str) -> str:
    shown = "".join(sign if sign.isprintable() else "?" for sign in text)
    return shown if len(shown) <= _LONGEST else shown[: _LONGEST - 1] + "…"


class _Printer(StrPrinter):
    """One line of plain text, with Greek letters and raised powers."""

    def doprint(self, expression: sympy.Expr) -> str:
        text = super().doprint(expression).replace("sqrt(", "√(")
        text = re.sub(r"\*\*(\d+)\b(?!\.)", lambda n: n[1].translate(_SUPERSCRIPTS), text)
        return text.replace("**", "^").replace("*", " ")

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        parts = re.fullmatch(r"\\?([A-Za-z]+)(?:_?([0-9]{1,9})|(_.*))?", symbol.name)
        if not parts:
            return symbol.name
        head, digits, rest = parts.groups("")
        return greek_unicode.get(head, head) + subscript(digits) + rest

    def _print_Float(self, value: sympy.Float) -> str:
        return f"{float(value):.4g}"

    def _print_Pi(self, _: sympy.Expr) -> str:
        return "π"

    def _print_ImaginaryUnit(self, _: sympy.Expr) -> str:
        return "i"
