"""A notebook and its stored outputs as a page."""

import base64
import json
from pathlib import Path


def as_markdown(path: Path) -> tuple[str, dict[str, bytes]]:
    """The page, and the files that must stand beside it: its pictures and the notebook itself."""
    attachments = {path.name: path.read_bytes()}
    blocks = []
    for cell in json.loads(path.read_bytes())["cells"]:
        source = "".join(cell["source"])
        blocks.append(source if cell["cell_type"] == "markdown" else _fenced(source, "python"))
        for output in cell.get("outputs", []):
            forms = output.get("data") or {"text/plain": output.get("text", "")}
            if "image/png" in forms:
                name = f"{path.stem}-{len(attachments)}.png"
                attachments[name] = base64.b64decode("".join(forms["image/png"]))
                blocks.append(f"![A plot drawn by the code above]({name})")
            else:
                blocks.append(_shown({kind: "".join(value) for kind, value in forms.items()}))
    blocks.append(f'<a class="md-button" href="../{path.name}" download>Download this notebook</a>')
    return "\n\n".join(blocks), attachments


def _shown(forms: dict[str, str]) -> str:
    """The richest form of an output that a page can hold."""
    if "application/vnd.jupyter.widget-view+json" in forms:
        return "*In Jupyter, an interactive widget appears here.*"
    if "text/markdown" in forms:
        return forms["text/markdown"]
    if "text/latex" in forms:
        formula = forms["text/latex"].strip().strip("$")
        return forms["text/latex"] if "$" in formula else _fenced(formula, "math")
    for kind in ("image/svg+xml", "text/html"):
        if kind in forms:
            return f'<div class="output">{forms[kind]}</div>'
    return _fenced(forms["text/plain"], "{.text .output .no-copy}")


def _fenced(text: str, language: str) -> str:
    return f"```{language}\n{text.rstrip()}\n```"
