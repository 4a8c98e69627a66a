"""Estimates against a brute-force solver, statsmodels, and the definition of H."""

import json
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import dpdwald as dw
from tests.problems import FAMILIES, design, model_of, problem, truth

CASES = json.loads((Path(__file__).parent / "data/fits.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['data']}-{c['tau']}")
def test_reference_fit(case):
    data = dw.datasets.load(case["data"])
    fit = dw.glm(case["formula"], data, case["family"], case["tau"], **case["options"])
    assert fit.converged and list(fit.params.index) == case["terms"]
    assert_allclose(fit.objective, case["objective"], rtol=1e-8)
    assert_allclose(fit.theta, case["theta"], rtol=1e-5, atol=1e-7)
    sigma = fit.model.asymptotics(fit.theta, fit.tau).sigma
    assert_allclose(np.sqrt(sigma.diagonal() / fit.nobs), case["se"], rtol=1e-5)
    assert_allclose(fit.bse, case["se"][: len(fit.bse)], rtol=1e-5)


def test_one_start_finds_the_wrong_minimum_and_the_search_lists_both():
    stars = dw.datasets.load("starsCYG")
    model, y = dw.GLM(sm.add_constant(stars["log.Te"])), stars["log.light"]
    local, best = model.fit(y, 0.5, start=model.fit(y, 0).theta), model.fit(y, 0.5)
    assert local.params.iloc[1] < 0 < best.params.iloc[1]
    assert len(local.minima) == 1
    assert_allclose(best.minima["objective"][:2], [-1.432, -1.354], atol=5e-4)


links = sm.families.links


@pytest.mark.parametrize(
    ("family", "link", "theirs"),
    [
        ("gaussian", "identity", sm.families.Gaussian()),
        ("gaussian", "log", sm.families.Gaussian(links.Log())),
        ("poisson", "log", sm.families.Poisson()),
        ("binomial", "logit", sm.families.Binomial()),
        ("binomial", "probit", sm.families.Binomial(links.Probit())),
        ("binomial", "cloglog", sm.families.Binomial(links.CLogLog())),
    ],
)
def test_tau_zero_is_statsmodels(family, link, theirs):
    X, offset = design(60), np.linspace(-0.2, 0.2, 60)
    model = model_of(family, X, link=link, offset=offset)
    y = model.sample(truth(family), rng=1)
    fit = model.fit(y, tau=0)
    response = np.column_stack([y, 25 - y]) if family == "binomial" else y
    other = sm.GLM(response, X, theirs, offset=offset).fit(tol=1e-14)
    if family == "gaussian":
        ml_variance = np.mean(other.resid_response**2)
        other = other.model.fit(tol=1e-14, scale=ml_variance)
        assert_allclose(fit.dispersion, ml_variance, rtol=1e-8)
    assert_allclose(fit.params, other.params, rtol=1e-7)
    assert_allclose(fit.cov_params(), other.cov_params(), rtol=1e-6)
    assert_allclose(fit.pvalues, other.pvalues, rtol=1e-4)
    assert_allclose(fit.conf_int(0.1), other.conf_int(0.1), rtol=1e-6)
    assert_allclose(fit.fittedvalues, other.fittedvalues, rtol=1e-7)
    assert_allclose(fit.objective, -other.llf / 60, rtol=1e-9)
    L, l0 = [[0, 1, 0], [0, 1, 1]], [0.3, 0.1]
    expected = other.wald_test((L, l0), scalar=True)
    result = fit.wald_test(dw.Linear(L, l0))
    assert_allclose(result.statistic, expected.statistic, rtol=1e-6)
    assert_allclose(result.pvalue, expected.pvalue, rtol=1e-5)


@pytest.mark.parametrize("tau", [0.005, 0.2, 1.0])
def test_known_variance_minimises_the_definition(tau):
    X, y = problem("gaussian", n=40)

    def H(beta):
        power = stats.norm.pdf(y, X @ beta, np.sqrt(0.5)) ** tau
        return np.pi ** (-tau / 2) / np.sqrt(1 + tau) - (1 + 1 / tau) * power.mean()

    fit = dw.GLM(X, dispersion=0.5).fit(y, tau)
    options = {"xatol": 1e-9, "fatol": 1e-14}
    best = optimize.minimize(H, [2, 0.4, -0.3], method="Nelder-Mead", options=options)
    assert fit.dispersion == 0.5
    assert_allclose(fit.theta, best.x, atol=1e-6)
    assert_allclose(fit.objective, best.fun, rtol=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_planted_outliers_lose_their_weight(family):
    X, y = problem(family, n=200, outliers=0.15)
    model = model_of(family, X)
    fit, classical = model.fit(y, 0.5), model.fit(y, 0)
    assert fit.converged and not fit.warnings
    assert (abs(fit.params - truth(family)[:3]) < 4 * fit.bse).all()
    assert abs(classical.params.iloc[0] - truth(family)[0]) > 0.5
    assert fit.robustness_weights[:30].max() < 0.02 < fit.robustness_weights[30:].median()
    assert_array_equal(fit.theta, model.fit(y, 0.5).theta)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_estimating_equation_holds(family):
    X, y = problem(family)
    fit = model_of(family, X).fit(y, 0.4)
    assert_allclose(fit.model.asymptotics(fit.theta, 0.4).influence(y), 0, atol=1e-9)


def test_summary_shows_what_a_reader_needs():
    data = dw.datasets.load("telef")
    summary = dw.glm(
        "Calls ~ Year", data.set_index(data["Year"] + 1900), tau=0.25
    ).summary()
    for text in (str(summary), summary._repr_html_(), summary.as_latex()):
        for expected in ("tau = 0.25", "converged", "Year", "0.1095", "1964", "n = 24"):
            assert expected in text
