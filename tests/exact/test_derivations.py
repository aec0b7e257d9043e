import pickle

import numpy as np
import pytest
import qutip
import sympy
from numpy.testing import assert_allclose
from sympy import I, Rational, cos, cosh, pi, sin, sqrt, tanh

import symherald as sh
from symherald.symbolic.tidying import Field
from tests.exact.test_exact import assert_identical
from tests.experiments import fock
from tests.tools import compile_latex

detect, figures = sh.detect, sh.figures
r, theta, phi, eta, nu, x, alpha, q, p = sympy.symbols("r theta phi eta nu x alpha q p")
VALUES = {r: 0.3, theta: 0.7, phi: 0.9, eta: 0.8, nu: 0.05, x: 0.4, alpha: 0.2 - 0.1j}
PURE = (
    sh.Experiment(2)
    .displace(0, alpha)
    .squeeze(0, r, phi)
    .squeeze(1, -r / 2)
    .beamsplitter(0, 1, theta, 0.4)
)
LOSSY = PURE.loss(0, transmission=0.9, thermal=nu).rotate(1, phi).loss(1, transmission=eta**2)
PAIR = sh.Experiment(2).two_mode_squeeze(0, 1, r)
TAPPED = sh.Experiment(2).squeeze(0, -r).beamsplitter(0, 1, theta)


def state_of(experiment, values=VALUES):
    return experiment.state([values[symbol] for symbol in experiment.parameters])


def number(expression, values=VALUES):
    return complex(expression.xreplace({s: sympy.S(v) for s, v in values.items()}).evalf())


def numbers(formulas, values=VALUES):
    known = dict(values)
    for symbol, definition in formulas.definitions.items():
        known[symbol] = number(definition, known)
    return [number(result, known) for result in formulas.results.values()]


@pytest.mark.parametrize(
    ("detector", "operator"),
    [
        (2, fock.counter(2)),
        (detect.photons(2, efficiency=eta, dark=nu), fock.counter(2, 0.8, 0.05)),
        (detect.click(efficiency=eta, dark=nu), fock.at_least(1, 0.8, 0.05)),
        (detect.at_least(2, efficiency=0.7), fock.at_least(2, 0.7)),
        (detect.clicks(1, of=3, efficiency=eta), fock.one_click_of_three(0.8)),
        (detect.homodyne(x, angle=phi, efficiency=eta), fock.homodyne(0.4, 0.9, 0.8)),
        (detect.heterodyne(I * alpha, efficiency=eta), fock.heterodyne(0.1 + 0.2j, 0.8)),
        (detect.ignore(), np.eye(fock.CUTOFF)),
    ],
    ids=lambda value: "" if isinstance(value, np.ndarray) else repr(value),
)
def test_every_detector_agrees_with_a_sum_over_fock_states(detector, operator):
    probability, rho = fock.heralded(state_of(LOSSY), operator)
    expected = [
        probability,
        qutip.wigner(rho, [0.4], [-0.5])[0, 0],
        qutip.expect(qutip.displace(rho.shape[0], 0.3 + 0.6j), rho),
    ]
    formulas = LOSSY.exact({1: detector}).formulas(wigner=(x, -0.5), characteristic=0.3 + 0.6j)
    assert_allclose(numbers(formulas), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("detector", "operator"), [(1, fock.counter(1)), (detect.click(), fock.at_least(1))]
)
def test_every_figure_agrees_with_a_sum_over_fock_states(detector, operator):
    experiment = TAPPED.displace(0, alpha).rotate(0, phi).loss(0, transmission=eta)
    _, rho = fock.heralded(state_of(experiment), operator)
    size, e = rho.shape[0], experiment.exact({1: detector})
    stabilisers = [qutip.expect(qutip.displace(size, np.sqrt(np.pi) * z), rho) for z in (1, 1j)]
    nonlinear = qutip.momentum(size) - 0.2 * qutip.position(size) ** 2
    ket = (qutip.basis(size, 0) + (0.3 + 1j) * qutip.basis(size, 2)).unit()
    cat = (qutip.coherent(size, 1.1j) - qutip.coherent(size, -1.1j)).unit()
    expected = {
        figures.effective_squeezing(): -10 * np.log10(-np.log(np.abs(stabilisers)).sum() / np.pi),
        figures.cubic_squeezing(0.2): -10
        * np.log10(qutip.variance(nonlinear, rho).real / (3 * 2 ** (-5 / 3) * 0.2 ** (2 / 3))),
        figures.negative_wigner(0.1, 0.2): -np.pi * qutip.wigner(rho, [0.1], [0.2])[0, 0],
        figures.fidelity([1, 0, 0.3 + 1j]): qutip.expect(rho, ket),
        figures.fidelity(sh.targets.cat(1.1j, parity="odd")): qutip.expect(rho, cat),
    }
    for figure, value in expected.items():
        assert_allclose(number(figure(e)), value, rtol=1e-8, err_msg=figure.name)


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_agree_with_herald(seed):
    random = np.random.default_rng(seed)
    symbols = sympy.symbols("v:4")
    values = dict(zip(symbols, random.uniform(0.1, 0.9, 4), strict=True))

    def setting():
        return random.choice([*symbols, symbols[0] / 2, 1 - symbols[1], 0.4, pi / 4])

    experiment = sh.Experiment(2).squeeze(0, setting(), setting()).displace(1, I * setting())
    mix = random.choice([experiment.beamsplitter, experiment.two_mode_squeeze])
    experiment = mix(0, 1, setting(), setting())
    if seed % 2:
        experiment = experiment.loss(random.integers(2), transmission=setting())
    counts = (int(random.integers(1, 3)),)
    e, out = experiment.exact(counts), sh.herald(state_of(experiment, values), counts)
    expected = [out.probability, out.wigner(0.3, 1)]
    if e.is_pure:
        expected += list(out.core)
    formulas = e.formulas(wigner=(0.3, 1), core=e.is_pure)
    assert_allclose(numbers(formulas, values), expected, rtol=1e-9)


