"""Reading hypotheses, and the statistic against its definition."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import dpdwald as dw
from dpdwald.inference.parser import parse
from tests.problems import problem

X, y = problem("gaussian")
NAMES = ["a", "ab", "b c", "g[T.1-2]", "np.log(x)", "a:ab", "é"]


@pytest.fixture(scope="module")
def fit():
    return dw.GLM(X).fit(y, 0.3)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a", [({"a": 1}, 0)]),
        ("ab == -1e-2", [({"ab": 1}, -0.01)]),
        ("2 * (a - ab) / 4 = é + 1", [({"a": 0.5, "ab": -0.5, "é": -1}, 1)]),
        ("`b c` = g[T.1-2]", [({"b c": 1, "g[T.1-2]": -1}, 0)]),
        ("(a = 1), (ab:a = 0)", [({"a": 1}, 1), ({"a:ab": 1}, 0)]),
        (
            "(a + ab) = Q('b c') + log(x)",
            [({"a": 1, "ab": 1, "b c": -1, "np.log(x)": -1}, 0)],
        ),
        ("a = a:ab = 3", [({"a": 1}, 3), ({"a:ab": 1}, 3)]),
        ("(np.log(x) * 2), -a = .5", [({"np.log(x)": 2}, 0), ({"a": -1}, 0.5)]),
    ],
)
def test_parse(text, rows):
    L, l0 = parse(text, NAMES)
    assert L.tolist() == [[row.get(name, 0) for name in NAMES] for row, _ in rows]
    assert l0.tolist() == [constant for _, constant in rows]


@pytest.mark.parametrize(
    ("hypothesis", "cause"),
    [
        ("", "missing"),
        ("x1 =", "missing"),
        ("x1 x2", "operator or comma"),
        ("(x1 = 0", "bracket"),
        ("x7 = 0", "'x7'.*not the name"),
        ("x1 * x2 = 0", "not linear"),
        ("x1 ** 2 = 1", "not linear"),
        ("x1 > 0", "alternative="),
        ("x1 / 0 = 1", "divides by zero"),
        ("(" * 5000 + "x1", "nested"),
        ("x1 = x1", "restricts nothing"),
        ("2 * dispersion = -1", "must be positive"),
        ("x1 = 0, x1 = 1", "contradictory"),
        ("x1 = 0, x2 = 0, x1 + x2 = 1", "contradictory"),
        ("print(x1) = 0", "not the name"),
        (dw.Linear([[1, 0]]), "2 columns"),
        (dw.Simple([1, 2, 3]), "4 finite numbers"),
        (dw.Simple([1, 2, 3, -1]), "positive"),
        (dw.Nonlinear(lambda t: [t[1], 2 * t[1]]), "rank"),
        (dw.Nonlinear(lambda t: np.log(-t[3])), "not finite"),
        (dw.Nonlinear(lambda t: t[1] ** 2, lambda t: [0, 1, 0, 0]), "does not match"),
        (3, "A hypothesis is"),
    ],
    ids=lambda value: str(value)[:25] if isinstance(value, str) else None,
)
def test_bad_hypothesis(fit, hypothesis, cause):
    with pytest.raises(ValueError, match=cause):
        fit.wald_test(hypothesis)


@pytest.mark.parametrize(
    "hypothesis",
    [
        "x1 = 0.5, x2 = -0.25",
        ["x1 + x2 = 0.25", "x1 = -2 * x2"],
        "x1 = 0.5, 4 * x2 = -1, x1 - x2 = 0.75",
        dw.Linear([[0, 1, 0], [0, 0, 1]], [0.5, -0.25]),
        dw.Linear([[0, 1e-9, 0, 0], [0, 0, 1e9, 0]], [0.5e-9, -0.25e9]),
        dw.Linear(pd.DataFrame({"x2": [0, 1], "x1": [1, 0]}), [0.5, -0.25]),
        dw.Nonlinear(lambda t: t[1:3] - [0.5, -0.25]),
        dw.Nonlinear(lambda t: t[1:3] - [0.5, -0.25], lambda t: np.eye(4)[1:3]),
        dw.Nonlinear(lambda t: t[1:3] - [0.5, -0.25], lambda t: np.eye(4)[:, 1:3]),
    ],
)
def test_one_hypothesis_written_many_ways(fit, hypothesis):
    h = fit.theta[1:3] - [0.5, -0.25]
    inflation = (1 + 0.3**2 / 1.6) ** 1.5
    covariance = fit.dispersion * inflation * np.linalg.inv(X.T @ X)[1:, 1:]
    expected = h @ np.linalg.solve(covariance, h)
    result = fit.wald_test(hypothesis)
    assert result.df == 2
    assert_allclose(result.statistic, expected, rtol=1e-8)
    assert_allclose(result.pvalue, stats.chi2.sf(expected, 2), rtol=1e-8)


def test_simple_null_uses_the_covariance_at_the_null(fit):
    theta0 = np.array([2, 0.4, -0.3, 0.9])
    d, sigma = fit.theta - theta0, fit.model.asymptotics(theta0, 0.3).sigma
    result = fit.wald_test(dw.Simple(theta0))
    assert result.df == 4
    assert_allclose(result.statistic, 80 * d @ np.linalg.solve(sigma, d), rtol=1e-10)
    assert fit.wald_test(dw.Linear(np.eye(4), theta0)).statistic > 1.2 * result.statistic


def test_nonlinear_is_the_delta_method(fit):
    _, b, c, phi = fit.theta
    gradient = np.array([0, 1 / c, -b / c**2, 1 / phi])
    variance = gradient @ fit.model.asymptotics(fit.theta, 0.3).sigma @ gradient / 80
    result = fit.wald_test(dw.Nonlinear(lambda t: t[1] / t[2] + np.log(t[3])))
    assert_allclose(result.statistic, (b / c + np.log(phi)) ** 2 / variance, rtol=1e-8)


def test_f_at_tau_zero_is_the_exact_f_test():
    ours, theirs = dw.GLM(X).fit(y, 0), sm.OLS(y, X).fit()
    result = ours.wald_test("x1 = x2 = 0", method="f")
    assert (result.df, result.df_denom) == (2, 77)
    assert_allclose([result.statistic, result.pvalue], [theirs.fvalue, theirs.f_pvalue])
    assert_allclose(ours.conf_int(method="f"), theirs.conf_int())
    greater = ours.wald_test("x1 = 0", method="f", alternative="greater")
    assert_allclose(greater.pvalue, stats.t.sf(theirs.tvalues[1], 77))


def test_one_sided(fit):
    z = (fit.params["x1"] - 0.3) / fit.bse["x1"]
    greater = fit.wald_test("x1 = 0.3", alternative="greater")
    assert_allclose(greater.pvalue, stats.norm.sf(z))
    assert_allclose(fit.wald_test("x1 = 0.3", alternative="less").pvalue, stats.norm.cdf(z))
    assert_allclose(fit.wald_test("0.3 = x1", alternative="less").pvalue, greater.pvalue)
    with pytest.raises(ValueError, match="one restriction"):
        fit.wald_test("x1 = x2 = 0", alternative="less")


def test_tiny_p_values_keep_their_digits(fit):
    result = fit.wald_test("x0 = 0")
    assert 0 < result.pvalue < 1e-50
    assert_allclose(np.log(result.pvalue), np.log(2) + stats.norm.logsf(result.z))


def test_terms_table_tests_each_factor_whole():
    data = dw.datasets.load("carrots")
    data["failure"] = data["total"] - data["success"]
    ours = dw.glm("success ~ logdose * block", data, "binomial", 0, trials="total")
    formula, family = "success + failure ~ logdose * block", sm.families.Binomial()
    theirs = sm.GLM.from_formula(formula, data, family=family).fit(tol=1e-13)
    expected = theirs.wald_test_terms(scalar=True).table
    table = ours.wald_test_terms().loc[["logdose", "block", "logdose:block"]]
    assert table["df"].tolist() == [1, 2, 2]
    assert_allclose(table["p_value"], expected["pvalue"][table.index], rtol=1e-5)


def test_printout_says_when_chi_square_is_unreliable():
    def printout(family, n, tau):
        X, y = problem(family, n, outliers=0)
        return str(dw.GLM(X, family).fit(y, tau).wald_test("x1 = x2 = 0"))

    assert 'method="bootstrap"' in printout("gaussian", 50, 0.5)
    assert 'method="bootstrap"' in printout("poisson", 20, 1)
    assert "bootstrap" not in printout("gaussian", 1000, 0.5) + printout("poisson", 50, 0.5)


@pytest.mark.parametrize("method", ["chi2", "f"])
def test_printout_says_when_clusters_are_few(method):
    fit = dw.GLM(X).fit(y, clusters=np.arange(len(y)) % 8)
    assert "8 clusters" in " ".join(str(fit.wald_test("x1 = 0", method)).split())


def test_planning_warns_of_clusters(fit):
    clustered = dw.GLM(X).fit(y, clusters=np.arange(len(y)) // 2)
    theta = np.array([0, 0.2, 0, 1])
    for plan in "power", "sample_size":
        getattr(dw.WaldTest(fit.model, "x1 = 0"), plan)(theta)
        with pytest.warns(dw.DPDWarning, match="clusters"):
            getattr(dw.WaldTest(clustered.model, "x1 = 0"), plan)(theta)
    with pytest.warns(dw.DPDWarning, match="clusters"):
        dw.simulate(dw.WaldTest(clustered.model, "x1 = 0"), theta, draws=5, progress=False)


def test_planning_warns_of_a_size_too_small_for_chi_square():
    with pytest.warns(dw.DPDWarning, match="8 rows are too few"):
        dw.WaldTest(dw.GLM(np.ones((20, 1))), "x0 = 0", tau=0).sample_size([1, 1])
    with pytest.warns(dw.DPDWarning, match="8 rows are too few"):
        dw.WaldTest(dw.GLM(np.ones((20, 1))), "x0 = 0", tau=0).power([1, 1], [100, 8])


@pytest.mark.parametrize(
    "term",
    [
        "I(x**2)",
        "{x**2}",
        'I(g=="a")',
        "I(x>.5)",
        "I((x**2)/1e2)",
        "np.log( x+9 )",
        "x : z",
    ],
)
def test_a_term_is_tested_as_typed(term):
    data = {"y": y, "x": X[:, 1], "z": X[:, 2], "g": np.resize(["a", "b"], len(y))}
    fit = dw.glm(f"y ~ x + {term}", data, tau=0)
    for text, L in (f"{term} = 0", [0, 0, 1]), (f"2*{term}-x=0", [0, -1, 2]):
        assert fit.wald_test(text).pvalue == fit.wald_test(dw.Linear([L])).pvalue


def test_a_loose_spelling_never_displaces_an_exact_one():
    names = ["a", "b", "a-b", "g[T.u v]", "g[T.uv]", "dispersion~a"]
    assert parse("a - b, a-b, g[T.uv], a = dispersion ~ a", names)[0].tolist() == [
        [1, -1, 0, 0, 0, 0],
        [0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0, 1, 0],
        [1, 0, 0, 0, 0, -1],
    ]
    with pytest.raises(ValueError, match="could be"):
        parse("g[T.u  v] = 0", names)
