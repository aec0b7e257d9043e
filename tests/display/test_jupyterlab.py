"""The explorer in real JupyterLab, in headless Chromium. Screenshots go to the test's folder."""

import json
import os
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.reference import DATA
from tests.tools import QUIET_BROWSER, tool

CELLS = [
    "import symherald as sh\nsh.derive((8, 8, 8))",
    f"import sympy\nd = sh.load({str(DATA / 'design-version-1.json')!r})\n"
    "display(d, d.heralded, sh.derive((2, 2)))\n"
    "sh.general_ratio(sympy.symbols('n_2:5'), sympy.Symbol('n'))",
    "sh.explore((2,))",
]
EXPERIMENT = """r, theta, eta = sympy.symbols("r theta_1 eta_in")
x = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, theta).loss(0, transmission=eta)
display(x, x.exact((2,)))
sh.explore(x, {1: sh.detect.click(efficiency=0.8)}, sh.figures.negative_wigner())"""
FAINT = """dark = sympy.Symbol("dark_counts_in_each_gate")
click = {1: sh.detect.click(dark=dark)}
held = {r: 0.1, theta: 0.05, eta: (0, 1, 0.912345678912345), dark: (0, 0.1, 5e-5)}
w = sh.explore(x, click, sh.figures.negative_wigner(), sliders=held)
w"""
TAKEN_BACK = "print(*w.values.values())"


@pytest.fixture
def lab(tmp_path):
    cells = [*CELLS, EXPERIMENT, FAINT, TAKEN_BACK]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    notebook.metadata.kernelspec = {
        "name": "python3",
        "display_name": "Python 3",
        "language": "python",
    }
    nbformat.write(notebook, tmp_path / "try.ipynb")
    folders = {
        f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "DATA", "RUNTIME")
    }
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
    ]
    offline = [
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.expose_app_in_browser=True",
    ]
    with (
        open(tmp_path / "server.log", "w") as log,
        subprocess.Popen(
            command + offline, cwd=tmp_path, env=os.environ | folders, stdout=log, stderr=log
        ) as server,
    ):
        try:
            for _ in range(1200):
                if list((tmp_path / "RUNTIME").glob("jpserver-*-open.html")):
                    break
                time.sleep(0.1)
            (record,) = (tmp_path / "RUNTIME").glob("jpserver-*.json")
            address = json.loads(record.read_text())
            yield f"http://127.0.0.1:{address['port']}/lab/tree/try.ipynb?token={address['token']}"
        finally:
            server.terminate()


def drag(page, handle, pixels):
    handle.hover()
    page.mouse.down()
    page.mouse.move(handle.bounding_box()["x"] + pixels, handle.bounding_box()["y"], steps=3)
    page.mouse.up()


def check_exact_values(page):
    """The browser changes neither starting nor typed values, and shows a long name whole."""
    faint, taken_back = (page.locator(".jp-CodeCell").nth(k) for k in (4, 5))
    summary = faint.locator(".widget-html-content", has_text="probability:")

    def expect_values(text):
        taken_back.locator(".cm-content").click()
        page.keyboard.press("Control+Enter")
        expect(taken_back.locator(".jp-OutputArea-output")).to_have_text(text)

    expect(faint.locator(".widget-label mjx-container")).to_have_count(2)
    assert faint.locator(".widget-label").last.evaluate("x => x.scrollWidth <= x.clientWidth")
    assert faint.locator("mjx-container").nth(1).bounding_box()["width"] > 100
    typed, before = faint.locator("input[type=number]").last, summary.inner_text()
    typed.fill("1.234567e-9")
    typed.press("Enter")
    expect(summary).not_to_have_text(before, use_inner_text=True)
    expect_values("0.1 0.05 0.912345678912345 1.234567e-09")
    drag(page, faint.locator(".noUi-handle").last, 400)
    expect(typed).to_have_value("0.1")
    expect_values("0.1 0.05 0.912345678912345 0.1")


def test_moving_a_slider(lab, tmp_path):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=tool("chromium", "chromium-browser", "google-chrome"),
            args=QUIET_BROWSER,
        )
        page = browser.new_page(viewport={"width": 1300, "height": 3400})
        page.set_default_timeout(180_000)
        expect.set_options(timeout=180_000)
        page.goto(lab)
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
            "?.status === 'idle'"
        )
        page.evaluate("() => { window.jupyterapp.commands.execute('notebook:run-all-cells') }")
        ratios, experiment = (page.locator(".jp-CodeCell").nth(k) for k in (2, 3))
        core = ratios.locator(".widget-html-content", has_text="core:")
        picture = ratios.locator("img.widget-image")
        expect(core).to_have_text("core: 0.3333|0⟩ + 0.9428|2⟩")
        expect(page.locator(".jp-RenderedLatex mjx-container")).to_have_count(5)
        general = page.locator(".jp-CodeCell").nth(1).locator("mjx-math").last
        assert 400 < general.bounding_box()["width"] < 800
        expect(ratios.locator(".widget-label mjx-container")).to_have_count(4)
        before = picture.screenshot()
        page.screenshot(path=tmp_path / "before.png")

        drag(page, ratios.locator(".noUi-handle").first, 40)
        expect(core).to_contain_text("|1⟩")
        assert picture.screenshot() != before

        ratios.get_by_label("pattern").fill("2, 1")
        ratios.get_by_label("pattern").press("Enter")
        expect(core).to_contain_text("|3⟩")
        expect(ratios.locator(".widget-label mjx-container")).to_have_count(10)
        expect(ratios.locator(".widget-htmlmath mjx-container")).to_have_count(1)

        summary = experiment.locator(".widget-html-content", has_text="probability:")
        expect(summary).to_contain_text("negative Wigner value at (0, 0): 0.")
        expect(experiment.locator(".widget-label mjx-container")).to_have_count(3)
        expect(experiment.locator(".jp-RenderedSVG img")).to_be_visible()
        drag(page, experiment.locator(".noUi-handle").last, -90)
        expect(summary).to_contain_text("negative Wigner value at (0, 0): -0.")
        check_exact_values(page)

        ratios.get_by_label("pattern").fill("99, 99")
        ratios.get_by_label("pattern").press("Enter")
        page.evaluate(
            "() => { window.jupyterapp.commands.execute("
            "'apputils:change-theme', {theme: 'JupyterLab Dark'}) }"
        )
        expect(page.locator("body")).to_have_attribute("data-jp-theme-light", "false")
        expect(page.locator("#jupyterlab-splash")).to_have_count(0)
        error = ratios.get_by_text("the explorer's pattern must")
        expect(error).to_have_css("background-color", "rgb(253, 236, 234)")
        expect(picture).to_be_hidden()
        page.screenshot(path=tmp_path / "after.png")
        assert page.locator("mjx-merror, .jp-RenderedText[data-mime-type*=stderr]").count() == 0
        browser.close()
