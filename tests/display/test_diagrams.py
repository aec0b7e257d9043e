import itertools
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import sympy

import symherald as sh

r, theta, eta = sympy.symbols("r theta1 eta_d")
EXPERIMENT = (
    sh.Experiment(3)
    .squeeze(0, -r, sympy.pi / 2)
    .two_mode_squeeze(1, 2, r**2 / 2, schmidt=[0.9, 0.1])
    .jitter(theta, 0.01)
    .displace(1, 0.25 + 1j)
    .beamsplitter(0, 1, theta)
    .beamsplitter(2, 0)
    .interferometer([[sympy.exp(sympy.I * r), 0], [0, 1]], modes=[0, 2])
    .rotate(1, sympy.Symbol("<script>$\\x$\0"))
    .loss(0, transmission=eta, thermal=0.1)
    .mismatch(1, overlap=0.99)
    .dephase(2, sympy.Symbol("sigma_2"))
    .jitter(r, sympy.Symbol("s") / 2)
)
COUNTS = {1: sh.detect.click(efficiency=eta, dark=1e-4), 2: sh.detect.homodyne((-0.1, 0.1))}


def test_an_experiment_shows_itself():
    picture = ElementTree.fromstring(EXPERIMENT._repr_svg_())
    texts = [node.text for node in picture if node.text]
    for label in ("-r", "φ = π/2", "r²/2", "θ₁", "modes 2, 0", "η_d", "thermal = 0.1"):
        assert label in texts
    assert {"Schmidt 0.9, 0.1", "mismatch", "overlap = 0.99", "dephase", "σ₂"} < set(texts)
    assert texts[-2:] == ["jitter of θ₁: σ = 0.01", "jitter of r: σ = s/2"]
    assert "φ = <script>$\\x$?" in texts
    assert ElementTree.fromstring(sh.Experiment(1)._repr_svg_())[-1].text == "out"


def test_no_labels_overlap():
    ax = sh.plot.circuit(EXPERIMENT, COUNTS)
    ax.figure.canvas.draw()
    assert {"click", "dark = 0.0001", "homodyne (-0.1, 0.1)"} < {x.get_text() for x in ax.texts}
    extents = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(extents, 2))
    plt.close(ax.figure)
