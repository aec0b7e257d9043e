"""The site, built strictly and then read in headless Chromium."""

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


@pytest.fixture
def address(site):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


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


def test_formulas_and_search_work_without_a_network(address):
    requests = []

    def only_local(route):
        requests.append(route.request.url)
        if route.request.url.startswith(address):
            route.continue_()
        else:
            route.abort()

    with sync_playwright() as playwright:
        executable = tool("chromium", "chromium-browser", "google-chrome")
        page = playwright.chromium.launch(executable_path=executable, args=QUIET_BROWSER).new_page()
        page.route("**/*", only_local)
        page.goto(address + "derivations/1-coefficient-ratios/")
        expect(page.locator("math mfrac").first).to_be_visible()
        assert (
            page.evaluate("document.fonts.load('1em \"STIX Two Math\"').then(f => f.length)") == 1
        )
        assert "\\frac" not in "".join(page.locator("article p, .formula").all_inner_texts())
        page.get_by_label("Search", exact=True).first.press_sequentially("wigner_negativity")
        found = page.locator(".md-search-result a[href$='HeraldedState.wigner_negativity']")
        expect(found).to_be_attached(timeout=60_000)
    assert all(url.startswith(address) for url in requests)
