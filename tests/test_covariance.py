"""Sandwich and clustered errors, design weights, and two samples."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import dpdwald as dw
from tests.problems import design, problem, truth

PEERS = {"gaussian": sm.families.Gaussian(), "poisson": sm.families.Poisson()}


@pytest.mark.parametrize("family", PEERS)
def test_sandwich_and_clusters_at_tau_zero_are_statsmodels(family):
    X, y = problem(family)
    model, other, groups = dw.GLM(X, family), sm.GLM(y, X, PEERS[family]), np.arange(80) % 9
    expected = other.fit(tol=1e-13, cov_type="HC0").cov_params()
    assert_allclose(model.fit(y, 0, cov_type="sandwich").cov_params(), expected, rtol=1e-6)
    expected = other.fit(tol=1e-13, cov_type="cluster", cov_kwds={"groups": groups})
    fit = model.fit(y, 0, clusters=[f"site {g}" for g in groups])
    assert_allclose(fit.cov_params(), expected.cov_params(), rtol=1e-6)
    assert fit.wald_test("x1 = 0", "f").df_denom == 8


def test_robust_sandwich_against_finite_differences():
    X, y = problem("poisson")
    fit, counts = dw.GLM(X, "poisson").fit(y, 0.4, cov_type="sandwich"), np.arange(200)

    def D(beta):
        mu = np.exp(X @ beta)
        tilted = stats.poisson.pmf(counts, mu[:, None]) ** 1.4 * (counts - mu[:, None])
        return X * (stats.poisson.pmf(y, mu) ** 0.4 * (y - mu) - tilted.sum(1))[:, None]

    steps = 1e-5 * np.eye(3)
    bread = np.linalg.inv(
        [(D(fit.theta + h) - D(fit.theta - h)).sum(0) / 2e-5 for h in steps]
    )
    assert_allclose(
        fit.cov_params(), bread @ D(fit.theta).T @ D(fit.theta) @ bread, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cov_type": "HC3"}, "Unknown cov_type"),
        ({"cov_type": "cluster"}, "go together"),
        ({"clusters": np.ones(80)}, "one cluster"),
        ({"clusters": [None, *range(79)]}, "missing in row 0"),
        ({"freq_weights": np.full(80, 0.5)}, "whole numbers"),
        ({"design_weights": np.linspace(-1, 1, 80)}, "not negative"),
        ({"design_weights": np.zeros(80)}, "weight 0"),
    ],
)
def test_bad_options(options, cause):
    X, y = problem("gaussian")
    with pytest.raises(ValueError, match=cause):
        dw.GLM(X).fit(y, **options)


def test_design_weights_enter_psi_once_and_omega_twice():
    X, w = design(30), np.linspace(0.1, 2, 30)
    law = dw.GLM(X, design_weights=w).asymptotics([0, 0, 0, 2], 0.5)
    bread = np.linalg.inv(X.T * w @ X)
    expected = 2 * (1 + 0.25 / 2) ** 1.5 * 30 * bread @ (X.T * w**2 @ X) @ bread
    assert_allclose(law.sigma[:3, :3], expected, rtol=1e-10)


def test_design_weight_zero_removes_a_row():
    X, y = problem("gaussian")
    kept = np.arange(80) % 4 > 0
    fit, smaller = dw.GLM(X).fit(y, design_weights=kept * 7), dw.GLM(X[kept]).fit(y[kept])
    assert_allclose(fit.tidy(), smaller.tidy(), rtol=1e-6)


@pytest.mark.parametrize("tau", [0.3, 0.5])
def test_robust_design_weights_fit_the_bulk_of_hbk(tau):
    hbk = dw.datasets.load("hbk")
    fit = dw.glm("Y ~ X1 + X2 + X3", hbk, tau=tau, design_weights="robust")
    bulk = sm.OLS.from_formula("Y ~ X1 + X2 + X3", hbk[14:]).fit()
    assert fit.robustness_weights[:10].max() < 1e-6
    assert (abs(fit.params - bulk.params) < bulk.bse).all()
    assert dw.glm("Y ~ X1 + X2 + X3", hbk, tau=tau).robustness_weights[:10].median() > 0.5


def test_robust_design_weights_ignore_dummies_and_units():
    X = design(100)
    X[:5, 1:] += 8
    plain = dw.GLM(X, design_weights="robust").design_weights
    other = np.column_stack([X * [1, 1e6, -1e-3] + [0, 5e6, 0], np.arange(100) > 96])
    assert plain[:5].max() < 0.2 and np.median(plain) == 1
    assert_allclose(dw.GLM(other, design_weights="robust").design_weights, plain, rtol=1e-6)


@pytest.mark.parametrize(("terms", "null"), [(None, "x3, x4, x5"), ("x1", "x4")])
def test_comparing_is_testing_an_interaction(terms, null):
    (Xa, ya), (Xb, yb) = problem("poisson", 60), problem("poisson", 90, seed=1)
    joint = dw.GLM(np.block([[Xa, 0 * Xa], [Xb, Xb]]), "poisson").fit(np.append(ya, yb))
    result = dw.compare(dw.GLM(Xa, "poisson").fit(ya), dw.GLM(Xb, "poisson").fit(yb), terms)
    expected = joint.wald_test(null)
    assert result.df == expected.df
    assert_allclose(result.pvalue, expected.pvalue, rtol=1e-6)


def test_power_of_a_comparison_is_that_of_the_interaction():
    X, y = problem("poisson")
    a, b = dw.GLM(X, "poisson").fit(y), dw.GLM(X, "poisson").fit(problem("poisson")[1])
    test = dw.WaldTest(dw.GLM(np.block([[X, 0 * X], [X, X]]), "poisson"), "x4 = 0")
    expected = test.contiguous_power([*a.theta, 0, 0, 0], d_star=0.1 * np.sqrt(320))
    assert_allclose(dw.compare(a, b, "x1").power(0.1, growth=2), expected)


@pytest.mark.parametrize("term", ["center(x)", "I(x - x.mean())", "poly(x, 2)"])
def test_terms_that_depend_on_the_sample_are_not_compared(term):
    X, y = problem("gaussian")
    a, b = (dw.glm(f"y ~ {term}", {"x": X[i::2, 1], "y": y[i::2]}) for i in (0, 1))
    with pytest.raises(ValueError, match=r"coded differently[^{]*$"):
        dw.compare(a, b)


def test_fits_that_cannot_be_compared():
    X, y = problem("poisson", outliers=0)
    fit = dw.GLM(X, "poisson").fit(y)
    for other, cause in [
        (fit, "independent"),
        (dw.GLM(X).fit(y), "one link"),
        (dw.GLM(X[:, :2], "poisson").fit(y), "differ in .x2."),
        (truth("poisson"), "two fits"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dw.compare(fit, other)
