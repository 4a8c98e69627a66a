"""What a test estimated, AIC and R-squared, tables for papers and the diagnostic figure."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import dpdwald as dw
from tests.problems import design, model_of, problem


def test_linear_restrictions_are_statsmodels_t_test():
    X, y = problem("gaussian", n=20, outliers=0)
    test = dw.GLM(X).fit(y, 0).wald_test("x1 - x2 = 1, 2 * x0 = 3", "f")
    other = sm.OLS(y, X).fit().t_test(([[0, 1, -1], [2, 0, 0]], [1, 3]))
    assert list(test.estimate.index) == ["x1 - x2", "2 * x0"]
    assert_allclose(test.estimate, other.effect)
    assert_allclose(test.bse, other.sd * np.sqrt(17 / 20))
    assert_allclose(test.conf_int(0.1), other.conf_int(0.1))


def test_a_ratio_has_the_delta_methods_error():
    X, y = problem("poisson")
    fit = dw.GLM(X, "poisson").fit(y)
    test = pickle.loads(pickle.dumps(fit.wald_test(dw.Nonlinear(lambda t: t[1] / t[2]))))
    _, a, b = fit.params
    slope = np.array([0, 1 / b, -a / b**2])
    assert_allclose(
        [*test.estimate, *test.bse**2], [a / b, slope @ fit.cov_params() @ slope]
    )


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("guard", [False, True])
def test_the_interval_ends_where_the_test_rejects(guard, alternative):
    X, y = problem("gaussian", n=40)
    fit = dw.GLM(X).fit(y, guard=guard)
    ends = fit.wald_test("x1 + x2 = 0", alternative=alternative).conf_int(0.1).iloc[0]
    assert np.isfinite(ends).tolist() == [alternative != "less", alternative != "greater"]
    for end in ends[np.isfinite(ends)]:
        assert_allclose(
            fit.wald_test(f"x1 + x2 = {end}", alternative=alternative).pvalue, 0.1
        )


def test_a_bootstrap_test_gives_the_bootstrap_interval():
    X, y = problem("gaussian", n=30)
    fit, same = dw.GLM(X).fit(y), {"method": "bootstrap", "draws": 39, "rng": 3}
    assert_allclose(fit.wald_test("x1 = 0", **same).conf_int(), fit.conf_int(**same)[1:2])


def test_a_comparison_gives_welchs_interval():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=8), 3 * rng.normal(size=14)
    fits = [dw.GLM(np.ones(len(y))).fit(y, 0) for y in (a, b)]
    result, expected = dw.compare(*fits, method="f"), stats.ttest_ind(a, b, equal_var=False)
    assert_allclose(result.estimate, a.mean() - b.mean())
    assert_allclose(result.bse, np.hypot(fits[0].bse, fits[1].bse))
    assert_allclose(result.conf_int().iloc[0], expected.confidence_interval())
    simulated = dw.compare(*fits, method="bootstrap", draws=199)
    assert simulated.conf_int(simulated.pvalue).prod(axis=1).item() > 0
    assert simulated.conf_int(simulated.pvalue - 0.005).prod(axis=1).item() < 0


def test_each_of_several_differences_has_its_own_interval():
    fits = [
        dw.GLM(X).fit(y, guard=True)
        for X, y in (problem("gaussian", seed=s) for s in (0, 1))
    ]
    alone = dw.compare(*fits, "x2")
    assert_allclose(dw.compare(*fits).conf_int().loc[["x2"]], alone.conf_int())
    assert_allclose(abs(alone.conf_int(alone.pvalue)).min(axis=1), 0, atol=1e-9)


@pytest.mark.parametrize("columns", [[0, 1, 2], [1, 2]])
def test_at_tau_zero_aic_and_rsquared_are_classical(columns):
    X, y = problem("gaussian")
    X, w = X[:, columns], 1 + np.arange(len(y)) % 3
    fit, other = dw.GLM(X, var_weights=w).fit(y, 0), sm.WLS(y, X, w).fit()
    assert_allclose([fit.aic, fit.rsquared], [other.aic + 2, other.rsquared])
    y = problem("poisson", outliers=0)[1]
    other = sm.GLM(y, X, sm.families.Poisson(), freq_weights=w).fit()
    assert_allclose(dw.GLM(X, "poisson", freq_weights=w).fit(y, 0).aic, other.aic)


def test_the_penalty_is_the_optimism_of_the_objective():
    rng, X, tau, gaps = np.random.default_rng(0), design(200), 0.5, []
    for y in rng.normal(size=(150, 200)):
        fit = dw.GLM(X).fit(y, tau, [0, 0, 0, 1])
        mu, phi = fit.fittedvalues.to_numpy(), fit.dispersion
        # H on new responses, in closed form; and H at the truth, to cancel the noise.
        mass = (2 * np.pi * phi) ** (-tau / 2)
        power = mass * np.exp(-tau * mu**2 / (2 * (phi + tau))) / np.sqrt(1 + tau / phi)
        fresh = mass / np.sqrt(1 + tau) - (1 + 1 / tau) * power.mean()
        noise = (stats.norm.pdf(y) ** tau).mean() - (2 * np.pi) ** (-tau / 2) / (
            1 + tau
        ) ** 0.5
        optimism = 400 * (fresh - fit.objective - (1 + 1 / tau) * noise)
        gaps.append([optimism, fit.aic - 400 * fit.objective])
    assert_allclose(*np.mean(gaps, axis=0), rtol=0.15)  # 2.5 Monte Carlo errors


@pytest.mark.parametrize(
    ("family", "n", "share", "options", "cause"),
    [
        ("gaussian", 80, 0.1, {"guard": True}, "set rows aside"),
        ("gaussian", 12, 0, {"guard": True}, "lowered tau"),
        ("gamma", 80, 0, {"guard": True}, "log scale"),
        ("gaussian", 80, 0, {"tau": "auto"}, "chosen from the data"),
        ("gaussian", 80, 0, {"design_weights": "robust"}, "design weights"),
    ],
)
def test_an_aic_that_cannot_be_compared_is_refused(family, n, share, options, cause):
    X, y = problem(family, n, share)
    fit = model_of(family, X).fit(y, **options)
    with pytest.raises(dw.UndefinedError, match=cause):
        fit.aic  # noqa: B018
    assert fit.__maketables_stat__("aic") is None


@pytest.mark.parametrize("guard", [False, True])
def test_rsquared_is_that_of_the_clean_rows(guard):
    X, y = problem("gaussian", n=1000)
    expected = sm.OLS(y[100:], X[100:]).fit().rsquared
    assert abs(dw.GLM(X).fit(y, guard=guard).rsquared - expected) < 0.01


def test_maketables_finds_the_response_and_tau():
    fit = dw.glm("Calls ~ Year", dw.datasets.load("telef"), tau=0.25)
    assert fit.endog_names == "Calls (tau = 0.25)"
    table = fit.__maketables_coef_table__
    assert_allclose(table[["b", "se", "p"]].T, [fit.params, fit.bse, fit.pvalues])
    shown = map(fit.__maketables_stat__, fit.__maketables_default_stat_keys__)
    assert [fit.__maketables_depvar__, *shown] == ["Calls", 24, 0.25, fit.rsquared, "model"]


def test_the_diagnostic_figure_tells_bad_leverage_from_good():
    data = dw.datasets.load("hbk").rename(index="r{}".format)
    _, quantiles, distances = dw.plots.diagnostics(
        dw.glm("Y ~ X1 + X2 + X3", data, guard=True)
    )
    kept, crosses = (line.get_xdata() for line in distances.lines[-2:])
    assert len(crosses) == 10 and crosses.min() > 3 and (kept > 3).sum() == 4
    assert {text.get_text() for text in distances.texts} == set(data.index[:10])
    scores = np.concatenate([line.get_xdata() for line in quantiles.lines[-2:]])
    assert_allclose(np.sort(scores), stats.norm.ppf((np.arange(75) + 0.5) / 75))
    groups = dw.glm("y ~ g", pd.DataFrame({"y": data.Y[14:-1], "g": list("ab") * 30}))
    assert dw.plots.diagnostics(groups)[2].get_xlabel() == "position of row"
