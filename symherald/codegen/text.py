"""Users' text in LaTeX: it stays text."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_SPECIAL = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "−": "$-$",
    "⟨": r"$\langle$",
    "⟩": r"$\rangle$",
    "≥": r"$\ge$",
    "≤": r"$\le$",
    "≈": r"$\approx$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = _GREEK.split()
_GREEK_NAMES = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", GREEK, strict=True))
_SPECIAL |= {letter: f"$\\{name}$" for letter, name in _GREEK_NAMES.items()}
_LATIN = frozenset(
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿČčĆćŁłŃńŐőŒœŘřŚśŠšŰűŹźŻżŽž°±×"
)

# The mathematics that a name may hold: a letter with an accent or a font, and a script or two.
_COMMANDS = (*GREEK, "varepsilon", "vartheta", "varphi", "ell", "hbar")
_LETTER = rf"(?:[A-Za-z]|\\(?:{'|'.join(_COMMANDS)})(?![A-Za-z]) ?)"
_ACCENTED = rf"\\(?:bar|hat|tilde)(?:\{{{_LETTER}\}}| {_LETTER}|(?=\\){_LETTER})"
_IN_A_FONT = r"\\(?:text|mathrm|mathbf)\{[A-Za-z0-9]+\}|\\mathcal\{[A-Z]\}"
_SIGN = rf"(?:{_LETTER}|{_ACCENTED}|{_IN_A_FONT})"
_SCRIPT = rf"(?:{_LETTER}|{_IN_A_FONT}|[0-9+*-]|\{{(?:{_SIGN}|[0-9,+*()-])+\}})"
_ABOVE = rf"'+|\^{_SCRIPT}"
_NAME = rf"(?P<head>{_SIGN})(?P<early>{_ABOVE})?(?:_(?P<below>{_SCRIPT}))?(?P<late>{_ABOVE})?"
_LONGEST_NAME = 80


def escape(text: str) -> str:
    r"""LaTeX that prints ``text``. A character that pdflatex lacks is shown by its code point.

    >>> escape("100% α_1")
    '100\\% $\\alpha$\\_1'
    """
    return "".join(map(_character, " ".join(unicodedata.normalize("NFC", text).split())))


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    is_printable = " " <= character <= "~" or character in _LATIN
    return character if is_printable else f"U+{ord(character):04X}"


def symbol(name: str) -> str:
    r"""A symbol's name as mathematics, if it is one letter with its scripts, and else as text.

    >>> print(symbol("eta1"), symbol("θ_in"), symbol(r"\eta_{\rm det}"), symbol(r"\input{x}"))
    \eta_{1} \theta_{\text{in}} \eta_{\mathrm{det}} \text{\textbackslash{}input\{x\}}
    """
    if parts := re.fullmatch(r"(\\?[^\W\d_]+)([0-9]*)((?:_[^\W_]+)*)", name):
        head, digits, rest = parts.groups()
        below = ",".join(_word(word) for word in (digits, *rest.split("_")) if word)
        return f"{_word(head)}_{{{below}}}" if below else _word(head)
    return _mathematics(name) or _as_text(name)


def distinct(names: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    r"""Each `symbol`, but as text or with primes if it would look like another, or one ``taken``.

    >>> print(*distinct(["r1", "r_1"]))
    \text{r1} r_{1}
    """
    used, written = set(taken), {}
    # A name with an underscore has the first claim to its subscript.
    for k in sorted(range(len(names)), key=lambda k: "_" not in names[k]):
        text = symbol(names[k]) if symbol(names[k]) not in used else _as_text(names[k])
        while text in used:
            text = f"{{{text}'}}"
        written[k] = text
        used.add(text)
    return [written[k] for k in range(len(names))]


def _as_text(name: str) -> str:
    return rf"\text{{{escape(name)}}}"


def _mathematics(name: str) -> str | None:
    """A name that was written in LaTeX, if that is all within the short grammar of `_NAME`."""
    spelled = "".join(f"\\{_GREEK_NAMES[x]} " if x in _GREEK_NAMES else x for x in name)
    upright = re.sub(r"\{\\rm +([A-Za-z0-9]+)\}", r"{\\mathrm{\1}}", spelled)
    parts = re.fullmatch(_NAME, upright) if len(name) <= _LONGEST_NAME else None
    if not parts or (parts["early"] and parts["late"]):
        return None
    below, above = parts["below"], parts["early"] or parts["late"]
    text = parts["head"].strip() + (f"_{_braced(below)}" if below else "")
    if not above:
        return text
    return "{" + text + (above if "'" in above else f"^{_braced(above[1:])}") + "}"


def _braced(script: str) -> str:
    return script if script.startswith("{") else f"{{{script.strip()}}}"


def _word(word: str) -> str:
    greek = _GREEK_NAMES.get(word, word.removeprefix("\\"))
    if greek in _COMMANDS:
        return "\\" + greek
    return word if re.fullmatch("[A-Za-z]|[0-9]+", word) else _as_text(word)
