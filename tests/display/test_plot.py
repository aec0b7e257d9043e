import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import symherald as sh
from tests.reference import DATA


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.fixture
def design():
    return sh.load(DATA / "design-version-1.json")


def test_wigner_is_centred_on_zero_with_q_along_x(ax):
    state = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5).displace(0, 40 - 3j)
    assert sh.plot.wigner(sh.herald(state, (1,)), ax=ax) is ax
    mesh = ax.collections[0]
    assert -mesh.norm.vmin == mesh.norm.vmax == pytest.approx(1 / np.pi, rel=0.02)
    row, column = np.unravel_index(mesh.get_array().argmin(), (201, 201))
    assert mesh.get_coordinates()[row, column].tolist() == pytest.approx(
        [40 * 2**0.5, -3 * 2**0.5], abs=0.1
    )


def test_a_target_and_the_state_made_for_it_look_alike(ax, design):
    for subject in (design, design.target):
        sh.plot.wigner(subject, ax=ax, extent=3, colorbar=False)
    np.testing.assert_allclose(*(mesh.get_array() for mesh in ax.collections), atol=1e-3)
    lines = sh.plot.wavefunction(design).get_lines()
    np.testing.assert_allclose(
        [x.get_ydata() for x in lines[:2]], [x.get_ydata() for x in lines[2:]], atol=1e-3
    )


def test_fock_bars(ax):
    lossy = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5).loss(0, transmission=0.8)
    sh.plot.fock_bars(sh.herald(lossy, (1,)), ax=ax)
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([0.2, 0.8])
    assert [x.get_text() for x in sh.plot.fock_bars(sh.targets.noon(3)).get_xticklabels()] == [
        "0,3",
        "3,0",
    ]


def test_the_diagram_shows_every_gate(ax, design):
    labels = " ".join(text.get_text() for text in sh.plot.circuit(design, ax=ax).texts)
    assert [labels.count(word) for word in ("dB", "θ", "D\n", "n = ")] == [3, 3, 3, 2]


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(sh.SymheraldError, match=r'pip install "\.\[plot\]"'):
        sh.plot.wigner([0, 1])
    with pytest.raises(sh.SymheraldError, match=r'pip install "\.\[notebook\]"'):
        sh.explore()
