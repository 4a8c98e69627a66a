"""SymbolicModel against the built-in families, SciPy and closed forms."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import integrate, optimize, special, stats

import dpdwald as dw
from dpdwald.models.density.batch import Batch

y, x, w, a, b, c = sp.symbols("y x w a b c", real=True)
t, s, k, phi = sp.symbols("t s k phi", positive=True)
n, m = sp.symbols("n m", integer=True, nonnegative=True)
ETA, MU, P = a + b * x, sp.exp(a + b * x), 1 / (1 + sp.exp(-a - b * x))
X = np.random.default_rng(0).uniform(0, 2, 60)
DESIGN = np.column_stack([np.ones(60), X])
TRIALS = np.random.default_rng(1).integers(1, 300, 60)


def normal(mean, sd):
    return -(((y - mean) / sd) ** 2) / 2 - sp.log(sd * sp.sqrt(2 * sp.pi))


def gamma(mean, shape):
    rate = shape / mean
    return sp.log(rate**shape * t ** (shape - 1) * sp.exp(-rate * t) / sp.gamma(shape))


def poisson(mean):
    return sp.log(mean**n * sp.exp(-mean) / sp.factorial(n))


def negative_binomial(mean, size):
    odds = (size / (size + mean)) ** size * (mean / (size + mean)) ** n
    return sp.log(sp.binomial(n + size - 1, n) * odds)


def binomial(p):
    return sp.log(sp.binomial(m, n) * p**n * (1 - p) ** (m - n))


def student(df):
    constant = sp.gamma((df + 1) / 2) / sp.gamma(df / 2) / sp.sqrt(df * sp.pi) / s
    return sp.log(constant * (1 + ((y - a) / s) ** 2 / df) ** (-(df + 1) / 2))


def weibull(scale):
    return sp.log(k / scale * (t / scale) ** (k - 1) * sp.exp(-((t / scale) ** k)))


def close(ours, theirs, tolerance):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=0)


def close_matrices(ours, theirs, tolerance):
    scale = np.sqrt(np.outer(np.diag(theirs), np.diag(theirs)))
    assert abs((ours - theirs) / scale).max() < tolerance


TWINS = {
    "gaussian": (normal(ETA, sp.sqrt(phi)), y, [1, 2, 0.3]),
    "poisson": (poisson(MU), n, [1, 1.5]),
    "gamma": (gamma(MU, 1 / phi), t, [1, -0.7, 0.2]),
    "negative_binomial": (negative_binomial(MU, 1 / phi), n, [3, 1, 0.3]),
    "binomial": (binomial(P), n, [-2, 0.8]),
}


def twins(family):
    """A symbolic model, its built-in twin, theta, and responses with 15% outliers."""
    logpdf, response, theta = TWINS[family]
    trials = TRIALS if family == "binomial" else None
    covariates, support = ({x: X}, None) if trials is None else ({x: X, m: trials}, (0, m))
    ours = dw.SymbolicModel(
        logpdf, response, [a, b, phi][: len(theta)], covariates, support
    )
    theirs = dw.GLM(DESIGN, family, trials=trials)
    data = theirs.sample(theta, rng=2)
    data[:9] = 20 * data[:9] + 50 if trials is None else trials[:9]
    return ours, theirs, np.array(theta, float), data


@pytest.mark.parametrize("family", TWINS)
@pytest.mark.parametrize("tau", [0, 1e-4, 0.3, 0.8])
@pytest.mark.filterwarnings(
    "ignore:.*(influence|Influence|admissible).*:dpdwald.DPDWarning"
)
def test_fit_matches_the_built_in_family(family, tau):
    ours, theirs, _, data = twins(family)
    fit, reference = ours.fit(data, tau), theirs.fit(data, tau)
    close(fit.theta, reference.theta, 1e-6)
    close(fit.objective, reference.objective, 1e-9)
    sigmas = (model.asymptotics(reference.theta, tau).sigma for model in (ours, theirs))
    close_matrices(*sigmas, 1e-8)


@pytest.mark.parametrize("family", TWINS)
def test_everything_after_the_fit_matches_too(family):
    ours, theirs, theta, data = twins(family)
    fit, reference = (m.fit(data, 0.4, cov_type="sandwich") for m in (ours, theirs))
    ratio = dw.Nonlinear(lambda theta: theta[0] / theta[1] - 1)
    for hypothesis in (dw.Simple(theta), dw.Linear(np.eye(len(theta))[1:2], 1), ratio):
        close(*(f.wald_test(hypothesis).statistic for f in (fit, reference)), 1e-6)
    for kind in ("pearson", "quantile"):
        residuals = (np.clip(f.residuals(kind), -30, 30) for f in (fit, reference))
        np.testing.assert_allclose(*residuals, atol=1e-6)

    null, d, other = (
        dw.Linear(np.eye(len(theta))[1:2], theta[1]),
        theta * 0 + 1,
        theta * 1.02,
    )
    for ask in (
        lambda test: test.contiguous_power(theta, d),
        lambda test: test.power(other, 500, method="normal"),
        lambda test: test.sample_size(other),
        lambda test: test.second_order_influence(theta, 1.0, index=3),
        lambda test: test.power_influence(theta, d, 1.0),
    ):
        close(*(ask(dw.WaldTest(model, null, 0.4)) for model in (ours, theirs)), 1e-6)


@pytest.mark.parametrize(
    "name, formula, tau",
    [
        ("starsCYG", "`log.light` ~ `log.Te`", 0.5),
        ("telef", "Calls ~ Year", 0.25),
    ],
)
def test_the_lowest_of_several_minima_is_found(name, formula, tau):
    data = dw.datasets.load(name)
    reference = dw.glm(formula, data, tau=tau)
    covariates = {x: reference.model.X[:, 1]}
    model = dw.SymbolicModel(TWINS["gaussian"][0], y, [a, b, phi], covariates)
    close(model.fit(data[formula.split()[0].strip("`")], tau).theta, reference.theta, 1e-6)


def test_weights_and_the_choice_of_tau_match():
    ours, theirs, _, data = twins("poisson")
    weights = {"freq_weights": np.arange(60) % 3, "design_weights": 1 / (1 + X)}
    fit, reference = (model.fit(data, "auto", **weights) for model in (ours, theirs))
    assert fit.tau == reference.tau > 0
    close(fit.bse, reference.bse, 1e-6)


def test_bootstrap_agrees_with_the_exact_t_test():
    data = np.random.default_rng(3).normal(0.6, 1, 8)
    fit = dw.SymbolicModel(normal(a, s), y, [a, s]).fit(data, tau=0)
    exact = stats.ttest_1samp(data, 0).pvalue
    simulated = fit.wald_test("a = 0", method="bootstrap", draws=1999, rng=0).pvalue
    assert abs(simulated - exact) < 3.5 * np.sqrt(exact * (1 - exact) / 1999)


BETA = sp.log(t ** (s - 1) * (1 - t) ** (k - 1) / sp.beta(s, k))
LAWS = {
    "far": (normal(a, s), y, {a: 1e6, s: 1}, None, stats.norm(1e6, 1)),
    "narrow": (normal(a, s), y, {a: 0, s: 1e-6}, None, stats.norm(0, 1e-6)),
    "wide": (normal(a, s), y, {a: -3e12, s: 1e10}, None, stats.norm(-3e12, 1e10)),
    "cauchy": (student(sp.S.One), y, {a: 50, s: 0.01}, None, stats.cauchy(50, 0.01)),
    "t": (student(k), y, {a: 1, s: 2, k: 3}, None, stats.t(3, 1, 2)),
    "gamma": (gamma(s, k), t, {s: 3e-5, k: 0.3}, None, stats.gamma(0.3, scale=1e-4)),
    "weibull": (weibull(s), t, {s: 1e5, k: 0.5}, None, stats.weibull_min(0.5, scale=1e5)),
    "beta": (BETA, t, {s: 3, k: 0.6}, (0, 1), stats.beta(3, 0.6)),
    "pareto": (sp.log(k / t ** (k + 1)), t, {k: 2.5}, (1, sp.oo), stats.pareto(2.5)),
    "negative": (y / s - sp.log(s), y, {s: 2}, (-sp.oo, 0), stats.weibull_max(1, scale=2)),
    "kinked": (-abs(y - 3) / s - sp.log(2 * s), y, {s: 2}, None, stats.laplace(3, 2)),
    "rare": (poisson(s), n, {s: 0.01}, None, stats.poisson(0.01)),
    "million": (poisson(s), n, {s: 1e6}, None, stats.poisson(1e6)),
    "skewed": (
        negative_binomial(s, k),
        n,
        {s: 5000, k: 0.4},
        None,
        stats.nbinom(0.4, 0.4 / 5000.4),
    ),
    "trials": (binomial(s).subs(m, 900), n, {s: 0.97}, (0, 900), stats.binom(900, 0.97)),
    "yule": (sp.log(k * sp.beta(n, k + 1)), n, {k: 4}, (1, sp.oo), stats.yulesimon(4)),
}


def law(name):
    logpdf, response, values, support, reference = LAWS[name]
    model = dw.SymbolicModel(logpdf, response, list(values), support=support)
    theta = np.array(list(values.values()), float)
    return model, theta, model.at(model.locate(theta)[None]), reference


@pytest.mark.parametrize("name", LAWS)
def test_distribution_matches_scipy(name):
    model, theta, rows, reference = law(name)
    for probability in (1e-7, 0.013, 0.5, 0.9, 1 - 1e-7):
        point = reference.ppf(probability)
        expected = reference.cdf(point), reference.sf(point)
        if name == "million":  # SciPy's own far tail has only five digits there
            expected = expected[0], reference.pmf(point + np.arange(1, 20_000)).sum()
        close(
            np.ravel(rows.tails(np.array(point))),
            expected,
            1e-6,
        )
    spread = reference.ppf(0.9) - reference.ppf(0.1)
    for probability in (0.013, 0.4, 0.99):
        assert abs(rows.quantile(probability) - reference.ppf(probability)) <= 1e-5 * spread
    if name != "cauchy":
        with np.errstate(divide="ignore"):  # SciPy also computes an infinite kurtosis
            mean, variance = reference.stats()
        assert abs(rows.mean() - mean) < 1e-7 * np.sqrt(variance)
        close(rows.variance(), variance, 1e-6)

    draws = model.sample(theta, size=1500, rng=0)[:, 0]
    jitter = model.discrete * np.random.default_rng(1).random(1500)
    uniform = reference.cdf(draws) * (1 - jitter) + reference.cdf(draws - 1) * jitter
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", LAWS)
def test_tilted_mass_matches_a_direct_calculation(name):
    model, _, rows, reference = law(name)
    if model.discrete:
        counts = np.arange(reference.ppf(1e-13), reference.ppf(1 - 1e-10) + 1)
        expected = np.sum(reference.pmf(counts) ** 1.2)
    else:  # the mean of f ** 0.2, over the probability scale
        power = lambda p: reference.pdf(reference.ppf(p)) ** 0.2  # noqa: E731
        expected = integrate.quad(power, 0, 1, points=[0.5], epsabs=0, full_output=1)[0]
    close(rows.moments(0.2).mass, expected, 1e-6)


@pytest.mark.parametrize("theta", [(0, 1), (1e6, 1e-12), (-1e9, 1), (5, 1e18)])
def test_normal_covariance_whatever_the_location_and_scale(theta):
    model, tau = dw.SymbolicModel(normal(a, sp.sqrt(phi)), y, [a, phi]), 0.5
    gain = 1 + tau**2 / (1 + 2 * tau)
    of_phi = (
        4 / (2 + tau**2) ** 2 * (2 * (1 + 2 * tau**2) * gain**2.5 - (tau + tau**2) ** 2)
    )
    expected = np.diag([theta[1] * gain**1.5, theta[1] ** 2 * of_phi])
    close_matrices(model.asymptotics(theta, tau).sigma, expected, 1e-9)


def test_each_row_has_its_own_location_and_scale():
    centres, scales = np.array([-1e6, 0, 1e6, 7]), np.array([1e-6, 1e6, 1, 1e-3])
    model = dw.SymbolicModel(normal(a + x, s * w), y, [a, s], {x: centres, w: scales})
    mass = model.at(np.zeros((1, 2))).moments(1).mass[0]
    close(mass, 1 / (2 * np.sqrt(np.pi) * scales), 1e-10)


def test_mass_in_two_places_is_found():
    count = sp.Piecewise((sp.Rational(1, 5), sp.Eq(n, 0)), (0, True))
    inflated = dw.SymbolicModel(sp.log(count + 4 * sp.exp(poisson(s)) / 5), n, [s])
    close(inflated.at(np.log([[60.0]])).mean(), 48, 1e-9)
    mixture = sp.log((sp.exp(normal(a, 1)) + sp.exp(normal(b, 1))) / 2)
    rows = dw.SymbolicModel(mixture, y, [a, b]).at(np.array([[0.0, 150]]))
    close(rows.tails(np.array(75.0)), 0.5, 1e-8)
    close(rows.moments(1).mass, 1 / (4 * np.sqrt(np.pi)), 1e-8)


def test_a_divergent_tilt_names_a_tau_that_works():
    model = dw.SymbolicModel(gamma(s, k), t, [s, k])
    with pytest.raises(dw.UndefinedError, match="diverges") as caught:
        model.asymptotics([1, 0.4], 0.5)
    tau = float(str(caught.value).split("Use tau = ")[1].split()[0])
    assert 0.2 < tau < 1 / 3
    expected = dw.GLM([[1.0]], "gamma").asymptotics([0, 2.5], tau).sigma[0, 0]
    close(model.asymptotics([1, 0.4], tau).sigma[0, 0], expected, 1e-7)


def test_unbounded_influence_is_announced():
    model = dw.SymbolicModel(weibull(s), t, [s, k])
    with pytest.warns(dw.DPDWarning, match="unbounded at the lower end"):
        model.fit(np.random.default_rng(0).weibull(0.7, 200), tau=0.2)


def test_rounding_error_is_an_error():
    with pytest.raises(ValueError, match="rounding error"):
        dw.SymbolicModel(poisson(s), n, [s]).asymptotics([1e13], 0.3)


def test_cauchy_has_a_fit_but_no_variance():
    data = stats.cauchy.rvs(5, 2, size=80, random_state=0)
    fit = dw.SymbolicModel(student(sp.S.One), y, [a, s]).fit(data, tau=0)
    close(fit.theta, stats.cauchy.fit(data), 1e-4)
    close(fit.fittedvalues, fit.theta[0], 1e-8)
    band = fit.predict({}, interval="prediction").iloc[0]
    # As in a GLM, an estimated spread widens the interval from z to Student's t.
    level = 1 - 2 * stats.norm.sf(stats.t.ppf(0.975, 79) * np.sqrt(80 / 79))
    close(band[["lower", "upper"]], stats.cauchy(*fit.theta).interval(level), 0.01)
    with pytest.raises(dw.UndefinedError, match="too heavy"):
        fit.residuals("pearson")


@pytest.mark.parametrize(("sign", "support"), [(1, (1, sp.oo)), (-1, (-sp.oo, -1))])
def test_a_power_tail_is_finished_beyond_the_quadrature(sign, support):
    pareto = dw.SymbolicModel(
        sp.log(s) - (s + 1) * sp.log(sign * y), y, [s], support=support
    )
    close(pareto.at(np.log([[1.05]])).mean(), sign * stats.pareto.mean(1.05), 1e-8)
    close(pareto.at(np.log([[2.05]])).variance(), stats.pareto.var(2.05), 1e-8)
    with pytest.warns(dw.DPDWarning, match="are medians"):
        close(pareto.at(np.log([[1.0]])).mean(), sign * stats.pareto.median(1), 1e-8)


DOSE = np.concatenate([[0, 0], X[2:]])
HARD = {
    "far": (normal(ETA, s), y, {a: 1e6, b: 2, s: 1}, X, lambda v: 0 * v),
    "tiny": (normal(ETA, s), y, {a: 0, b: 2e-6, s: 1e-6}, X, lambda v: v + 1e300),
    "years": (normal(ETA, s), y, {a: -3e9, b: 2e6, s: 1e6}, 2000 + 9 * X, lambda v: 2 * v),
    "enzyme": (
        normal(a * x / (b + x), s),
        y,
        {a: 2e5, b: 2e-7, s: 5e3},
        1e-6 * X,
        lambda v: v + 6e5,
    ),
    "zero dose": (normal(a * x**b, s), y, {a: 30, b: 0.5, s: 1}, DOSE, lambda v: v + 40),
    "weibull": (weibull(MU), t, {a: 8, b: -1, k: 5}, X, lambda v: 100 * v),
    "million": (poisson(MU), n, {a: 13, b: 1}, X, lambda v: 2 * v),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("leverage", [False, True])
def test_default_fit_ignores_a_fifth_of_gross_outliers(name, leverage):
    logpdf, response, values, column, spoil = HARD[name]
    model = dw.SymbolicModel(logpdf, response, list(values), {x: column})
    theta = np.array(list(values.values()))
    data, bad = (
        model.sample(theta, rng=4),
        np.argsort(X)[-12:] if leverage else np.arange(12),
    )
    data[bad] = spoil(data[bad])
    fit = model.fit(data, tau=0.5)
    assert fit.converged and (abs(fit.theta - theta) < 5 * fit.bse).all()
    assert fit.robustness_weights[bad].max() < 1e-3


YEARS, DAYS = np.linspace(1900, 2000, 40), np.geomspace(1, 1440, 40)
CURVES = {
    "logistic": (a / (1 + sp.exp(-(x - b) / c)), YEARS, {a: 300, b: 1950, c: 12, s: 6}),
    "peak": (a * sp.exp(-((x - b) ** 2) / 2 / k**2), YEARS, {a: 8, b: 1940, k: 6, s: 0.2}),
    "hill": (a / (1 + (x / k) ** c), DAYS / 1e9, {a: 100, k: 5e-8, c: 1.3, s: 3}),
    "arrhenius": (a * sp.exp(-b / x), YEARS - 1620, {a: 1e10, b: 8400, s: 0.05}),
    "two rates": (
        a * sp.exp(-b * x) + c * sp.exp(-k * x),
        DAYS,
        {a: 800, b: 0.05, c: 200, k: 0.002, s: 6},
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_curves_in_natural_units_need_no_start(name):
    curve, column, values = CURVES[name]
    model = dw.SymbolicModel(normal(curve, s), y, list(values), {x: column})
    data = model.sample(list(values.values()), rng=0)
    data[2::7] += 2 * np.ptp(data)
    fit, reference = model.fit(data), model.fit(data, start=list(values.values()))
    assert fit.converged
    close(fit.objective, reference.objective, 1e-8)


def decay():
    rng = np.random.default_rng(1)
    times = rng.uniform(0, 1000, 80)
    data = 200 * np.exp(-times / 250) + 50 + 5 * rng.normal(size=80)
    logpdf = normal(a * sp.exp(-b * x) + c, sp.sqrt(phi))
    return dw.SymbolicModel(logpdf, y, [a, b, c, phi], {x: times}), times, data


def test_a_decay_to_a_baseline_is_not_lost_on_the_ridge():
    model, times, data = decay()
    expected, _ = optimize.curve_fit(
        lambda t, a, b, c: a * np.exp(-b * t) + c, times, data, [200, 0.004, 50]
    )
    close(model.fit(data, tau=0).theta[:3], expected, 1e-5)
    close(model.fit(data).theta[:3], expected, 0.02)


@pytest.mark.parametrize("start", [None, [1, 2, 0.5, 1]])
def test_hidden_redundancy_is_refused_at_the_fit(start):
    model = dw.SymbolicModel(normal(a * sp.exp(b + c * x), s), y, [a, b, c, s], {x: X[:20]})
    with pytest.raises(ValueError, match="not identified: a, b\\."):
        model.fit(np.exp(X[:20]) + X[20:40], start=start)


def test_a_model_that_is_flat_wherever_it_is_tried_is_not_refused():
    curve = a * sp.exp(-((x - b - b**3) ** 2) / 200)  # no knob sets b
    model = dw.SymbolicModel(normal(curve, s), y, [a, b, s], {x: YEARS})
    theta = [50, 12.46, 1]
    close(model.fit(model.sample(theta, rng=0), start=theta).theta[:2], theta[:2], 0.03)


def test_weibull_minimum_matches_a_brute_force_objective():
    data = 3 * np.random.default_rng(5).weibull(2, 50)
    data[:8], tau = 60, 0.4

    def objective(theta):
        scale, shape = theta
        power = (1 + tau) * (1 - 1 / shape) + 1 / shape
        mass = (shape / scale) ** tau * special.gamma(power) / (1 + tau) ** power
        density = stats.weibull_min.pdf(data, shape, scale=scale)
        return mass - (1 + 1 / tau) * np.mean(density**tau)

    best = optimize.minimize(objective, [3, 2], method="Nelder-Mead", tol=1e-11)
    fit = dw.SymbolicModel(weibull(s), t, [s, k]).fit(data, tau)
    close(fit.theta, best.x, 1e-6)
    close(fit.objective, best.fun, 1e-10)


def test_row_order_does_not_matter_and_data_are_not_shared():
    model, _, _, data = twins("gaussian")
    order = np.random.default_rng(0).permutation(60)
    column = X[order]
    shuffled = dw.SymbolicModel(TWINS["gaussian"][0], y, [a, b, phi], {x: column})
    column[:] = 0
    assert np.array_equal(shuffled.fit(data[order]).theta, model.fit(data).theta)


def test_a_rare_group_survives_the_search_on_a_sample():
    rng, group = np.random.default_rng(0), np.arange(20_000) % 5000 == 7
    data = 50 * group + rng.normal(size=20_000) + 1e3 * (np.arange(20_000) % 10 == 0)
    fit = dw.SymbolicModel(normal(ETA, sp.sqrt(phi)), y, [a, b, phi], {x: group}).fit(data)
    close(fit.theta, dw.GLM(np.column_stack([group * 0 + 1, group])).fit(data).theta, 1e-6)


def test_degenerate_fits_say_so():
    with pytest.warns(dw.DPDWarning) as caught:
        twins("gaussian")[0].fit(1 + 2 * X, tau=0, max_iter=10)
    assert any("exact fit" in str(warning.message) for warning in caught)
    with pytest.raises(dw.UndefinedError, match="exact fit"):
        twins("gaussian")[0].fit(np.ones(60))
    logistic = dw.SymbolicModel(binomial(P), n, [a, b], {x: X, m: 1}, (0, m))
    with pytest.warns(dw.SeparationWarning):
        assert not logistic.fit(X > 1).converged


# Far along the ridge the information is singular, which has a warning of its own.
@pytest.mark.filterwarnings("ignore:There are no standard errors")
def test_a_ridge_is_not_called_a_minimum():
    model, _, data = decay()
    with pytest.warns(dw.ConvergenceWarning, match="start="):
        assert not model.fit(data, start=[-5e4, -3e-6, 5.02e4, 600]).converged


def test_prediction_matches_the_built_in_family():
    ours, theirs, _, data = twins("poisson")
    fit, new = ours.fit(data), pd.DataFrame({"x": [0.5, 3.0]}, index=["p", "q"])
    expected = theirs.fit(data).predict([[1, 0.5], [1, 3.0]])
    close(fit.predict(new), expected, 1e-7)
    close(fit.predict({x: [0.5, 3.0]}), expected, 1e-7)
    table = fit.predict(new, interval="prediction")
    assert list(table.index) == ["p", "q"]
    assert (table["lower"] <= stats.poisson.ppf(0.025, expected)).all()
    with pytest.raises(ValueError, match="lacks the covariates x"):
        fit.predict({"z": [1]})


def test_number_of_rows_without_covariates():
    model = dw.SymbolicModel(normal(a, s), y, [a, s])
    assert [model.fit(X[:size]).nobs for size in (20, 30)] == [20, 30] and model.nrows == 1
    with pytest.raises(ValueError, match="has 25 rows"):
        dw.SymbolicModel(normal(a, s), y, [a, s], nrows=25).fit(X)


def test_a_fit_can_be_sent_to_another_process():
    model, _, _, data = twins("binomial")
    fit = model.fit(data)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).residuals().sum())"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], input=pickle.dumps(fit), cwd=Path(__file__).parents[1]
    )
    close(float(printed), fit.residuals().sum(), 1e-12)


def test_symbol_names_are_only_labels():
    names = ["lambda", "log", "x0); 1 / (0", "σ²\n"]
    u, v, column, sd = (sp.Symbol(name, positive=name[0] == "σ" or None) for name in names)
    logpdf = normal(ETA, s).xreplace({a: u, b: v, x: column, s: sd})
    data = twins("gaussian")[3]
    fit = dw.SymbolicModel(logpdf, y, [u, v, sd], {column: X}).fit(data)
    assert list(fit.params.index) == ["lambda", "log", "σ²\n"]
    close(fit.theta ** [1, 1, 2], dw.GLM(DESIGN).fit(data).theta, 1e-7)


LINE = {"logpdf": normal(ETA, s), "response": y, "params": [a, b, s], "covariates": {x: X}}
UNIFORM = sp.log(sp.Piecewise((1 / (2 * s), abs(y - ETA) < s), (0, True)))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"logpdf": "-y**2"}, "never evaluated"),
        ({"support": ("0", "oo")}, "never evaluated"),
        ({"response": "y"}, "response must be given as SymPy symbols"),
        ({"params": {a, b, s}}, "in order"),
        ({"covariates": {"x": X}}, "keys of covariates"),
        ({"logpdf": normal(sp.Function("f")(ETA), s)}, "cannot be computed"),
        ({"logpdf": normal(sp.zeta(ETA), s)}, "zeta"),
        ({"params": [a, s]}, "holds b,"),
        ({"covariates": {sp.Symbol("x"): X}}, "different assumptions"),
        ({"params": [a, b, s, c]}, "does not depend on c"),
        ({"params": [a, b, s, x]}, "more than once"),
        ({"support": (a, sp.oo)}, "support depends on a"),
        ({"support": (x, 1)}, "below its upper end"),
        ({"support": (0.5, 9), "discrete": True}, "whole numbers"),
        ({"support": (0, sp.oo)}, "not 1"),
        ({"logpdf": normal(ETA, s) + 0.001}, "integrates to 1.001"),
        ({"logpdf": normal(ETA, s) + sp.log(s)}, "not 1"),
        ({"logpdf": -normal(ETA, s)}, "diverges"),
        ({"logpdf": UNIFORM}, "support depends on the parameters|twice differentiable"),
        ({"logpdf": -abs(y - ETA) / s - sp.log(2 * s)}, "twice differentiable"),
        ({"covariates": {x: np.full(9, 3)}}, "not identified: a, b\\."),
        ({"logpdf": normal(a * b * x, s)}, "not identified: a, b\\."),
        ({"covariates": {x: [1, np.nan, 3]}}, "Covariate x must be finite.*row 1"),
        ({"covariates": {x: ["1", "2"]}}, "Covariate x must hold real numbers"),
        ({"covariates": {x: X, w: X[:5]}}, "Covariate w has shape"),
        ({"covariates": {x: DESIGN}}, "Covariate x has shape"),
        ({"covariates": {x: []}}, "no rows"),
        ({"covariates": {x: X, k: X - 1}}, "Covariate k is declared positive"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dw.SymbolicModel(**LINE | change)


@pytest.mark.parametrize(
    "family, value, message",
    [
        ("gamma", -1, "support, 0 to inf; found -1 in row 4"),
        ("gamma", 0, "end of the support"),
        ("poisson", 2.5, "whole numbers"),
        ("binomial", 301, "varies by row; found 301 in row 4"),
        ("gaussian", np.nan, "finite"),
    ],
)
def test_bad_responses_are_refused(family, value, message):
    model, _, _, data = twins(family)
    data[4] = value
    with pytest.raises(ValueError, match=message):
        model.fit(data)


def test_parameters_out_of_range_are_refused():
    with pytest.raises(ValueError, match="phi must be positive"):
        twins("gaussian")[0].sample([0, 1, -1])
    with pytest.raises(ValueError, match="outside the range"):
        dw.SymbolicModel(binomial(s), n, [s], {m: 5}, (0, m)).asymptotics([1.5], 0.3)


def test_a_response_at_an_end_is_allowed_where_the_density_is_finite():
    fit = dw.SymbolicModel(-t / s - sp.log(s), t, [s]).fit([0, 1, 2, 5], tau=0)
    close(fit.theta, 2, 1e-9)


CONDITIONS = {
    "and": ((x > 0.5) & (x < a + 20), X > 0.5),
    "or": ((x > 0.5) | (a > 20), X > 0.5),
    "not": (~((x < 0.5) & (b < 20)), X > 0.5),
    "xor": ((x > 0.5) ^ (a > 20), X > 0.5),
    "implies": ((b < 20) >> (x > 0.5), X > 0.5),
    "equivalent": (sp.Equivalent(b < 20, x > 0.5), X > 0.5),
    "ite": (sp.ITE(a < 20, x > 0.5, x > 1), X > 0.5),
    "interval": (sp.Interval(0.5, a + 20).contains(x), X > 0.5),
    "extremes": (sp.Min(x, a + 20, 9) > sp.Max(0.5, b - 20), X > 0.5),
}


@pytest.mark.parametrize("name", CONDITIONS)
def test_conditions_can_be_joined(name):
    condition, holds = CONDITIONS[name]
    mean = sp.Piecewise((ETA, condition), (a, True))
    data = 1 + 2 * X * holds + np.random.default_rng(1).normal(size=60)
    fit = dw.SymbolicModel(normal(mean, 1), y, [a, b], {x: X}).fit(data)
    reference = dw.GLM(np.column_stack([np.ones(60), X * holds]), dispersion=1).fit(data)
    close(fit.theta, reference.theta, 1e-6)


def test_a_condition_can_join_the_response_and_a_covariate():
    extra = sp.Piecewise((0.25, sp.Eq(n, 0) & (x > 1)), (0, True))
    share = sp.Piecewise((0.75, x > 1), (1, True))
    model = dw.SymbolicModel(sp.log(extra + share * sp.exp(poisson(s))), n, [s], {x: X})
    close(model.at(np.log([[4.0]])).mean()[0], np.where(X > 1, 3, 4), 1e-9)


def beta(mean, precision):
    return BETA.subs({s: mean * precision, k: (1 - mean) * precision}, simultaneous=True)


@pytest.mark.filterwarnings("ignore::dpdwald.DPDWarning")
@pytest.mark.parametrize("seed", [0, 1])
def test_a_start_is_found_when_the_likelihood_prefers_a_steep_pole(seed):
    rng = np.random.default_rng(seed)
    column = np.append(0.25, rng.uniform(0.6, 1, 79))
    mean = special.expit(-5.8 + 5 * column)
    data = rng.beta(17 * mean, 17 * (1 - mean))
    data[:2] = 0.05, 0.98
    model = dw.SymbolicModel(beta(P, phi), t, [a, b, phi], {x: column}, (0, 1))
    fit, reference = model.fit(data), model.fit(data, start=[-4, 3, 20])
    assert fit.converged
    close(fit.theta, reference.theta, 1e-6)


@pytest.mark.parametrize("variance", [phi, sp.S.One])
def test_f_reference_and_prediction_interval_match_the_glm(variance):
    data = 1 + X[:12] + np.random.default_rng(0).normal(size=12)
    params, known = ([a, b], 1) if variance == 1 else ([a, b, phi], None)
    model = dw.SymbolicModel(normal(ETA, sp.sqrt(variance)), y, params, {x: X[:12]})
    fit, reference = model.fit(data, 0), dw.GLM(DESIGN[:12], dispersion=known).fit(data, 0)
    slope = dw.Linear(np.eye(len(params))[1:2])
    close(*(f.wald_test(slope, method="f").pvalue for f in (fit, reference)), 1e-7)
    close(*(f.predict(interval="prediction") for f in (fit, reference)), 1e-6)


@pytest.mark.parametrize(
    "logpdf, response, values, rank",
    [
        (normal(ETA, s), y, {a: 1e6, b: 1e-4, s: 1e-2}, 2),
        (normal(a, sp.exp(b + c * x)), y, {a: 0, b: 1, c: 2}, 1),
        (normal(0, MU), y, {a: 0, b: 1}, 0),
        (weibull(MU), t, {a: 3, b: 1, k: 0.8}, 2),
        (normal(a * sp.exp(-b * x) + c, s), y, {a: 9, b: 0.3, c: 1, s: 1}, 3),
        (negative_binomial(MU, k), n, {a: -4, b: 1, k: 2}, 2),
    ],
)
def test_the_means_use_only_their_own_degrees_of_freedom(logpdf, response, values, rank):
    model = dw.SymbolicModel(logpdf, response, list(values), {x: X[:15]})
    assert model.mean_rank(model.locate(list(values.values()))) == rank


@pytest.mark.parametrize("scale", ["log", "logit"])
def test_the_guard_measures_the_divergence_of_the_transformed_response(scale):
    link, inverse, support, slope = {
        "log": (sp.log(t), np.exp, None, 1 / t),
        "logit": (sp.log(t / (1 - t)), special.expit, (0, 1), 1 / t / (1 - t)),
    }[scale]
    logpdf = normal(ETA, sp.sqrt(phi)).subs(y, link) + sp.log(slope)
    model = dw.SymbolicModel(logpdf, t, [a, b, phi], {x: X}, support)
    data = X - 1 + np.random.default_rng(0).normal(size=60) - 9 * (np.arange(60) < 6)
    guarded = pickle.loads(pickle.dumps(model.on_guard_scale()))
    fit, reference = guarded.fit(inverse(data), 0.5), dw.GLM(DESIGN).fit(data, 0.5)
    assert (guarded.response_scale, model.response_scale) == (scale, "")
    close(fit.theta, reference.theta, 1e-6)
    close(fit.bse[:2], reference.bse, 1e-6)
    np.testing.assert_allclose(
        fit.robustness_weights, reference.robustness_weights, atol=1e-6
    )


def test_any_frame_can_be_predicted():
    model, _, _, data = twins("poisson")
    fit, new = model.fit(data), {"name": ["p", "q"], "x": [1, 3]}
    for library, frame in (
        ("polars", "DataFrame"),
        ("polars", "LazyFrame"),
        ("pyarrow", "table"),
    ):
        table = getattr(pytest.importorskip(library), frame)(new)
        close(
            fit.predict(table), np.exp(fit.theta[0] + fit.theta[1] * np.array([1, 3])), 1e-8
        )


MANY = np.random.default_rng(0).normal(size=(2, 3000))
PLANE = a + b * x + c * w
BAND = sp.Piecewise((3, abs(x - MANY[0, 0]) < 1e-9), (0, True))
TABULATED = {
    "one covariate": (weibull(MU), t, {a: 1, b: 2, k: 1.5}, None),
    "one index": (gamma(sp.exp(PLANE), k), t, {a: 1, b: 1, c: -2, k: 2}, None),
    "curve": (poisson(s * sp.exp(b * x) / (k + w**2)), n, {s: 9, b: 1, k: 2}, None),
    "two indices": (beta(P, sp.exp(3 + c * w)), t, {a: 0, b: 0.3, c: 0.2}, (0, 1)),
    "trials": (binomial(P), n, {a: 0, b: 1}, (0, m)),
    "hidden case": (normal(ETA, s + BAND), y, {a: 0, b: 1, s: 1}, None),
}


@pytest.mark.parametrize("name", TABULATED)
def test_tables_agree_with_direct_integration(name, monkeypatch):
    logpdf, response, values, support = TABULATED[name]
    columns = {x: MANY[0], w: MANY[1], m: 1 + np.arange(3000) % 4 * 7}
    columns = {symbol: v for symbol, v in columns.items() if logpdf.has(symbol)}
    model = dw.SymbolicModel(logpdf, response, list(values), columns, support)
    z, sizes, build = model.locate(list(values.values()))[None], [], Batch.__init__

    def counted(batch, density, arguments):
        sizes.append(arguments.shape[1])
        build(batch, density, arguments)

    monkeypatch.setattr(Batch, "__init__", counted)
    rows, some = model.at(z), model.take(np.arange(300)).at(z)  # too few for a table
    moments = rows.moments(0.4)
    assert sum(sizes) < 1500
    for ours, direct in zip(moments, some.moments(0.4), strict=True):
        size = abs(np.array(some.moments(0.4).outer)).max(axis=(0, 1))
        assert (abs(np.array(ours)[..., :300] - direct) < 1e-9 * size).all()
    for ask in ("mean", "variance", "log_peak"):
        ours, direct = getattr(rows, ask)()[:, :300], getattr(some, ask)()
        np.testing.assert_allclose(ours, direct, rtol=1e-8, atol=1e-9)


def test_a_large_fit_with_several_covariates_matches_the_built_in_family():
    theirs = dw.GLM(np.column_stack([np.ones(3000), *MANY]), "gamma")
    data = theirs.sample([1, 0.5, -1, 0.3], rng=0) * np.where(np.arange(3000) % 20, 1, 50)
    columns = {x: MANY[0], w: MANY[1]}
    ours = dw.SymbolicModel(gamma(sp.exp(PLANE), 1 / phi), t, [a, b, c, phi], columns)
    fit, reference = ours.fit(data), theirs.fit(data)
    close(fit.theta, reference.theta, 1e-7)
    close(fit.bse[:3], reference.bse, 1e-7)
    close(fit.fittedvalues, reference.fittedvalues, 1e-7)
