"""The restricted fit, the calibrated test, the choice of tau, and simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dpdwald as dw
from dpdwald.inference.bootstrap import Rule, restricted_estimate
from dpdwald.inference.tuning import GRID
from dpdwald.results.fit import state_of
from dpdwald.results.testing import read_null
from tests.problems import FAMILIES, design, model_of, problem, truth


def restricted(fit, hypothesis):
    z = restricted_estimate(
        fit.model, state_of(fit).y, fit.tau, read_null(state_of(fit), hypothesis)
    )
    return fit.model.chart.theta(z)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("null", ["x2 = -0.2", dw.Nonlinear(lambda t: t[2] ** 3 + 0.008)])
def test_restricted_fit_is_the_fit_of_the_smaller_model(family, null):
    X, y = problem(family)
    smaller = model_of(family, X[:, :2], offset=-0.2 * X[:, 2]).fit(y, 0.4)
    theta = restricted(model_of(family, X).fit(y, 0.4), null)
    assert_allclose(theta, np.insert(smaller.theta, 2, -0.2), rtol=1e-6)


def test_restricting_the_dispersion_is_knowing_it():
    X, y = problem("gaussian")
    theta = restricted(dw.GLM(X).fit(y), "dispersion = 0.8")
    assert_allclose(theta, [*dw.GLM(X, dispersion=0.8).fit(y).theta, 0.8], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::dpdwald.DPDWarning")
@pytest.mark.parametrize(
    ("family", "tau"), [*((family, 0.7) for family in FAMILIES), ("gaussian", "auto")]
)
def test_batched_refits_are_the_ordinary_fit(family, tau):
    model = model_of(family, design(25))
    ys = model.sample(truth(family), size=6, rng=0)
    theta = Rule(tau).refit(model, ys, model.locate(truth(family))).theta
    assert_allclose(theta, [model.fit(y, tau).theta for y in ys], rtol=1e-6, atol=1e-7)


def test_at_tau_zero_the_bootstrap_finds_the_f_distribution():
    X, y = problem("gaussian", n=12, outliers=0)
    fit, exact = dw.GLM(X).fit(y, 0), sm.OLS(y, X).fit()
    result = fit.wald_test("x1 = x2 = 0", "bootstrap", draws=4999)
    assert abs(result.pvalue - exact.f_pvalue) < 3 * result.mc_error
    assert fit.wald_test("x1 = x2 = 0").pvalue < exact.f_pvalue / 100
    widths = np.diff(fit.conf_int(method="bootstrap", draws=4999))
    assert_allclose(widths, np.diff(exact.conf_int()), rtol=0.05)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_kind_of_hypothesis_agrees_with_chi_square_in_a_fair_sample(family):
    X, y = problem(family, n=150, outliers=0)
    fit = model_of(family, X).fit(y, 0.2)
    product = dw.Nonlinear(lambda t: t[1] * t[2] + 0.12)
    for null in ("x1 = 0.4", dw.Simple(truth(family)), product):
        result = fit.wald_test(null, "bootstrap", draws=99)
        assert (
            abs(result.pvalue - fit.wald_test(null).pvalue) < 0.02 + 3.5 * result.mc_error
        )


def test_p_value_counts_and_seeds():
    X, y = problem("poisson", n=30)
    fit = dw.GLM(X, "poisson").fit(y)
    assert fit.wald_test("x1 = 0", "bootstrap", draws=49).pvalue == 1 / 50
    first, again, other = (
        fit.wald_test("x1 = 0.4", "bootstrap", draws=299, rng=seed) for seed in (1, 1, 2)
    )
    assert first == again and first.pvalue != other.pvalue
    assert_allclose(first.mc_error, np.sqrt(first.pvalue * (1 - first.pvalue) / 299))
    assert "299 draws (0 failed)" in str(first)
    less, greater = (
        fit.wald_test("x1 = 0.4", "bootstrap", draws=99, alternative=side).pvalue
        for side in ("less", "greater")
    )
    assert_allclose(less + greater, 1.01)


def test_failed_draws_are_reported():
    x = np.arange(10.0)
    fit = dw.GLM(sm.add_constant(x), "binomial").fit([0, 0, 1, 0, 0, 1, 1, 0, 1, 1], 0)
    assert fit.wald_test("x1 = 0.8", "bootstrap", draws=99).failed > 10


def test_calibration_mends_the_level():
    model = dw.GLM(design(20, 2))
    test = dw.WaldTest(model, "x1 = 0", tau=1)
    assert dw.simulate(test, [0, 0, 1], draws=500, progress=False).rate > 0.1
    run = dw.simulate(
        test, [0, 0, 1], draws=100, method="bootstrap", bootstrap_draws=19, progress=False
    )
    assert stats.binomtest(int(np.sum(run.pvalues <= 0.25)), 100, 0.25).pvalue > 0.01


def test_auto_minimises_the_estimated_error():
    X, y = problem("gaussian", n=100)
    model = dw.GLM(X)
    fits = {tau: model.fit(y, tau) for tau in GRID}

    def with_log_variance(tau):
        theta = fits[tau].theta
        scale = np.array([1, 1, 1, theta[3]])
        sigma = model.asymptotics(theta, tau).sigma / np.outer(scale, scale)
        return np.append(theta[:3], np.log(theta[3])), sigma

    def choice(pilot):
        centre, spread = with_log_variance(pilot)

        def error(tau):
            estimate, sigma = with_log_variance(tau)
            square = 100 * np.outer(estimate - centre, estimate - centre)
            return np.trace(np.linalg.solve(spread, square + sigma))

        return min(GRID, key=error)

    chosen = model.fit(y, "auto")
    assert 0 < chosen.tau == choice(0.5)
    assert_array_equal(chosen.theta, fits[chosen.tau].theta)
    settled = model.fit(y, "iterated").tau
    assert choice(settled) == settled
    assert "chosen from the data" in str(chosen.wald_test("x1 = 0"))


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_auto_ignores_units(family):
    X, y = problem(family, outliers=0.05, seed=3)
    y[:4] = y[4:].mean() + 4 * y[4:].std()
    taus = {
        dw.GLM(X * [1, a, 1 / a], family).fit(y * b, "auto").tau
        for a, b in [(1, 1), (1e6, 1e-5), (1e-3, 1e8)]
    }
    assert len(taus) == 1


def test_tau_path_is_the_separate_fits():
    X, y = problem("poisson")
    model = dw.GLM(X, "poisson")
    path, fit = dw.tau_path(model.fit(y), [0.6, 0], "x1 = 0.4"), model.fit(y, 0.6)
    assert path.params.index.tolist() == [0, 0.6]
    assert_allclose(path.params.loc[0.6], fit.params)
    assert_allclose(path.pvalues.loc[0.6], fit.pvalues)
    assert_allclose(path.weights.loc[0.6], fit.robustness_weights)
    assert_allclose(path.tests.loc[0.6, "p_value"], fit.wald_test("x1 = 0.4").pvalue)


def test_simulation_is_the_same_for_any_number_of_workers(capsys):
    test = dw.WaldTest(dw.GLM(design(20)), "x1 = 0")
    settings = {"contamination": 0.1, "outliers": lambda y, rng: y + 9, "draws": 300}
    alone = dw.simulate(test, [0, 0, 0, 1], **settings, rng=4)
    assert "300/300" in capsys.readouterr().err
    for backend in ("loky", "threading"):
        with parallel_config(backend):
            shared = dw.simulate(test, [0, 0, 0, 1], **settings, rng=4, n_jobs=2)
        assert_array_equal(shared.statistics, alone.statistics)


def test_contamination_breaks_only_the_classical_level():
    model = dw.GLM(design(100), "poisson")
    settings = {"contamination": 0.1, "outliers": 60, "draws": 200, "progress": False}
    classical, robust = (
        dw.simulate(dw.WaldTest(model, "x1 = 0.4", tau), truth("poisson"), **settings).rate
        for tau in (0, 0.3)
    )
    assert classical > 0.5 and robust < 0.12