def test_the_lossy_two_mode_squeezed_vacuum():
    a = tanh(r) ** 2
    for n in (0, 1, 3, 30):
        for e in (
            PAIR.exact({1: detect.photons(n, efficiency=eta)}),
            PAIR.loss(1, transmission=eta).exact((n,)),
        ):
            assert e.probability == (a * eta) ** n / (cosh(r) ** 2 * (1 - a * (1 - eta)) ** (n + 1))
    e = PAIR.exact({1: detect.photons(3, efficiency=eta)})
    ((a, meaning),) = e.definitions.items()
    assert meaning == tanh(r) ** 2
    assert e.formulas().results == {
        "probability": (1 - a) * (a * eta) ** 3 / (1 - a * (1 - eta)) ** 4
    }
    assert sympy.series(e.probability, r, 0, 7).removeO() == eta**3 * r**6
    assert figures.fidelity({3: 1})(e) == (1 - tanh(r) ** 2 * (1 - eta)) ** 4


def test_half_of_a_pair_looks_the_same_at_every_angle():
    e = PAIR.exact({1: detect.homodyne(x, angle=phi, efficiency=eta)})
    width = 1 + 2 * eta * sympy.sinh(r) ** 2
    assert not e.probability.has(phi)
    assert_identical(e.probability, sympy.exp(-(x**2) / width) / sqrt(pi * width))


def test_photon_subtraction_in_its_textbook_forms():
    def root(share):
        return sqrt(1 - share**2 * tanh(r) ** 2)

    kept, tapped = cos(theta) ** 2, sin(theta) ** 2
    assert (
        TAPPED.exact((1,)).probability == kept * tapped * tanh(r) ** 2 / cosh(r) / root(kept) ** 3
    )
    e = TAPPED.loss(0, transmission=eta).exact({1: detect.click(efficiency=x)})
    assert e.probability == 1 - 1 / (cosh(r) * root(1 - x * tapped))
    silent, either = (1 / (cosh(r) * root(1 - 2 * eta * kept - y * tapped)) for y in (x, 0))
    assert e.wigner(0, 0) == (either - silent) / e.probability / pi


def test_two_squeezers_take_a_few_short_definitions():
    e = sh.Experiment(2).squeeze(0, r).squeeze(1, x).beamsplitter(0, 1, theta).exact((2,))
    formulas = e.formulas()
    assert sympy.count_ops([*formulas.results.values(), *formulas.definitions.values()]) < 45


