"""The site, built strictly and then read in headless Chromium."""

import ast
import builtins
import doctest
import functools
import html
import http.server
import re
import subprocess
import sys
import threading

import pytest
from playwright.sync_api import expect, sync_playwright

from . import interface
from .tools import QUIET_BROWSER, ROOT, tool


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder


@pytest.fixture(scope="module")
def address(site):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def page(address):
    """A browser's tab, which may reach nothing but the site."""
    outside = []

    def only_local(route):
        if route.request.url.startswith(address):
            route.continue_()
        else:
            outside.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        executable = tool("chromium", "chromium-browser", "google-chrome")
        browser = playwright.chromium.launch(executable_path=executable, args=QUIET_BROWSER)
        tab = browser.new_page(base_url=address, permissions=["clipboard-read", "clipboard-write"])
        tab.route("**/*", only_local)
        yield tab
    assert not outside


def read(path):
    return path.read_text(encoding="utf-8")


def test_every_page_and_notebook_is_in_the_menu(site):
    menu = read(site / "index.html").partition("<article")[0]
    for page in ROOT.glob("docs/*.md"):
        assert f'href="{page.stem}/"' in menu
    for notebook in ROOT.glob("derivations/*.ipynb"):
        assert f'href="derivations/{notebook.stem}/"' in menu
        assert (site / "derivations" / notebook.name).read_bytes() == notebook.read_bytes()


def test_the_reference_describes_every_public_name(site):
    entries = {}
    for page in site.glob("reference/*/index.html"):
        article = read(page).partition("</article>")[0]
        for name, body in re.findall(
            r'<h[23] id="(.*?)".*?</h[23]>(.*?)(?=<h[23]|$)', article, re.S
        ):
            entries[name] = html.unescape(body)
    assert not [name for name, body in entries.items() if "<p>" not in body]

    def is_described(name):
        """A plain attribute may stand in the entry of its class."""
        owner, _, member = name.rpartition(".")
        return name in entries or re.search(rf"\b{member}\b", entries.get(owner, ""))

    names = [name for name in interface.names() if "__" not in name]
    assert not [name for name in names if not is_described(name)]


def test_the_references_examples_need_only_its_imports(site):
    blocks = [
        html.unescape(code)
        for page in site.glob("reference/*/index.html")
        for code in re.findall(r'data-copy="(.*?)"', read(page), re.S)
    ]
    assert any("sh.targets.cat(2.0)" in code for code in blocks)
    imported = {"np", "sympy", "sh", *dir(builtins)}
    for code in blocks:  # Their outputs are tested where they are written.
        nodes = list(ast.walk(ast.parse(code)))
        names = [node for node in nodes if isinstance(node, ast.Name)]
        made = {x.id for x in names if isinstance(x.ctx, ast.Store)}
        made |= {x.arg for x in nodes if isinstance(x, ast.arg)}
        made |= {x.asname or x.name for x in nodes if isinstance(x, ast.alias)}
        assert {x.id for x in names} <= imported | made, code


def test_formulas_and_search_work_without_a_network(page):
    page.goto("derivations/1-coefficient-ratios/")
    expect(page.locator("math mfrac").first).to_be_visible()
    assert page.evaluate("document.fonts.load('1em \"STIX Two Math\"').then(f => f.length)") == 1
    assert "\\frac" not in "".join(page.locator("article p, .formula").all_inner_texts())
    box, found = page.get_by_label("Search", exact=True).first, ".md-search-result__item"
    for query, address in {
        "wigner_negativity": "HeraldedState.wigner_negativity",
        "sh.design": "/design/",
        "dark counts": "/(measurements|reference/detect)/",
    }.items():
        box.fill(query)
        box.press("End")
        links = page.locator(found).first.locator("a")
        best = links.nth(1) if query == "wigner_negativity" else links.first
        expect(best).to_have_attribute("href", re.compile(address), timeout=60_000)


def test_the_copy_button_takes_statements_alone(page):
    page.goto("tutorial/")
    block = page.locator("article .highlight", has_text=">>> round(").first
    block.get_by_title("Copy to clipboard").click()
    copied = page.evaluate("navigator.clipboard.readText()")
    examples = doctest.DocTestParser().get_examples(block.locator("code").inner_text())
    assert any(example.want for example in examples)
    assert ast.dump(ast.parse(copied)) == ast.dump(ast.parse("".join(x.source for x in examples)))


def test_a_notebooks_tables_have_padding(site, page):
    notebooks = sorted(site.glob("derivations/*/index.html"))
    with_table = next(x for x in notebooks if '<div class="output"><table' in read(x))
    page.goto(f"derivations/{with_table.parent.name}/")
    expect(page.locator(".output td").first).not_to_have_css("padding-left", re.compile("^[01]px"))
