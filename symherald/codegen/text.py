"""Users' text in LaTeX: it stays text."""

import re
import unicodedata

from ..errors import invalid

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
_GREEK_NAMES = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True))
_SPECIAL |= {letter: f"$\\{name}$" for letter, name in _GREEK_NAMES.items()}
_LATIN = frozenset(
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿČčĆćŁłŃńŐőŒœŘřŚśŠšŰűŹźŻżŽž°±×"
)


def escape(text: str) -> str:
    r"""LaTeX that prints ``text``. A character that pdflatex lacks is shown by its code point.

    >>> escape("100% α_1")
    '100\\% $\\alpha$\\_1'
    """
    return "".join(map(_character, " ".join(unicodedata.normalize("NFC", text).split())))


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    return (
        character if " " <= character <= "~" or character in _LATIN else f"U+{ord(character):04X}"
    )


def symbol(name: str) -> str:
    r"""A symbol's name as mathematics. Only Greek letters and subscripts are interpreted.

    >>> print(symbol("eta1"), symbol("θ_in"), symbol(r"\input{x}"))
    \eta_{1} \theta_{\text{in}} \text{\textbackslash{}input\{x\}}
    """
    parts = re.fullmatch(r"(\\?[^\W\d_]+)([0-9]*)((?:_[^\W_]+)*)", name)
    if not parts:
        return rf"\text{{{escape(name)}}}"
    head, digits, rest = parts.groups()
    below = ",".join(_word(word) for word in (digits, *rest.split("_")) if word)
    return f"{_word(head)}_{{{below}}}" if below else _word(head)


def _word(word: str) -> str:
    greek = _GREEK_NAMES.get(word, word.removeprefix("\\"))
    if greek in _GREEK_NAMES.values():
        return "\\" + greek
    return word if re.fullmatch("[A-Za-z]|[0-9]+", word) else rf"\text{{{escape(word)}}}"


def label_prefix(label: str) -> str:
    r"""``label``, if it is safe inside ``\label``."""
    if not isinstance(label, str) or not re.fullmatch(r"[A-Za-z0-9:.-]+", label):
        raise invalid("label", "be letters, digits, ':', '.' or '-'", label, "try 'eq:mine'")
    return label
