"""The manual and the notebooks, run outside the checkout as a reader would run them."""

import os
import re
import sysconfig

import nbclient
import nbformat
import pytest

import symherald as sh

from . import pages
from .tools import ROOT, python, revtex, tool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "derivations").glob("*.ipynb"))


def name(path):
    return path.stem


@pytest.mark.parametrize("page", [page for page in PAGES if any(pages.blocks(page))], ids=name)
def test_the_examples_run_and_print_what_they_show(page, tmp_path):
    shell = "".join(code for language, _, code in pages.blocks(page) if language == "sh")
    for program in re.findall(r"^(pdflatex|cc) ", shell, re.MULTILINE):
        tool(program)
    if "revtex" in shell:
        revtex()
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    script = f"import runpy; runpy.run_path({pages.__file__!r}, run_name='__main__')"
    python(script, str(page), cwd=tmp_path, env=os.environ | {"PATH": path, "MPLBACKEND": "Agg"})


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_the_notebooks_run_and_show_their_results(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("data" in output for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_and_named_tests_exist(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / file if file else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    for test in re.findall(r"`(test_\w+)`", text):
        assert f"def {test}(" in tests


def test_the_citation_has_this_version():
    assert f"\nversion: {sh.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_files_that_the_architecture_page_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"`([a-z_]+/[a-z_/]*(?:\.py)?)`", text)
    assert named
    assert not [
        x for x in named if not (ROOT / "symherald" / x).exists() and not (ROOT / x).exists()
    ]
