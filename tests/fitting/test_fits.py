import math
import pickle

import numpy as np
import pytest
import sympy

import symherald as sh
from symherald.fitting.fits import fit
from symherald.fitting.histograms import count_samples, panels
from symherald.fitting.likelihood import Likelihood, Model
from tests.tools import approx, compile_latex

r, eta, phi, sigma, c = sympy.symbols("r eta phi sigma c")
TAPPED = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, 0.2)
KITTEN = TAPPED.loss(0, transmission=eta).rotate(0, phi)
CLICK = {1: sh.detect.click(efficiency=0.5)}
TRUE = {r: 0.5, eta: 0.8, phi: 0.3}
BOUNDS = {r: (0.01, 1.5), eta: (0.1, 1), phi: (-1.5, 1.5)}
PHASES = np.repeat(np.arange(4) * math.pi / 4, 2500)


@pytest.fixture(scope="module")
def samples():
    return KITTEN.herald(CLICK, TRUE).sample(PHASES, seed=1)


@pytest.fixture(scope="module")
def found(samples):
    return fit_kitten(samples)


def fit_kitten(samples, experiment=KITTEN, counts=CLICK, **options):
    options = {"angles": PHASES, "bounds": BOUNDS, "starts": 3} | options
    return fit(experiment, counts, samples=samples, **options)


def assert_recovers(result, truth):
    for symbol, value in truth.items():
        assert abs(result.values[symbol] - value) < 3.5 * result.errors[symbol] < 0.2, symbol
    assert result.p_value > 1e-3


def test_it_is_the_maximum_of_the_unbinned_likelihood_with_its_curvature(samples, found):
    def cost(point):
        out = KITTEN.herald(CLICK, list(point))
        return -np.log(out.marginal(samples, angle=PHASES)).sum()

    best, errors = (np.array(list(x.values())) for x in (found.values, found.errors))
    whitening = np.linalg.cholesky(found.covariance)
    for step in whitening.T:
        down, here, up = (cost(best + sign * step) for sign in (-1, 0, 1))
        assert abs(up - down) / 2 < 0.25  # The distance to the maximum, in standard errors.
        assert up + down - 2 * here == approx(1, rel=0.1)
    assert errors == approx(np.sqrt(np.diag(found.covariance)))
    assert found.score(PHASES, samples) == approx(cost(best) / len(samples), rel=1e-9)
    assert (found.undetermined, found.on_bounds, found.rivals) == ((), (), ())
    assert_recovers(found, TRUE)


def test_the_errors_cover_the_truth_and_p_values_are_even():
    out, angles = KITTEN.herald(CLICK, TRUE), PHASES[::5]
    data = out.sample(np.tile(angles, (40, 1)), seed=2)
    fits = [fit_kitten(row, angles=angles, starts=1) for row in data]
    covered = [abs(x.values[s] - TRUE[s]) < x.errors[s] for x in fits for s in TRUE]
    assert 0.55 < np.mean(covered) < 0.8
    assert 0.35 < np.mean([x.p_value for x in fits]) < 0.65


def test_a_strongly_squeezed_and_displaced_scan_in_other_units():
    rng = np.random.default_rng(3)
    angles = rng.uniform(-20, 20, 20_000)
    squeezed = np.exp(-3.2) * np.cos(angles - 0.4) ** 2 + np.exp(3.2) * np.sin(angles - 0.4) ** 2
    x = rng.normal(10 * np.sin(angles), np.sqrt((0.99 * squeezed + 0.01) / 2))
    light = sh.Experiment(1).squeeze(0, r).loss(0, transmission=eta).rotate(0, phi)
    light = light.displace(0, 10j / math.sqrt(2))
    bounds = BOUNDS | {r: (0, 2.5), c: (-1, 1)}
    options = {"angles": angles, "bounds": bounds, "hbar": 2, "offset": c}
    result = fit_kitten(math.sqrt(2) * x - 0.3, light, {}, **options)
    assert_recovers(result, {r: 1.6, eta: 0.99, phi: 0.4, c: -0.3})


def test_expected_counts_and_their_slopes_on_a_scan(found):
    rng = np.random.default_rng(4)
    angles = rng.uniform(-1, 2, 3000)
    histogram = count_samples(angles, found.heralded.sample(angles, seed=7))
    model = Model(KITTEN, CLICK, sympy.Float(0), BOUNDS)
    point = np.array([(found.values[x] - low) / (high - low) for x, (low, high) in BOUNDS.items()])
    likelihood = Likelihood(model, histogram, (10, 1000), 1.0, level=2)
    means, slopes = likelihood.expected(point, derivatives=True)
    for k, step in enumerate(1e-6 * np.eye(3)):
        up, down = (likelihood.expected(point + x)[0] for x in (step, -step))
        assert slopes[:, k] == approx((up - down) / 2e-6, rel=1e-5, abs=1e-5)
    assert means[-2] == approx(1000 * found.heralded.probability)
    mean, deviation = histogram.spread.at(angles)
    low, high = histogram.edges[40:42]
    x = mean + deviation * (low + (high - low) * np.array([[0], [0.5], [1]]))
    simpson = np.array([1, 4, 1]) / 6 @ found.heralded.marginal(x, angle=angles)
    in_bin = means[:-2].reshape(histogram.counts.shape)[:, 40].sum()
    assert in_bin == approx(simpson @ deviation * (high - low), rel=1e-5)