@pytest.fixture(scope="module")
def mesh():
    experiment = sh.Experiment(3)
    for mode, squeezing in enumerate(sympy.symbols("r1:4")):
        experiment = experiment.squeeze(mode, squeezing)
    for first, angle in zip((0, 1, 0), sympy.symbols("theta1:4"), strict=True):
        experiment = experiment.beamsplitter(first, first + 1, angle)
    for mode, transmission in enumerate(sympy.symbols("eta1:4")):
        experiment = experiment.loss(mode, transmission=transmission)
    return experiment


def test_three_lossy_modes_fit_two_pages(mesh, tmp_path):
    e, figure = mesh.exact((2, 2)), figures.effective_squeezing()
    values = dict(zip(mesh.parameters, [0.5, -0.4, 0.3, 0.6, 0.9, 1.2, 0.9, 0.8, 0.7], strict=True))
    out = sh.herald(mesh.state(values), (2, 2))
    rho = out.density_matrix(40)
    shifts = [qutip.displace(90, np.sqrt(np.pi) * z).full()[:40, :40] for z in (1, 1j)]
    stabilisers = np.abs([np.trace(rho @ shift) for shift in shifts])
    expected = [out.probability, -10 * np.log10(-np.log(stabilisers).sum() / np.pi)]
    assert_allclose(numbers(e.formulas(figure), values), expected, rtol=1e-7)
    function = sympy.lambdify(mesh.parameters, e.probability, cse=True)
    assert_allclose(function(*values.values()), expected[0], rtol=1e-9)
    compile_latex(e.latex(figure, standalone=True, twocolumn=True), tmp_path)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert "(1 page" in log or "(2 pages" in log


def test_a_pure_state_has_its_core():
    e, out = PURE.exact((2,)), sh.herald(state_of(PURE), (2,))
    assert_allclose([number(c) for c in e.core], out.core, atol=1e-12)
    assert_allclose(numbers(e.formulas(core=True)), [out.probability, *out.core], atol=1e-12)
    assert_allclose(
        [number(e.displacement), number(e.squeezing)], [out.displacement, out.squeezing]
    )


def test_sharp_quadratures_keep_the_core():
    experiment = (
        sh.Experiment(3).two_mode_squeeze(0, 1, r).squeeze(2, x).beamsplitter(0, 2, theta, pi / 2)
    )
    for detector in (detect.homodyne(Rational(1, 2), angle=phi), detect.heterodyne(alpha)):
        e = experiment.exact({0: detector, 1: 1})
        assert (e.is_pure, e.outputs, e.pattern) == (True, (2,), (1,))
        core = qutip.Qobj(np.pad([number(c) for c in e.core], (0, 30)))
        shift, squeeze = qutip.displace(32, number(e.displacement)), number(e.squeezing)
        ket = shift * qutip.squeeze(32, squeeze) * core
        assert_allclose(qutip.wigner(ket, [0.4], [-0.5])[0, 0], number(e.wigner(x, -0.5)))
    assert PAIR.exact({1: detect.heterodyne(alpha)}).core == (1,)


def test_matrices_several_outputs_and_none():
    mixer = [[sqrt(eta), I * sqrt(1 - eta)], [I * sqrt(1 - eta), sqrt(eta)]]
    experiment = (
        sh.Experiment(3)
        .two_mode_squeeze(0, 2, r)
        .symplectic([[1, 0], [x, 1]], modes=[1])
        .interferometer(mixer, modes=[0, 1])
    )
    e, out = experiment.exact((1,)), sh.herald(state_of(experiment), (1,))
    assert_allclose(number(e.wigner([x, 0], [1, phi])), out.wigner([0.4, 0], [1, 0.9]))
    target = {(1, 0): 1, (0, 1): 1j}
    assert_allclose(number(figures.fidelity(target)(e)), out.fidelity(target))
    both = PAIR.exact((detect.click(), detect.click()))
    assert_identical(both.probability, tanh(r) ** 2)
    assert PAIR.exact({}).probability == 1


