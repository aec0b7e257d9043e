"""Programs written against a release keep working, and what they saved keeps opening."""

import json
import operator
import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import symherald as sh

from . import interface, keepsakes
from .reference import DATA, data, exact_core
from .tools import python

RELEASE_1_0 = DATA / "release-1.0"
RELEASE_1_1 = DATA / "release-1.1"
RELEASE_1_2 = DATA / "release-1.2"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def unpickled(name, release=RELEASE_1_0):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def pure_state():
    state = sh.GaussianState.vacuum(2).squeeze(0, 0.7, 0.4).displace(1, 0.3j)
    return state.beamsplitter(0, 1, 0.5, 0.2)


def point_and_ratios():
    """A point (μ, f), and the ratios of the pattern (2, 1) there."""
    mu, f = np.array([0.5, 0.2j]), np.array([[0.3, 0.1j], [0.1j, -0.4]])
    core = np.array(exact_core((2, 1), mu, f), complex)
    return mu, f, core / core[-1]


def same_default(old, new):
    numbers = {"0.0": "0", "pi/4": repr(np.pi / 4)}
    return old is None or numbers.get(old, old) == numbers.get(new, new)


@pytest.fixture(scope="module")
def current():
    return interface.names() | interface.unexported()


@pytest.fixture(scope="module", params=["1.0", "1.1", "1.2"])
def recorded(request):
    return data(f"release-{request.param}/interface.json")


def test_every_released_name_and_member_is_still_there(recorded, current):
    assert not [name for name in recorded if " " not in name and name not in current]


def test_every_released_call_still_binds(recorded, current):
    for name, old in recorded.items():
        if " " in name or old is None:
            continue
        new = {parameter: (kind, default) for parameter, kind, default in current[name]}
        in_order = [parameter for parameter, kind, _ in old if kind in POSITIONAL]
        assert list(new)[: len(in_order)] == in_order, name
        for parameter, kind, default in old:
            now, now_default = new.pop(parameter)
            assert now in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert same_default(default, now_default), (name, parameter)
        required = [
            p for p, (kind, default) in new.items() if default is None and "VAR" not in kind
        ]
        assert not required, name


def test_every_released_flag_is_still_there(recorded):
    flags = interface.flags()
    for command in (name for name in recorded if " " in name):
        assert set(recorded[command]) <= set(flags[command])


def test_pickled_evaluators_and_closed_forms():
    mu, f, ratios = point_and_ratios()
    kernel = unpickled("kernel")
    assert kernel.checked
    assert_allclose(kernel(mu, f), ratios, atol=1e-14)
    scalars = {"mu_3": mu[1], "f_2_2": f[0, 0], "f_2_3": f[0, 1], "f_3_3": f[1, 1]}
    assert_allclose(unpickled("function")(**scalars), ratios, atol=1e-14)
    assert list(unpickled("ratios")) == list(sh.derive((2, 1)))
    assert unpickled("multimode")[2, 0] == sympy.sympify(
        "sqrt(2)*conjugate(b_1_3)*conjugate(b_1_4)"
    )


def test_a_pickled_special_case():
    mu, f, ratios = point_and_ratios()
    function = unpickled("special-function", RELEASE_1_1)
    assert_allclose(function(mu[1], f[0, 0], f[0, 1], f[1, 1]), ratios, atol=1e-14)
    expected = sh.derive((2, 1), fixed={"mu_2": sympy.Rational(1, 2)})
    assert list(unpickled("special-ratios", RELEASE_1_1)) == list(expected)


def test_a_pickled_kernel_for_two_outputs():
    b = np.array([[0, 0, 1, 1], [0, 0, 1, -1], [1, 1, 0, 0], [1, -1, 0, 0]]) / 2
    noon = np.array([[0, 0, -1], [0, 0, 0], [1, 0, 0]]) / np.sqrt(8)
    assert_allclose(unpickled("multimode-kernel", RELEASE_1_1)(np.zeros(2), b), noon, atol=1e-14)


def test_a_pickled_evaluator_of_a_click_on_a_two_mode_squeezed_vacuum():
    r, eta = 0.6, 0.7
    vacuum, pair = 1 / np.cosh(r) ** 2, np.tanh(r) ** 2
    click = 1 - vacuum / (1 - pair * (1 - eta))
    one_photon = vacuum * pair * eta / click
    evaluator = unpickled("evaluator", RELEASE_1_1)
    assert_allclose(evaluator({"r": r, "eta": eta}), [click, one_photon], rtol=1e-12)


