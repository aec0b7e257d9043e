"""Comparing numbers, and outside programs: a test may skip without those, but never in CI."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]


def approx(expected, *, rel=None, abs=0, nan_ok=False):
    """Only the tolerances that are given, or else 1e-6 of the size: pytest's adds 1e-12 to all."""
    if rel is None:
        rel = 0 if abs else 1e-6
    return pytest.approx(expected, rel=rel, abs=abs, nan_ok=nan_ok)  # noqa: TID251


def tool(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
    return found


def revtex():
    if subprocess.run([tool("kpsewhich"), "revtex4-2.cls"], capture_output=True).returncode:
        tool("revtex4-2.cls")


def compile_latex(text, folder):
    """Run pdflatex, and require no error, no overfull box and no repeated label."""
    if "revtex" in text:
        revtex()
    (folder / "paper.tex").write_text(text, encoding="utf-8")
    command = [tool("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    log = (folder / "paper.log").read_text(errors="replace")
    assert "Overfull" not in log
    labels = [
        line.split("}")[0]
        for line in (folder / "paper.aux").read_text().splitlines()
        if "newlabel" in line
    ]
    assert len(labels) == len(set(labels))


def python(script, *arguments, **options):
    """The output of a script in a new interpreter."""
    run = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, **options
    )
    assert run.returncode == 0, run.stdout[-4000:] + run.stderr
    return run.stdout