def test_two_losses_in_a_row_and_an_idle_phase_are_named(samples, found):
    second, idle = sympy.symbols("second idle")
    x = KITTEN.loss(0, transmission=second).rotate(1, idle)
    result = fit_kitten(samples, x, bounds=BOUNDS | {second: (0.1, 1), idle: (0, 3)})
    assert result.undetermined == ((eta, second), (idle,))
    assert result.errors[eta] == result.errors[second] == result.errors[idle] == math.inf
    assert result.values[eta] * result.values[second] == approx(found.values[eta], abs=1e-3)
    assert result.errors[r] == approx(found.errors[r], rel=0.01)
    assert not result.rivals and "undetermined, with second" in repr(result)


def test_the_heralding_rate_determines_the_efficiency_of_the_detector(samples):
    counts, bounds = {1: sh.detect.click(efficiency=c)}, BOUNDS | {c: (0.05, 1)}
    events = round(1e8 * KITTEN.herald(CLICK, TRUE).probability)
    # What the detector misses is as good as lost from the output.
    assert fit_kitten(samples, counts=counts, bounds=bounds).undetermined == ((r, eta, c),)
    result = fit_kitten(samples, counts=counts, bounds=bounds, heralds=(events, 1e8))
    assert_recovers(result, TRUE | {c: 0.5})
    assert fit_kitten(samples, heralds=(2 * events, 10**8)).p_value < 1e-10


def test_a_mirror_image_is_a_rival(samples):
    result = fit_kitten(samples, bounds=BOUNDS | {r: (-1.5, 1.5)}, starts=12)
    (rival,) = result.rivals
    assert rival.values[r] == approx(-result.values[r], abs=1e-3)
    assert abs(rival.values[phi] - result.values[phi]) == approx(math.pi / 2, abs=1e-3)


def test_values_on_bounds_and_fixed_ones(samples):
    result = fit_kitten(samples, bounds=BOUNDS | {eta: (0.1, 0.6), phi: 0.3})
    assert result.on_bounds == (eta,) and result.p_value < 1e-10
    assert (result.values[eta], result.values[phi], result.errors[phi]) == (0.6, 0.3, 0)
    assert all(word in repr(result) for word in ("on its bound", "fixed", "does not fit"))


def test_phase_noise_is_missed_by_a_model_without_it_and_found_by_one_with_it():
    angles = np.repeat(PHASES, 5)
    shaken = angles + np.random.default_rng(5).normal(0, 0.2, len(angles))
    x = KITTEN.herald(CLICK, TRUE).sample(shaken, seed=7)
    assert fit_kitten(x, angles=angles).p_value < 1e-3
    noisy, bounds = KITTEN.dephase(0, sigma), BOUNDS | {sigma: (0, 0.6)}
    assert_recovers(fit_kitten(x, noisy, angles=angles, bounds=bounds), TRUE | {sigma: 0.2})


def test_the_error_of_no_phase_noise_is_where_the_likelihood_has_fallen():
    """Samples at their quantiles have no noise of their own."""
    out, grid = KITTEN.herald(CLICK, TRUE), np.linspace(-8, 8, 4001)
    x = np.concatenate(
        [
            np.interp(np.arange(0.5, 2500) / 2500, np.cumsum(p) * 0.004, grid + 0.002)
            for p in out.marginal(grid, angle=PHASES[::2500, None])
        ]
    )
    noisy = KITTEN.dephase(0, sigma)
    result = fit_kitten(x, noisy, bounds=BOUNDS | {sigma: (0, 0.6)})
    assert result.on_bounds == (sigma,) and result.values[sigma] == 0
    held = fit_kitten(x, noisy, bounds=BOUNDS | {sigma: result.errors[sigma]})
    assert 2 * len(x) * (held.score(PHASES, x) - result.score(PHASES, x)) == approx(1, rel=0.35)


def test_mismatch_a_window_and_clicks_that_cancel_in_doubles():
    x = sh.Experiment(3).squeeze(0, r).beamsplitter(0, 1, 0.5).mismatch(1, overlap=0.9)
    x = x.beamsplitter(0, 2, 0.3).loss(0, transmission=eta)
    weak = TAPPED.loss(1, transmission=1e-11).loss(0, transmission=eta)
    window = {1: 1, 2: sh.detect.homodyne((-0.5, 1))}
    truth, bounds = {r: 0.5, eta: 0.8}, {r: (0.2, 1), eta: (0.5, 1)}
    for experiment, counts in (x, window), (weak, CLICK):
        data = experiment.herald(counts, truth).sample(PHASES[::2], seed=7)
        result = fit_kitten(data, experiment, counts, angles=PHASES[::2], bounds=bounds, starts=1)
        assert_recovers(result, truth)


