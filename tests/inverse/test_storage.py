"""Design files of versions 2 and 3."""

import json
import pickle

import pytest
import sympy

import symherald as sh
from symherald import detect, figures
from tests.reference import DATA
from tests.tools import approx, compile_latex

from .laboratory import BOUNDS, PHOTON, QUNAUGHT, SUBTRACTION, eta, r, theta

SAVED = DATA / "design-version-2.json"
ODD = sympy.Symbol("\\input{x} 100%", positive=True)
REQUESTS = [
    (QUNAUGHT, {"within": (6,), "min_quality": 2.5, "transmission": (0.95, 0.99)}),
    (figures.cubic_squeezing(0.2), {"modes": 3, "photons": 2, "min_probability": 0.01}),
    (figures.fidelity([0.6, 0.8j], rotate=True), {"accept": [1, 2], "min_quality": 0.6}),
    (sh.targets.cat(1.5), {"pattern": {0: 2}, "min_fidelity": 0.8, "transmission": 0.97}),
    (PHOTON, {"pattern": (1, detect.homodyne((-0.2, 0.3))), "min_quality": 0.5}),
    (
        PHOTON,
        {
            "pattern": detect.click(efficiency=ODD),
            "experiment": SUBTRACTION,
            "bounds": BOUNDS | {ODD: 0.8},
            "min_quality": 0.4,
        },
    ),
]


SMALL = {"pattern": (1,), "min_quality": 0.6}
IMPURE = sh.Experiment(2).squeeze(0, r, schmidt=[0.97, 0.03]).mismatch(0, overlap=eta)
OF_VERSION_3 = [
    (PHOTON, SMALL | {"pattern": detect.at_least(1, of=2)}),
    (PHOTON, SMALL | {"pattern": detect.photons(1, efficiency=ODD), "bounds": {ODD: (0.5, 0.9)}}),
    (sh.targets.cat(ODD, parity="odd").squeeze(0.1), SMALL | {"bounds": {ODD: (1, 2)}}),
    (sh.targets.fock([ODD / 3, 1j]), SMALL | {"bounds": {ODD: (1, 2)}}),
    (sh.targets.gkp(db=3).displace(ODD), SMALL | {"bounds": {ODD: (0, 1)}}),
    (
        PHOTON,
        SMALL
        | {"experiment": IMPURE.beamsplitter(0, 1, theta).jitter(theta, 0.01)}
        | {"bounds": BOUNDS | {eta: 0.98}},
    ),
]


@pytest.fixture(scope="module")
def designs():
    return [sh.design(aim, **options, starts=16) for aim, options in REQUESTS + OF_VERSION_3]


def test_the_round_trip_is_exact(designs, tmp_path):
    members = "accepted ranking values transmission min_quality min_probability counts statistics"
    for k, design in enumerate(designs):
        design.save(tmp_path / "a.json")
        assert json.loads((tmp_path / "a.json").read_text())["version"] == (
            2 if k < len(REQUESTS) else 3
        )
        for again in (sh.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(design))):
            again.save(tmp_path / "b.json")
            assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
            assert again.figure(again.heralded) == approx(design.figure(design.heralded), rel=1e-9)
            if design.state is not None:
                assert (again.state.covariance(hbar=1) == design.state.covariance(hbar=1)).all()
            assert all(getattr(again, x) == getattr(design, x) for x in members.split())
            assert repr(again) == repr(design)


def test_whatever_saves_loads(tmp_path):
    path, lam = tmp_path / "a.json", sympy.Symbol("lam")

    def design(kept):
        x, bounds = SUBTRACTION.loss(0, transmission=kept), BOUNDS | {lam: (1549, 1551)}
        return sh.design(PHOTON, (1,), experiment=x, bounds=bounds, min_quality=0.5, starts=4)

    filtered = design(sympy.exp(-((lam - 1550) ** 2) / 8))
    filtered.save(path)
    with pytest.raises(sh.SymheraldError, match=r"cannot be saved.*at most 2200 bits"):
        design(lam / 1551 * sympy.Rational(3**1500 - 1, 3**1500)).save(path)
    assert sh.load(path).values == filtered.values


def test_they_are_typeset_with_names_as_text(designs, tmp_path):
    table = designs[0].latex(*designs[1:])
    assert "\\input" not in table
    preamble = "\\documentclass[twocolumn]{revtex4-2}\\usepackage{amsmath}\\begin{document}Text.\n"
    compile_latex(f"{preamble}{table}\\end{{document}}", tmp_path)


def test_a_file_of_version_2_opens_whole():
    design = sh.load(SAVED)
    assert design.values.keys() == BOUNDS.keys()
    assert (design.pattern, design.min_quality) == ((detect.click(efficiency=0.8),), 0.5)
    assert design.figure(design.heralded) == approx(0.5)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"quality": 0.7}, "do not give"),
        ({"transmission": [0.5, 1]}, "do not give"),
        ({"min_quality": 0.7}, "says wrongly"),
        ({"min_probability": 0.01}, "both"),
        ({"figure": {"function": "eval"}}, "function must"),
        ({"figure": {"function": "negative_wigner", "r": 1}}, "damaged"),
        ({"values": {"r": 2, "theta": 0.3, "eta": 0.9}}, "value of r must"),
        ({"accept": [[2]]}, "not those of accept"),
        ({"within": [3]}, "exactly one"),
        ({"accepted": []}, "not those of accept"),
        ({"measured": [0]}, "do not give"),
        ({"experiment": {"modes": 2, "gates": [{"gate": "evaluator"}]}}, "gate must"),
        ({"experiment": None}, "lacks 'A'"),
    ],
)
def test_a_contradiction_is_refused(fields, message, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(json.loads(SAVED.read_text()) | fields))
    with pytest.raises(sh.SymheraldError, match=message):
        sh.load(tmp_path / "a.json")


def places(data):
    """Every container within the data, with each of its keys."""
    for key in data if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


@pytest.mark.parametrize("kind", [0, 2, 5, 8])
def test_any_entry_of_the_wrong_type_opens_unchanged_or_is_refused(kind, designs, tmp_path):
    path = tmp_path / "a.json"
    designs[kind].save(path)
    record, refused = json.loads(path.read_text()), 0
    for container, key in list(places(record)):
        right = container[key]
        for container[key] in (None, "x", [], {}):
            path.write_text(json.dumps(record))
            try:
                assert sh.load(path).accepted == designs[kind].accepted
            except sh.SymheraldError:
                refused += 1
        container[key] = right
    assert refused > 100
