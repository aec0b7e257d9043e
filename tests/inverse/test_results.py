import json

import numpy as np
import pytest

import symherald as sh
from tests.optics.peers import walrus_density_matrix, walrus_probability
from tests.reference import DATA
from tests.tools import approx, compile_latex

SAVED = DATA / "design-version-1.json"


@pytest.fixture(scope="module")
def design():
    return sh.design(
        sh.targets.fock([1, 0.5j, 0.3], name="100% <b>odd</b> \\name é"),
        modes=3,
        photons=2,
        starts=24,
    )


def test_a_file_of_version_1_opens_whole():
    design = sh.load(SAVED)
    assert (design.pattern, design.target.name, design.status) == (
        (1, 2),
        "weak cubic, a = 0.5",
        "complete",
    )
    assert design.probability == approx(0.04483, abs=1e-5)
    assert (design.max_squeezing_db, design.min_fidelity, len(design.ranking)) == (12, None, 2)


def test_the_round_trip_is_exact(design, tmp_path):
    design.save(tmp_path / "a.json")
    again = sh.load(tmp_path / "a.json")
    again.save(str(tmp_path / "b.json"))
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    assert np.array_equal(again.state.covariance(hbar=2), design.state.covariance(hbar=2))
    assert np.array_equal(again.target.amplitudes, design.target.amplitudes)
    assert (repr(again), again.ranking, again.statistics) == (
        repr(design),
        design.ranking,
        design.statistics,
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_from_a_windows_editor_opens(encoding, tmp_path):
    (tmp_path / "a.json").write_bytes(SAVED.read_text().replace("\n", "\r\n").encode(encoding))
    assert sh.load(tmp_path / "a.json").probability == sh.load(SAVED).probability


def changed(**fields):
    return json.dumps(json.loads(SAVED.read_text()) | fields)


def ranked(place, **fields):
    ranking = json.loads(SAVED.read_text())["ranking"]
    ranking[place] |= fields
    return changed(ranking=ranking)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: "", "damaged"),
        (lambda: SAVED.read_text()[:300], "damaged"),
        (lambda: "[" * 100_000, "damaged"),
        (lambda: "[1]", "not a symherald design"),
        (lambda: changed(version=3), "newer"),
        (lambda: changed(version="1"), "damaged"),
        (lambda: changed(probability=0.5), "do not give"),
        (lambda: changed(pattern=[2, 1]), "do not give"),
        (lambda: changed(A={"real": [[1]]}), "lacks 'imag'"),
        (lambda: changed(ranking=[3]), "damaged"),
        (lambda: changed(target=None), "damaged"),
        (lambda: changed(fidelity=float("nan")), "finite"),
        (lambda: changed(version=2), "lacks 'figure'"),
        (lambda: changed(max_squeezing_db=3), "past its max_squeezing_db of 3"),
        (lambda: changed(min_fidelity=7), "min_fidelity must"),
        (lambda: changed(status="done"), "no status"),
        (lambda: changed(statistics={"starts": 2, "hits": 3, "seconds": 1}), "hits must"),
        (lambda: changed(ranking=[]), "ranking does not begin"),
        (lambda: ranked(0, probability=0.5), "ranking does not begin"),
        (lambda: ranked(1, pattern=[1, 2]), "different patterns"),
        (lambda: ranked(1, probability=0.5, meets_demands=True), "out of order"),
        (lambda: changed(min_fidelity=0.5), "says wrongly"),
        (lambda: changed()[:-1] + ', "seed": 77}', "two different values"),
    ],
)
def test_a_damaged_or_newer_file_gets_a_clear_error(text, message, tmp_path):
    (tmp_path / "a.json").write_text(text())
    with pytest.raises(sh.SymheraldError, match=message):
        sh.load(tmp_path / "a.json")


def test_a_missing_file_gets_a_clear_error(tmp_path):
    with pytest.raises(sh.SymheraldError, match="cannot read"):
        sh.load(tmp_path / "a.json")


def test_figures_under_loss_agree_with_the_walrus():
    design = sh.load(SAVED)
    lossy, counts = design.state.loss(0, transmission=0.9).loss(2, transmission=0.8), {1: 1, 2: 2}
    t, rho = design.target.amplitudes, walrus_density_matrix(lossy, counts, 4)
    expected = np.vdot(t, rho @ t).real, walrus_probability(lossy, counts)
    assert design.under_loss(transmission=[0.9, 1, 0.8]) == approx(expected, rel=1e-9)
    assert design.under_loss(transmission=1) == approx((design.fidelity, design.probability))
    with pytest.raises(sh.SymheraldError, match="one number or 3"):
        design.under_loss(transmission=[0.9, 1])


def test_names_stay_text_in_latex_and_html(design, tmp_path):
    noon = sh.design(sh.targets.noon(3), (1, 1, 1), starts=8)
    compile_latex(design.latex(sh.load(SAVED), noon, standalone=True), tmp_path)
    preamble = "\\documentclass[twocolumn]{revtex4-2}\\usepackage{amsmath}\\begin{document}Text.\n"
    compile_latex(f"{preamble}{design.latex(noon)}\\end{{document}}", tmp_path)
    assert "<b>" not in design._repr_html_()
    assert r"\name" not in design.latex()
