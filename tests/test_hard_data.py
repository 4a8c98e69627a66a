"""Hard data and bad input through arrays. `test_frames.py` does the same for frames."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import dpdwald as dw
from tests.problems import (
    CONTINUOUS,
    DISPERSION,
    FAMILIES,
    design,
    model_of,
    problem,
    truth,
)

x = np.arange(1.0, 13)
LINE = np.column_stack([np.ones(12), x])


@pytest.mark.parametrize("tau", [0.05, 0.3, 1, "auto"])
@pytest.mark.parametrize("family", CONTINUOUS)
def test_exact_fit(family, tau):
    y = np.append(3 * x[:-1], 900)
    with pytest.warns(dw.ExactFitWarning, match="11 of 12.*row 11"):
        fit = dw.GLM(LINE, family, "identity").fit(y, tau)
    assert_allclose(fit.theta, [0, 3, 0], atol=1e-10)
    assert fit.outliers().index.tolist() == [11]
    assert "Exact fit" in str(fit.summary()) and "nan" not in str(fit.summary())
    for ask in (lambda: fit.wald_test("x1 = 0"), fit.conf_int, fit.wald_test_terms):
        with pytest.raises(dw.UndefinedError, match="Exact fit"):
            ask()


@pytest.mark.parametrize("tau", [0, 0.3])
@pytest.mark.parametrize("y", [0 * x, 0 * x + 0.1, 1e9 + 0.1 * x])
def test_wholly_exact_fit(y, tau):
    with pytest.warns(dw.ExactFitWarning, match="12 of 12"):
        assert_allclose(dw.GLM(LINE).fit(y, tau).fittedvalues, y, rtol=1e-14)


def test_small_noise_is_not_an_exact_fit():
    noise = np.random.default_rng(0).normal(size=12)
    small, usual = dw.GLM(LINE).fit(3 * x + 1e-9 * noise), dw.GLM(LINE).fit(noise)
    assert_allclose(small.bse, 1e-9 * usual.bse, rtol=1e-4)


@pytest.mark.parametrize("share", [0.45, 0.6])
@pytest.mark.parametrize("tau", [0.1, 0.3, 0.5, 1])
@pytest.mark.parametrize("family", CONTINUOUS)
def test_heavy_ties(family, tau, share):
    tied = int(100 * share)
    y = np.append(np.ones(tied), np.random.default_rng(0).integers(2, 6, 100 - tied))
    with pytest.warns(dw.DPDWarning) as caught:
        fit = dw.GLM(design(100, 2), family).fit(y, tau)
    assert f"{tied} of 100 responses equal 1" in " ".join(str(w.message) for w in caught)
    assert "ties" in str(fit.summary())


@pytest.mark.parametrize("tau", [0, 0.3, 1])
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("quasi", [False, True])
def test_separation_by_a_covariate(link, tau, quasi):
    X = LINE.copy()
    X[6, 1] -= quasi
    with pytest.warns(dw.SeparationWarning, match="x1.*not tau"):
        fit = dw.GLM(X, "binomial", link).fit(x > 6, tau)
    assert not fit.converged and "separated" in str(fit.summary())
    with pytest.raises(dw.UndefinedError, match="Separation"):
        fit.wald_test("x1 = 0")


@pytest.mark.parametrize("tau", [0, 0.5])
@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_a_level_of_zeros_is_named_and_the_rest_is_fitted(family, tau):
    X, y = problem(family, outliers=0)
    level = np.arange(80) < 6
    with pytest.warns(dw.SeparationWarning, match=r"estimate for x3\. .*not tau"):
        fit = model_of(family, np.column_stack([X, level])).fit(y * ~level, tau)
    rest = model_of(family, X[6:]).fit(y[6:], tau)
    assert_allclose(fit.params[:3], rest.params, rtol=1e-4)
    assert_allclose(
        fit.wald_test("x1").statistic, rest.wald_test("x1").statistic, rtol=1e-3
    )


@pytest.mark.parametrize("tau", [0.3, 0.5, 0.75, 1, 1.5])
def test_separation_caused_by_tau(tau):
    vaso, formula = dw.datasets.load("vaso"), "Y ~ np.log(Volume) + np.log(Rate)"
    assert dw.glm(formula, vaso, "binomial", 0.1).converged
    with pytest.warns(dw.SeparationWarning, match="Volume.*The cause is tau"):
        dw.glm(formula, vaso, "binomial", tau)


@pytest.mark.parametrize("family", FAMILIES)
def test_many_dummies_with_levels_of_one_row(family):
    group = np.append(np.arange(120) % 12, [12, 13])
    model = model_of(family, np.eye(14)[group])
    beta = np.linspace(-1, 0, 14) + 3 * (family != "binomial")
    y = model.sample([*beta, *DISPERSION[family]], rng=0)
    y[:5] = 25 if family == "binomial" else 4000
    fit = model.fit(y, 0.3)
    assert fit.converged and (abs(fit.params - beta) < 4 * fit.bse).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dw.GLM(np.column_stack([LINE, 2 * x])), "x2 is a combination of x1"),
        (lambda: dw.GLM(np.column_stack([LINE, 0 * x])), "x2 is 0 in every row"),
        (lambda: dw.GLM(np.ones((2, 3))), "2 rows for 3"),
        (lambda: dw.GLM(LINE[:2]).fit([1, 2]), "more rows than"),
        (lambda: dw.GLM(np.where(LINE == 5, np.inf, LINE)), "x1.*inf in row 4"),
        (lambda: dw.GLM([["1", "2"]]), "real numbers"),
        (lambda: dw.GLM(LINE).fit(np.where(x == 3, np.nan, x)), "missing.*row 2"),
        (lambda: dw.GLM(LINE).fit(x[1:]), "12 rows"),
        (lambda: dw.GLM(LINE).fit(x, -0.1), "tau must not be negative"),
        (lambda: dw.GLM(LINE).fit(x, np.nan), "tau"),
        (lambda: dw.GLM(LINE).fit(x, "best"), "auto"),
        (lambda: dw.GLM(LINE).fit(x, start=[0, 1]), "start must be 3"),
        (lambda: dw.GLM(LINE).fit(x**2).conf_int(95), "alpha"),
        (lambda: dw.GLM(LINE, "gausian"), "gaussian"),
        (lambda: dw.GLM(LINE, "poisson", "logit"), "link"),
        (lambda: dw.GLM(LINE, dispersion=0), "dispersion must be positive"),
        (lambda: dw.GLM(LINE, "poisson", trials=3), "binomial"),
        (lambda: dw.GLM(LINE, "poisson").fit(x - 2), "-1 in row 0"),
        (lambda: dw.GLM(LINE, "poisson").fit(x / 2), "whole.*0.5"),
        (lambda: dw.GLM(LINE, "binomial", trials=11).fit(x), "12 in row 11"),
        (lambda: dw.GLM(LINE, "gamma").fit(x - 1), "0 in row 0"),
        (lambda: dw.GLM(pd.DataFrame(LINE)).fit(pd.Series(x)[::-1]), "another order"),
        (lambda: dw.GLM(np.broadcast_to(1.0, (10**4, 10**4))), "limit is 2,000"),
        (lambda: dw.GLM(np.broadcast_to(1.0, (10**10, 5))), "Dask"),
    ],
)
def test_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("tau", [0, 0.4])
@pytest.mark.parametrize("family", FAMILIES)
def test_extreme_units(family, tau):
    X, y = problem(family, outliers=0.1 * bool(tau))
    units = np.array([1, 1e-9, 1e12])
    usual, odd = model_of(family, X).fit(y, tau), model_of(family, X * units).fit(y, tau)
    assert_allclose(odd.params * units, usual.params, rtol=1e-7)
    for null in ("x1 = x2 = 0", dw.Nonlinear(lambda t: t[1] * t[2])):
        assert_allclose(
            odd.wald_test(null).statistic, usual.wald_test(null).statistic, 1e-6
        )


@pytest.mark.parametrize("family", FAMILIES)
def test_calendar_year_and_its_square(family):
    _, y = problem(family)
    year = 2000.0 + np.arange(80) % 20
    raw, centred = (model_of(family, np.vander(v, 3)).fit(y) for v in (year, year - 2010))
    assert_allclose(raw.fittedvalues, centred.fittedvalues, rtol=1e-7)
    for null in ("x0 = 0", "x0 = x1 = 0"):
        assert_allclose(
            raw.wald_test(null).pvalue, centred.wald_test(null).pvalue, rtol=1e-6
        )


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_counts_near_a_billion(family):
    model = dw.GLM(design(80), family)
    theta = [20.7, 0.4, -0.3, 0.05][: len(model.names)]
    y = model.sample(theta, rng=0)
    y[:8] *= 20
    fit = model.fit(y)
    assert fit.converged and (abs(fit.params - theta[:3]) < 4 * fit.bse).all()


@pytest.mark.parametrize("n", [80, 5000])
@pytest.mark.parametrize("family", [f for f in FAMILIES if f != "binomial"])
def test_one_response_of_1e300(family, n):
    X, y = problem(family, n, outliers=0)
    wild, large = (dw.GLM(X, family).fit(np.append(v, y[1:])) for v in (1e300, 1e7))
    assert wild.robustness_weights[0] == 0 and wild.outliers().index[0] == 0
    assert_allclose(wild.tidy(), large.tidy(), rtol=1e-6)
    assert "nan" not in str(wild.summary())


@pytest.mark.parametrize("degree", [5, 10])
def test_ill_conditioned_polynomial_has_the_digits_of_householder(degree):
    """The residuals are a difference of order degree + 1, so the exact answer is all 1s."""
    X = np.vander(np.arange(21.0), degree + 1)
    y = X.sum(axis=1) + np.diff(np.eye(21), degree + 1) @ np.arange(20.0 - degree) ** 2
    # Either error varies a hundredfold with the order of the rows, and with the BLAS.
    errors = []
    for seed in range(15):
        order = np.random.default_rng(seed).permutation(21)
        Q, R = np.linalg.qr(X[order])
        householder = linalg.solve_triangular(R, Q.T @ y[order])
        errors.append([householder - 1, dw.GLM(X[order]).fit(y[order], 0).params - 1])
    theirs, ours = np.abs(errors).max(axis=2).T
    assert np.median(ours) <= np.quantile(theirs, 0.75)


@pytest.mark.parametrize("n", [80, 12_000])
@pytest.mark.parametrize("family", FAMILIES)
def test_iteration_cap_is_visible(family, n):
    X, y = problem(family, n)
    with pytest.warns(dw.ConvergenceWarning, match="max_iter = 1"):
        fit = model_of(family, X).fit(
            y, start=truth(family) * 1.3 if n > 80 else None, max_iter=1
        )
    result = fit.wald_test("x1 = 0")
    assert not fit.converged and not result.converged
    assert "NOT converged" in str(fit.summary()) and "did not converge" in str(result)


@pytest.mark.filterwarnings("ignore::dpdwald.DPDWarning")
@pytest.mark.parametrize("wild", [99, 9999])
@pytest.mark.parametrize("family", FAMILIES)
def test_one_wild_covariate_is_never_passed_over(family, wild):
    X, y = problem(family, outliers=0)
    X[0, 1] = wild
    fit, rest = model_of(family, X).fit(y), model_of(family, X[1:]).fit(y[1:])
    assert_allclose(fit.params, rest.params, atol=rest.bse.min() / 2)
    if family in ("gaussian", "poisson"):  # the row seems to carry all the information
        assert "standard errors" in " ".join(str(fit.summary()).split())
    else:
        assert_allclose(fit.bse, rest.bse, rtol=0.1)


def test_a_mean_that_overflows_is_named_and_the_sandwich_still_works():
    X, y = problem("poisson", outliers=0)
    X[0, 1] = 9999
    with pytest.warns(dw.DPDWarning, match="row 0.*sandwich"):
        dw.GLM(X, "poisson").fit(y)
    fit, rest = (dw.GLM(X[i:], "poisson").fit(y[i:], cov_type="sandwich") for i in (0, 1))
    assert_allclose(fit.wald_test("x1").statistic, rest.wald_test("x1").statistic, 1e-6)
    assert not fit.residuals().isna().any()


def test_the_bootstrap_repeats_doubts_about_the_covariance():
    X, y = problem("gaussian", outliers=0)
    X[0, 1] = 99
    printed = str(dw.GLM(X).fit(y).wald_test("x1", "bootstrap", draws=9))
    assert "standard errors still count them" in " ".join(printed.split())


@pytest.mark.parametrize("tau", [0, 0.3])
@pytest.mark.parametrize(
    ("family", "link"),
    [
        ("poisson", "sqrt"),
        ("poisson", "identity"),
        ("binomial", "identity"),
        ("negative_binomial", "sqrt"),
    ],
)
def test_a_level_of_zeros_at_the_edge_of_a_link(family, link, tau):
    y = np.append(np.zeros(8), np.arange(24) % 9 + 1)
    with pytest.warns(dw.DPDWarning) as caught:
        fit = model_of(family, np.eye(4).repeat(8, axis=0), link=link).fit(y, tau)
    assert caught[0].category is dw.SeparationWarning and "x0" in str(caught[0].message)
    assert not fit.converged and not fit.robustness_weights.isna().any()


@pytest.mark.parametrize("tau", [0, 0.3])
@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_nothing_but_zeros(family, tau):
    with pytest.warns(dw.SeparationWarning, match="x0"):
        model_of(family, design(40)).fit(np.zeros(40), tau)


def test_a_shoulder_of_the_objective_is_not_a_minimum():
    vaso = dw.datasets.load("vaso")
    with pytest.warns(dw.SeparationWarning):
        fit = dw.glm("Y ~ np.log(Volume) + np.log(Rate)", vaso, "binomial", 1)
    assert not fit.converged


def test_overdispersed_counts_have_no_admissible_minimum():
    y = np.random.default_rng(0).negative_binomial(1, 1e-3, 80)
    with pytest.warns(dw.ConvergenceWarning, match="negative_binomial"):
        dw.GLM(design(80), "poisson").fit(y)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_owns_its_data_and_survives_pickling(family):
    X, y = problem(family)
    offset, kept = np.zeros(80), (X.copy(), y.copy())
    fit = model_of(family, X, offset=offset).fit(y)
    assert_array_equal(np.column_stack([X, y]), np.column_stack(kept))

    def report(fit):
        test = fit.wald_test("x1 = 0.4", "bootstrap", draws=9)
        return str(fit.summary()), fit.residuals().tolist(), test

    before = report(fit)
    X[:], y[:], offset[:], fit.theta[:] = 0, 1, 2, 3
    assert report(fit) == report(pickle.loads(pickle.dumps(fit))) == before
    with pytest.raises(AttributeError):
        fit.tau = 1