@pytest.mark.parametrize("name", ["pure", "bargmann", "mixed"])
def test_pickled_states(name):
    state, expected = unpickled(name), pure_state()
    if name == "mixed":
        expected = expected.loss(0, transmission=0.8, thermal=0.1)
    assert state.is_pure == expected.is_pure
    assert_allclose(state.means(hbar=2), expected.means(hbar=2), atol=1e-14)
    ours, theirs = (x.squeeze(1, 0.2).covariance(hbar=2) for x in (state, expected))
    assert_allclose(ours, theirs, atol=1e-13)
    assert_allclose(sh.probabilities(state, (2,)), sh.probabilities(expected, (2,)), rtol=1e-12)


def test_a_pickled_heralded_state():
    assert_allclose(unpickled("heralded").core, sh.herald(pure_state(), (2,)).core, atol=1e-12)


@pytest.mark.parametrize("source", ["pickle", "file"])
def test_a_saved_design_opens_whole(source, tmp_path):
    design = unpickled("design") if source == "pickle" else sh.load(RELEASE_1_0 / "design.json")
    design.save(tmp_path / "again.json")
    for d in (design, sh.load(tmp_path / "again.json"), pickle.loads(pickle.dumps(design))):
        assert (d.probability, d.fidelity) == (0.047855052579561526, 0.9900000000655513)
        assert (d.pattern, d.min_fidelity, d.max_squeezing_db) == ((4,), 0.99, 12)
        assert (d.seed, d.status, d.statistics[:2]) == (0, "complete", (192, 143))
        assert d.ranking == (((4,), d.probability, d.fidelity, True),)
        assert_allclose(d.heralded.fidelity(d.target), d.fidelity, atol=1e-10)
        assert_allclose(d.circuit.squeezing_db, [12, 2.86], atol=0.01)
        lossy = d.under_loss(transmission=0.95)
        assert_allclose(lossy, (0.7299321448903004, 0.04665363897871498), atol=1e-10)
        assert "even cat" in repr(d) and "even cat" in d.latex()


@pytest.mark.parametrize("kind", ["accept", "experiment", "photons", "target", "window", "within"])
def test_a_saved_design_of_version_2_opens_whole(kind, tmp_path):
    path = RELEASE_1_1 / f"design-{kind}.json"
    saved = json.loads(path.read_text())
    for design in (sh.load(path), unpickled(f"design-{kind}", RELEASE_1_1)):
        design.save(tmp_path / "again.json")
        assert json.loads((tmp_path / "again.json").read_text()) == saved
        _, likeliest, _ = max(design.accepted, key=lambda row: row[1])
        assert_allclose(design.heralded.probability, likeliest, rtol=1e-10)


def test_a_pickle_opens_before_symherald_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).pattern)"
    for name in ("design", "heralded"):
        assert python(script, str(RELEASE_1_0 / f"{name}.pickle")) in ("(4,)\n", "(2,)\n")


def experiment():
    r, eta = sympy.symbols("r eta", positive=True)
    x = sh.Experiment(2).squeeze(0, r, 0.3).displace(0, 0.2 + 0.1j).beamsplitter(0, 1, 0.4, 0.2)
    return x.loss(0, transmission=eta), {r: 0.5, eta: 0.8}


def test_a_pickled_experiment_and_its_formulas():
    x, values = experiment()
    out = sh.herald(x.state(values), {1: sh.detect.photons(1, efficiency=0.9)})
    old = unpickled("experiment", RELEASE_1_1)
    assert old.parameters == x.parameters
    longer = [y.rotate(0, 0.3).state(values).covariance(hbar=1) for y in (old, x)]
    assert_allclose(*longer, atol=1e-14)
    exact = unpickled("experiment-exact", RELEASE_1_1)
    assert_allclose(float(exact.probability.subs(values)), out.probability, rtol=1e-10)
    formulas, known = unpickled("formulas", RELEASE_1_1), dict(values)
    for name, value in formulas.definitions.items():
        known[name] = value.subs(known).evalf(30)
    expected = [out.probability, out.wigner(0, 0), -np.pi * out.wigner(0.1, 0.2)]
    assert_allclose([float(y.subs(known)) for y in formulas.results.values()], expected, rtol=1e-10)
    assert "=" in repr(formulas) and "=" in formulas._repr_latex_()


def test_a_pickled_long_expression():
    probability = unpickled("long-expression", RELEASE_1_1)
    state = sh.GaussianState.vacuum(2).squeeze(0, 0.5).squeeze(1, -0.3).beamsplitter(0, 1, 0.4, 0.2)
    assert_allclose(float(probability), sh.herald(state, (2,)).probability)


def test_pickled_detectors():
    detect = sh.detect
    assert unpickled("detectors", RELEASE_1_1) == [
        detect.photons(2, efficiency=0.9, dark=1e-3),
        detect.at_least(2, efficiency=0.8),
        detect.click(),
        detect.clicks(2, of=4, dark=0.01),
        detect.homodyne(0.3, angle=0.2),
        detect.homodyne((-0.1, 0.4), efficiency=0.9),
        detect.heterodyne(0.1 + 0.2j),
        detect.ignore(),
    ]


