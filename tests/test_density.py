"""dw.Density against the built-in families, and every new family through the whole API."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats

import dpdwald as dw
from dpdwald.solver.multistart import Search
from dpdwald.solver.search import find_best
from tests.problems import density, design, modelled

ZIP, ZINB = "zero_inflated_poisson", "zero_inflated_negative_binomial"
t, s, k = sp.symbols("t s k", positive=True)
EXPONENTIAL = sp.log(s) - s * t
LOG_LOGISTIC = sp.log(k / t * (t / s) ** k / (1 + (t / s) ** k) ** 2)
r, m = sp.symbols("r m", real=True)
EVENLY = (np.arange(200) + 0.5) / 200


def spoilt(family, n=120):
    """A frame from a model whose further parameters follow x, with 5% outliers."""
    model, theta = modelled(ZIP if family == "poisson" else family, n)
    X, y = model.X, model.sample(theta, rng=0)
    if family == "poisson":
        y = dw.GLM(X, family).sample(theta[:3], rng=0)
    y[: n // 20] = 0.9999 if family == "beta" else 10 * abs(y[: n // 20]) + 400
    return pd.DataFrame({"y": y, "x": X[:, 1], "w": X[:, 2], "g": ["a", "b"] * (n // 2)})


def formulas(family):
    return ["y ~ x + w + g", *(f"{name} ~ x" for name in density(family).parameters)]


@pytest.mark.parametrize(
    ("family", "count", "tau"),
    [
        ("gaussian", 1, 0),
        ("gaussian", 2, 0.5),
        ("poisson", 1, 0.3),
        ("gamma", 1, 0.3),
        ("weibull", 2, 0.3),
        ("beta", 2, 0.2),
        ("negative_binomial", 1, 0.3),
        ("negative_binomial", 2, 0.3),
        (ZIP, 1, 0),
        (ZIP, 2, 0.4),
    ],
)
def test_a_density_reproduces_the_built_in_family(family, count, tau):
    data = spoilt(family).assign(w=lambda d: d["w"].mask(d.index == 50))
    fit, twin = (
        dw.glm(formulas(family)[:count], data, f, tau=tau, missing="drop")
        for f in (density(family), family)
    )
    assert fit.model.names == twin.model.names and fit.converged
    for ask in (
        lambda f: f.theta,
        lambda f: f.bse,
        lambda f: f.objective,
        lambda f: f.residuals("pearson"),
        lambda f: f.wald_test("x = w").statistic,
        lambda f: f.predict(data[:9]),
        lambda f: f.predict(data[:9], interval="prediction")[["lower", "upper"]],
    ):
        assert_allclose(ask(fit), ask(twin), rtol=1e-6)


@pytest.mark.parametrize(("family", "scale"), [("weibull", "log"), ("beta", "logit")])
def test_the_guard_scale_follows_the_support(family, scale):
    model, theta = modelled(family, 60)
    y = model.sample(theta, rng=0)
    ours, twin = (dw.GLM(model.X, f).on_guard_scale() for f in (density(family), family))
    fit, expected = pickle.loads(pickle.dumps(ours)).fit(y, 0.6), twin.fit(y, 0.6)
    assert (ours.response_scale, density(family).response_scale) == (scale, "")
    assert_allclose(fit.theta, expected.theta, rtol=1e-6)
    assert_allclose(fit.bse, expected.bse, rtol=1e-6)
    assert density("gaussian").guard_scale == density("poisson").guard_scale == ""


def test_sigma_is_the_spread_of_the_estimator():
    family, n, draws = dw.Density(LOG_LOGISTIC, t, {s: "log", k: "log"}), 300, 150
    X, theta = np.column_stack([np.ones(n), np.arange(n) % 3]), [1, 0.5, 1.2, 0.2]
    scale, shape = np.exp(X @ theta[:2]), np.exp(X @ theta[2:])
    y = stats.fisk.rvs(shape, scale=scale, size=(draws, n), random_state=0)
    model = dw.GLM(X, family, predictors={"k": X})
    found = find_best(Search(0.4), model, y, model.locate(theta))
    root = np.linalg.cholesky(model.asymptotics(theta, 0.4).sigma / n)
    errors = np.linalg.solve(root, (model.chart.theta(found.z) - theta).T)
    assert abs(np.square(errors).mean(axis=1) - 1).max() < 3 * np.sqrt(2 / draws)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_rate_is_found_in_any_units_and_predicts_the_mean(unit):
    X = design(100)
    y = unit * np.random.default_rng(0).exponential(np.exp(X[:, 1]))
    y[:10] *= 1e4
    fit = dw.GLM(X, dw.Density(EXPONENTIAL, t, {s: "log"})).fit(y)
    twin = dw.GLM(X, "gamma", dispersion=1).fit(y)
    assert_allclose(fit.params, -twin.params, rtol=1e-6)
    assert_allclose(fit.fittedvalues, twin.fittedvalues, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::dpdwald.DPDWarning")
def test_a_start_is_found_when_the_likelihood_runs_beyond_the_quadrature():
    X, y = design(40, 2), 3 + np.arange(40) % 2
    fit = dw.GLM(X, density("negative_binomial")).fit(y)
    assert_allclose(fit.params, dw.GLM(X, "poisson").fit(y).params, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1e6])
def test_a_gompertz_is_found_in_any_units(unit):
    logpdf = sp.log(s) + k * t - s / k * (sp.exp(k * t) - 1)
    y = stats.gompertz.rvs(1.4, scale=0.5, size=200, random_state=0)
    model = dw.GLM(np.ones(200), dw.Density(logpdf, t, {s: "log", k: "log"}))
    expected = model.fit(unit * y, start=[np.log(2.8 / unit), 2 / unit])
    assert_allclose(model.fit(unit * y).theta, expected.theta, rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_angle_is_found_in_the_period_of_the_data(seed):
    logpdf = k * sp.cos(r - m) - sp.log(2 * sp.pi * sp.besseli(0, k))
    family = dw.Density(logpdf, r, {m: "identity", k: "log"}, (-sp.pi, sp.pi))
    y = np.random.default_rng(seed).vonmises(1, 4, 100)
    concentration, angle, _ = stats.vonmises.fit(y, fscale=1)
    fit = dw.GLM(np.ones(100), family).fit(y, tau=0)
    assert_allclose(fit.theta, [angle, concentration], rtol=1e-6)


@pytest.mark.parametrize(("skew", "seed", "tau"), [(2, 4, 0.3), (-4, 2, 0), (-4, 2, 0.3)])
def test_a_skew_normal_does_not_stall_with_no_skew(skew, seed, tau):
    c, z = sp.Symbol("c", real=True), (r - m) / s
    logpdf = sp.log((1 + sp.erf(c * z / sp.sqrt(2))) / (s * sp.sqrt(2 * sp.pi))) - z**2 / 2
    family = dw.Density(logpdf, r, {m: "identity", s: "log", c: "identity"})
    x = (rng := np.random.default_rng(seed)).normal(size=200)
    data = {"x": x, "y": stats.skewnorm.rvs(skew, 1 + 0.5 * x, 0.5, random_state=rng)}
    expected = dw.glm("y ~ x", data, family, tau=tau, start=[1, 0.5, 0.5, skew])
    assert_allclose(dw.glm("y ~ x", data, family, tau=tau).theta, expected.theta, rtol=1e-5)


def test_exposure_needs_a_mean_in_proportion_to_the_first_parameter():
    n = sp.Symbol("n", integer=True, positive=True)
    truncated = sp.log(s**n / sp.factorial(n) / (sp.exp(s) - 1))
    data = {"y": [1, 2, 4, 3, 9, 5], "t": [1, 1, 2, 2, 4, 4]}
    for family in (
        dw.Density(EXPONENTIAL, t, {s: "log"}),
        dw.Density(truncated, n, {s: "log"}),
        dw.Density(LOG_LOGISTIC, t, {k: "log", s: "log"}),
    ):
        with pytest.raises(ValueError, match="not in proportion"):
            dw.glm("y ~ 1", data, family, exposure="t")
    fit = dw.glm("y ~ 1", data, density("poisson"), exposure="t", tau=0)
    assert_allclose(fit.fittedvalues, np.multiply(data["t"], 24 / 14), rtol=1e-6)
    assert density("negative_binomial").proportional
    half_cauchy = sp.log(2 / (sp.pi * s * (1 + (t / s) ** 2)))
    for logpdf in (
        LOG_LOGISTIC.subs(k, 3),
        sp.log(t / s**2) - (t / s) ** 2 / 2,
        half_cauchy,
    ):
        assert dw.Density(logpdf, t, {s: "log"}).proportional


@pytest.mark.parametrize("shape", [1.01, 1.15, 1.7])
def test_a_heavy_tail_with_no_variance_predicts_its_mean(shape):
    family = dw.Density(LOG_LOGISTIC, t, {s: "log", k: "log"})
    data = pd.DataFrame({"y": stats.fisk.ppf(EVENLY, shape), "g": ["a", "b"] * 100})
    fit = dw.glm("y ~ g", data, family)
    scale = np.exp(fit.theta[0] + np.array([0, fit.theta[1]]))
    expected = scale / np.sinc(1 / fit.theta[2])
    assert_allclose(fit.fittedvalues[:2], expected, rtol=1e-8)
    assert_allclose(
        fit.predict(data[:2], interval="confidence")["mean"], expected, rtol=1e-8
    )
    assert_allclose(fit.means("g")["estimate"], expected, rtol=1e-8)


@pytest.mark.parametrize("shape", [0.8, 1.3])
def test_a_pole_is_announced_as_the_built_in_family_does(shape):
    y = stats.weibull_min.ppf(EVENLY, shape)
    for family in ("weibull", density("weibull")):
        with warnings.catch_warnings(action="ignore"):
            fit = dw.GLM(np.ones(200), family).fit(y)
        assert any("unbounded" in str(text) for text in fit.warnings) == (shape < 1)


def test_medians_that_stand_in_for_means_are_announced():
    family = dw.Density(LOG_LOGISTIC, t, {s: "log", k: "log"})
    with pytest.warns(dw.DPDWarning, match="are medians"):
        fit = dw.GLM(np.ones(200), family).fit(3 * stats.fisk.ppf(EVENLY, 0.8), tau=0)
    assert_allclose(fit.fittedvalues, 3, rtol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_cauchy_regression_predicts_its_centre_without_a_warning():
    family = dw.Density(-sp.log(sp.pi * (1 + (r - m) ** 2)), r, {m: "identity"})
    x = np.linspace(0, 1, 50)
    y = stats.cauchy.rvs(3 * x, random_state=0)
    fit = dw.glm("y ~ x", {"x": x, "y": y}, family)
    assert_allclose(fit.predict(pd.DataFrame({"x": [2]})), fit.theta @ [1, 2], rtol=1e-8)
    assert_allclose(fit.effects("x")["estimate"], fit.theta[1], rtol=1e-5)


@pytest.mark.parametrize("name", [ZIP, ZINB, "beta", "lognormal", "weibull", "density"])
def test_everything_after_the_fit_works(name):
    data = spoilt("weibull" if name == "density" else name, 80)
    family = density("weibull") if name == "density" else name
    further = "zero" if name in (ZIP, ZINB) else "dispersion"
    data["w"] = np.sign(data["w"])  # few different rows keep the quadrature quick
    data["x"] = np.sign(data["x"])
    fit = dw.glm(["y ~ x + w", f"{further} ~ x"], data, family, tau=0.4)
    assert fit.converged and set(range(4)) <= set(fit.outliers().index)
    assert f"{further}~x" in str(fit.summary())
    assert fit.wald_test(f"w = 0, {further}~x = 0").df == 2
    assert fit.wald_test("x = 0", method="bootstrap", draws=19, rng=0).pvalue < 0.11
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(data), fit.fittedvalues)
    assert_allclose(dw.tau_path(fit, taus=[0.3, 0.4]).params.loc[0.4], fit.params)

    test = dw.WaldTest(fit.model, "w = 0", 0.4)
    null, other = (np.where(np.arange(len(fit.theta)) == 2, w, fit.theta) for w in (0, 0.1))
    assert 0.8 <= test.power(other, test.sample_size(other)) < 0.82
    run = dw.simulate(test, other, draws=20, progress=False)
    assert abs(run.rate - test.power(other)) < 0.3
    far = 1 - 1e-12 if name == "beta" else 1e7
    classical = dw.WaldTest(fit.model, "w = 0", 0).second_order_influence(
        null, far, index=7
    )
    assert test.second_order_influence(null, far, index=7) < 1e-2 * classical


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"params": [s]}, "must be a dict"),
        ({"params": {s: "exp"}}, "link of s must be one of"),
        ({"logpdf": LOG_LOGISTIC, "params": {s: "log", k: "sqrt"}}, "Only the first"),
        ({"logpdf": LOG_LOGISTIC}, "holds k,"),
        ({"logpdf": -s * t}, "not 1"),
        ({"logpdf": "log(s) - s * t"}, "never evaluated"),
        ({"support": (1, 0)}, "below its upper end"),
    ],
)
def test_a_bad_density_is_refused(change, words):
    with pytest.raises(ValueError, match=words):
        dw.Density(**{"logpdf": EXPONENTIAL, "response": t, "params": {s: "log"}} | change)


def test_a_kinked_density_can_be_checked_but_not_fitted():
    y, m = sp.symbols("y m", real=True)
    laplace = dw.Density(-abs(y - m) - sp.log(2), y, {m: "identity"})
    with pytest.raises(ValueError, match="twice differentiable"):
        dw.GLM(np.ones(4), laplace).fit([1, 2, 4, 3])


@pytest.mark.parametrize("name", ["poisson", "weibull"])
def test_the_guard_sets_aside_a_row_too_wild_to_integrate(name):
    X = design(100, 2)
    y = dw.GLM(X, "poisson").sample([1, 0.5], rng=0) + 0.5 * (name == "weibull")
    X[0, 1] = 9999
    ours, twin = (dw.GLM(X, f).fit(y, guard=True) for f in (density(name), name))
    assert np.flatnonzero(ours.robustness_weights == 0).tolist() == [0]
    assert_allclose(ours.params, twin.params, rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "y", "options", "words"),
    [
        ("gamma", [1, 2, -1, 3], {}, "support, 0 to inf; found -1 in row 2"),
        ("beta", [0.1, 0.2, 1, 0.3], {}, "end of the support"),
        ("poisson", [1, 2, 2.5, 3], {}, "whole numbers"),
        ("gamma", [1, 2, 4, 3], {"dispersion": 2}, "no dispersion"),
        ("gamma", [1, 2, 4, 3], {"var_weights": 2}, "has none"),
    ],
)
def test_bad_data_are_refused(family, y, options, words):
    with pytest.raises(ValueError, match=words):
        dw.GLM(np.ones(4), density(family), **options).fit(y)
