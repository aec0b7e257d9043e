"""LaTeX is turned into MathML as the site is built, so reading it needs no script or network."""

import html
import importlib.resources
import logging
import re

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_FORMULA = re.compile(r'<(span|div) class="arithmatex">(.*?)</\1>', re.DOTALL)
_DELIMITERS = re.compile(r"^\\[(\[]|\\[)\]]$")
_UNKNOWN_COMMAND = re.compile(r"\\[A-Za-z]+")
_TIGHT = 'stretchy="false" lspace="0" rspace="0"'
_FONT = "STIXTwoMath-Regular.ttf"

# What the converter does not know, in terms that it does.
_KNOWN_LATEX = {
    r"\{aligned\}": "{align*}",
    r"\\begin\{gathered\}": r"\\begin{array}{c}",
    r"\\end\{gathered\}": r"\\end{array}",
    r"\\allowbreak\b": "",
}
# Stars, bars, and the space around a ket's bar, a slash and a function's name.
_AS_IN_TEX = {
    r"<mo>&#x0002A;": "<mo>∗",
    r"<mo[^>]*>&#x0(00AF|2015);": '<mo class="bar">',  # The style sheet draws it.
    r'<mo(?: stretchy="false")?>(&#x0007C;|&#x0002F;)': rf"<mo {_TIGHT}>\1",
    r"<mi>([a-z]{2,})</mi>": r'<mo lspace="0.17em" rspace="0.1em">\1</mo>',
}

log = logging.getLogger("mkdocs.hooks.mathematics")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """A browser stretches brackets and roots only with a font made for it, which many lack."""
    font = importlib.resources.files("ziamath.fonts").joinpath(_FONT).read_bytes()
    files.append(File.generated(config, f"site/{_FONT}", content=font))
    return files


def on_page_content(content: str, page: Page, **_: object) -> str:
    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula[1], _DELIMITERS.sub("", html.unescape(formula[2]).strip())
        mathml = _mathml(latex, "block" if tag == "div" else "inline")
        for command in set(_UNKNOWN_COMMAND.findall(mathml)):
            log.warning("%s uses %s, which cannot be typeset", page.file.src_uri, command)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _FORMULA.sub(typeset, content)


def _mathml(latex: str, display: str) -> str:
    mathml = convert(_rewritten(latex, _KNOWN_LATEX), display=display)
    return _rewritten(mathml, _AS_IN_TEX)


def _rewritten(text: str, rules: dict[str, str]) -> str:
    for pattern, replacement in rules.items():
        text = re.sub(pattern, replacement, text)
    return text