def test_glitches_do_not_move_the_fit(samples, found):
    spoilt = samples.copy()
    spoilt[::3000] = 1e4
    assert fit_kitten(spoilt).values == approx(found.values, abs=3e-3)


def test_a_digitisers_steps_are_no_misfit_and_each_row_may_have_one_angle():
    angles = PHASES[::2500, None]
    x = KITTEN.herald(CLICK, TRUE).sample(np.repeat(angles, 10_000, axis=1), seed=2)
    assert_recovers(fit_kitten(np.round(16 * x), angles=angles, hbar=16**2, starts=1), TRUE)


@pytest.mark.parametrize(
    ("angles", "first", "last"),
    [
        (np.resize([-1e-12, 0, -math.pi / 6, math.pi / 8], 4000), "-30°", "22.5°"),
        (np.random.default_rng(0).uniform(0, 4 * math.pi, 4000), "0° to 45°", "315° to 360°"),
    ],
)
def test_the_titles_of_the_histograms(samples, angles, first, last):
    titles = [panel.title for panel in panels(angles, samples[:4000])]
    assert (titles[0], titles[-1]) == (f"θ = {first}", f"θ = {last}")
    assert len(set(titles)) == len(titles)


def test_the_score_keeps_its_digits_far_in_a_tail(found):
    joint = KITTEN.herald(CLICK | {0: sh.detect.homodyne(9, angle=0.2)}, found.values)
    expected = found.heralded.log_probability - joint.log_probability
    assert found.score(0.2, 9) == approx(expected, rel=1e-9)


@pytest.mark.parametrize(("scale", "named"), [(2, "2"), (0.5, "0.5"), (1e4, "10000")])
def test_another_hbar_is_named(samples, scale, named):
    with pytest.warns(UserWarning, match=f"far better with hbar={named} "):
        assert fit_kitten(math.sqrt(scale) * samples).p_value < 1e-6


def test_degrees_are_named(samples, found):
    with pytest.warns(UserWarning, match="look like degrees") as caught:
        fit_kitten(samples, angles=np.degrees(PHASES), starts=1)
    assert len(caught) == 1
    scan = np.linspace(0, 3, 3000)
    with pytest.warns(UserWarning, match="look like degrees"):
        found.score(np.degrees(scan), found.heralded.sample(scan, seed=7))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": []}, "samples must hold 20 or more"),
        ({"samples": np.where(PHASES, 1, np.nan)}, "samples must"),
        ({"samples": np.ma.masked_less(PHASES, 1)}, "samples must"),
        ({"samples": np.ones(10_000)}, "samples must vary"),
        ({"samples": PHASES * 1e9}, "samples must lie within"),
        ({"angles": PHASES + np.inf}, "angles must"),
        ({"angles": PHASES[1:]}, r"angles must have the shape \(10000,\)"),
        ({"counts": {}}, "counts must leave one"),
        ({"experiment": sh.GaussianState.vacuum(2)}, "experiment must"),
        ({"bounds": {r: (0, 1)}}, "bounds must cover"),
        ({"bounds": TRUE}, "leave a parameter free"),
        ({"offset": c}, "nothing for .c."),
        ({"offset": "c"}, "offset must"),
        ({"offset": c + sympy.I, "bounds": BOUNDS | {c: (0, 1)}}, "offset must be real"),
        ({"heralds": 5}, "heralds must be"),
        ({"heralds": (5, 4)}, "events of heralds"),
        ({"heralds": (5, 40), "counts": {1: sh.detect.homodyne(0)}}, "is a density"),
        ({"hbar": 0}, "hbar must"),
        ({"starts": 0}, "starts must"),
        ({"counts": {1: sh.detect.photons(1, efficiency=0)}}, "cannot happen"),
    ],
)
def test_bad_input_is_refused_by_name(samples, options, message):
    with pytest.raises(sh.SymheraldError, match=message):
        fit_kitten(**{"samples": samples} | options)


def test_a_result_is_shown_pickled_and_handed_to_design(samples, tmp_path):
    odd = sympy.Symbol(r"\input{x}%")
    bounds = BOUNDS | {c: (-1, 1), odd: (0.5, 1)}
    x = KITTEN.loss(0, transmission=odd)
    result = fit_kitten(samples.tolist(), x, angles=list(PHASES), bounds=bounds, offset=c)
    compile_latex(result.latex(standalone=True), tmp_path)
    assert f"{result.values[r]:.4f}" in result.latex() and "<table" in result._repr_html_()
    copy = pickle.loads(pickle.dumps(result))
    assert b"evaluator" not in pickle.dumps(result)
    assert copy.score(0, [0.5, 9]) == result.score(0, [0.5, 9]) < math.inf
    for panel in result._histograms():
        assert np.abs(panel.observed - panel.model).max() < 0.25 * panel.model.max()
        assert panel.model @ np.diff(panel.edges) == approx(1, rel=0.01)
    figure = sh.figures.negative_wigner()
    free = result.values | {r: (0.1, 1)}
    best = sh.design(figure, CLICK, experiment=x, bounds=free, min_quality=0.4, starts=2)
    assert best.values[eta] == result.values[eta]