def test_floats_survive_weak_taps():
    experiment = sh.Experiment(2).two_mode_squeeze(0, 1, 1e-5 / 3)
    probability = experiment.exact({1: detect.at_least(2)}).probability
    assert_allclose(float(probability), np.tanh(1e-5 / 3) ** 4, rtol=1e-14)
    assert PAIR.loss(1, transmission=0.9).exact((1,)).probability.atoms(sympy.Float) == set()


def test_no_formula_depends_on_those_before_it():
    first, second = (TAPPED.loss(0, transmission=eta).exact((2,)) for _ in range(2))
    first.wigner(q, p), first.characteristic(alpha)
    figure = figures.effective_squeezing()
    assert first.latex(figure) == second.latex(figure)
    assert pickle.loads(pickle.dumps(first)).probability == second.probability


def test_names_stay_text_and_are_not_reused(tmp_path):
    names = sympy.Symbol(r"\input{x} 100%"), sympy.Symbol("N_1"), sympy.Symbol("t")
    angle = sympy.Function(r"a$b")(names[1]) + sympy.Max(names[0], 1) / 7
    experiment = sh.Experiment(2).squeeze(0, names[0]).squeeze(1, names[2], names[1])
    e = experiment.beamsplitter(0, 1, angle).loss(0, transmission=eta).exact({1: detect.click()})
    text = e.latex(wigner=(q, p), characteristic=alpha, standalone=True, twocolumn=True)
    assert r"\input" not in text
    compile_latex(text, tmp_path)
    assert not {symbol.name[0] for symbol in e.definitions} & {"N", "t"}


def test_formulas_with_nothing_to_explain_end_with_their_definitions():
    e = PAIR.exact({1: detect.photons(2, efficiency=eta)})
    assert e.latex().endswith("\\end{align*}\n\\endgroup\n")


def test_every_result_shows_itself_in_a_notebook():
    impossible = sh.Experiment(2).squeeze(0, r).exact((1,))
    for e, shown in (
        (TAPPED.exact((2,)), "c_{2} &="),
        (PAIR.exact((1, 1)), r"\tanh"),
        (sh.Experiment(3).two_mode_squeeze(0, 2, r).exact((1,)), "c_{1,0} &= 1"),
        (PAIR.exact({}), "P &= 1"),
        (PAIR.exact({1: detect.click()}), r"P &= \tanh^{2} r"),
        (impossible, "P(1) &= 0"),
    ):
        assert e._repr_latex_().startswith("$$")
        assert shown in e._repr_latex_()


def test_an_interrupted_derivation_leaves_no_trace(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    e = TAPPED.exact((2,))
    with monkeypatch.context() as patch:
        patch.setattr(Field, "_reduced", interrupt)
        for member in ("probability", "core"):
            with pytest.raises(KeyboardInterrupt):
                getattr(e, member)
    assert (e.probability, e.core) == (TAPPED.exact((2,)).probability, TAPPED.exact((2,)).core)


def ten_modes():
    experiment = sh.Experiment(10).squeeze(0, r)
    return experiment.exact({mode: detect.click() for mode in range(1, 10)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (ten_modes, "evaluator"),
        (lambda: sh.Experiment(4).exact((5, 5, 5)), "evaluator"),
        (lambda: PAIR.exact({1: detect.at_least(200, dark=nu)}), "evaluator"),
        (lambda: figures.fidelity(np.ones(30))(PAIR.exact((1,))), "evaluator"),
        (lambda: figures.fidelity([0, 1], rotate=True)(PAIR.exact((1,))), "no closed form"),
        (lambda: PAIR.exact({1: detect.homodyne((0, 1))}), "sharp"),
        (lambda: LOSSY.exact((1,)).core, "mixed state has no core"),
        (lambda: PAIR.exact((1, 1)).wigner(0, 0), "only the probability"),
        (lambda: sh.Experiment(2).squeeze(0, r).exact((1,)).wigner(0, 0), "impossible"),
        (lambda: PAIR.exact((1,)).wigner(I, 0), "real"),
        (lambda: PAIR.exact((1,)).formulas("fidelity"), "figures"),
        (lambda: figures.negative_wigner()(PAIR.exact({})), "outputs"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()