def test_pickled_targets_and_figures():
    target = sh.targets.cat(0.8 + 0.5j, parity="odd").squeeze(0.2, 0.3)
    old = unpickled("target", RELEASE_1_1)
    assert old.name == target.name
    assert_allclose(old.rotate(0.4).amplitudes, target.rotate(0.4).amplitudes, atol=1e-13)
    fidelity = unpickled("approximation", RELEASE_1_1).fidelity
    assert_allclose(fidelity, target.approximate(1).fidelity)
    figures = [
        sh.figures.effective_squeezing("qubit"),
        sh.figures.cubic_squeezing(0.3),
        sh.figures.negative_wigner(0.1, 0.2),
        sh.figures.fidelity(target),
        sh.figures.fidelity([1, 1j, 0.5], rotate=True),
    ]
    x, values = experiment()
    out, olds = sh.herald(x.state(values), (1,)), unpickled("figures", RELEASE_1_1)
    expected = [figure(out) for figure in figures]
    assert_allclose([figure(out) for figure in olds], expected, rtol=1e-10)
    assert_allclose(x.evaluator((1,), *olds)(values)[1:], expected, rtol=1e-9)


def test_detectors_and_figures_keep_the_members_that_they_had():
    assert sh.detect.photons(1).ideal and not sh.detect.photons(1, dark=0.1).ideal
    old = unpickled("figures", RELEASE_1_1)[3]
    for g in (old, sh.figures.fidelity(unpickled("target", RELEASE_1_1))):
        assert "odd cat" in g.target_name and len(g.peaks.b) == 2
        assert_allclose(np.linalg.norm(g.ket), 1)


def test_a_pickled_window_and_survey():
    x, values = experiment()
    out = sh.herald(x.state(values), {1: sh.detect.homodyne((-0.1, 0.4))})
    old = unpickled("heralded-window", RELEASE_1_1)
    assert_allclose(old.density_matrix(4), out.density_matrix(4), atol=1e-10)
    survey, rows = unpickled("survey", RELEASE_1_1)
    expected = sh.survey(x.state(values), (3,), sh.figures.negative_wigner(0.1, 0.2))
    assert_allclose(survey.quality, expected.quality, atol=1e-10)
    assert survey.best(2) == rows and repr(survey) == repr(expected)


def test_a_pickled_frontier_and_the_parts_of_a_design():
    frontier = unpickled("frontier", RELEASE_1_1)
    assert_allclose(frontier.quality, [0.3, 0.5], atol=1e-6)
    assert "0.2873" in repr(frontier) and "tabular" in frontier.latex()
    design = sh.load(RELEASE_1_1 / "design-photons.json")
    assert repr(unpickled("circuit", RELEASE_1_1)) == repr(design.circuit)
    assert "squeeze 0: dB" in repr(unpickled("tolerances", RELEASE_1_1))
    assert "0.61538" in str(unpickled("design-error", RELEASE_1_1))


def test_pickled_solutions_sums_and_exact_states():
    assert repr(unpickled("solutions", RELEASE_1_1)) == repr(sh.derive((2,)).solve([1, 0, 1]))
    n1, n2, n = sympy.symbols("n1 n2 n", integer=True, nonnegative=True)
    ratio = unpickled("general-ratio", RELEASE_1_1).subs({n1: 2, n2: 1, n: 0}).doit()
    assert sympy.expand(ratio - sh.derive((2, 1))[0]) == 0
    pair = sympy.tanh(sympy.Symbol("r", positive=True))
    assert unpickled("exact-state", RELEASE_1_1).A.tolist() == [[0, pair], [pair, 0]]


@pytest.mark.parametrize("release", [RELEASE_1_1, RELEASE_1_2], ids=["1.1", "1.2"])
def test_pickled_functions_and_classes_are_the_public_ones(release):
    for name, value in unpickled("functions", release).items():
        assert value is operator.attrgetter(name)(sh)


@pytest.mark.parametrize("name", keepsakes.READINGS)
def test_what_1_2_pickled_gives_the_numbers_that_it_gave_then(name):
    value = unpickled(name, RELEASE_1_2)
    assert_allclose(keepsakes.READINGS[name](value), data("release-1.2/readings.json")[name], 1e-7)
    assert repr(value)


@pytest.mark.parametrize("name", keepsakes.FILES)
def test_a_file_of_1_2_opens_whole(name, tmp_path):
    paths = RELEASE_1_2 / f"{name}.json", tmp_path / "again.json"
    sh.load(paths[0]).save(paths[1])
    saved, again = (json.loads(path.read_text()) for path in paths)
    # A state is held as a Bargmann matrix, so its covariance comes back with new roundings.
    assert_allclose(again.pop("covariance", 0), saved.pop("covariance", 0), atol=1e-13)
    assert again == saved
