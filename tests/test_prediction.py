"""Predictions, residuals, the table of outliers, and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import dpdwald as dw
from tests.problems import FAMILIES, design, model_of, problem, truth

NEW = design(5, seed=9)


@pytest.mark.parametrize(
    ("family", "theirs"),
    [("poisson", sm.families.Poisson()), ("binomial", sm.families.Binomial())],
)
def test_at_tau_zero_means_and_residuals_are_statsmodels(family, theirs):
    X, y = problem(family, outliers=0)
    fit = model_of(family, X).fit(y, 0)
    response = np.column_stack([y, 25 - y]) if family == "binomial" else y
    other = sm.GLM(response, X, theirs).fit(tol=1e-13)
    expected = other.get_prediction(NEW).summary_frame(0.1).drop(columns="mean_se")
    assert_allclose(fit.predict(NEW, interval="confidence", alpha=0.1), expected, rtol=1e-6)
    assert_allclose(fit.predict(NEW), expected["mean"])
    assert_allclose(fit.residuals(), other.resid_pearson, atol=1e-7)


@pytest.mark.parametrize("spare, alpha", [(12, 0.05), (1, 0.05), (2, 0.01), (3, 0.005)])
def test_normal_prediction_interval_at_tau_zero_is_the_exact_one(spare, alpha):
    X, y = problem("gaussian", n=len(NEW[0]) + spare, outliers=0)
    expected = sm.OLS(y, X).fit().get_prediction(NEW).conf_int(obs=True, alpha=alpha)
    table = dw.GLM(X).fit(y, 0).predict(NEW, interval="prediction", alpha=alpha)
    assert_allclose(table[["lower", "upper"]], expected, rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_cover_and_residuals_are_normal_despite_outliers(family):
    X, y = problem(family, n=1500, outliers=0.03)
    fit = model_of(family, X).fit(y, 0.5)
    extra = {"trials": 25} if family == "binomial" else {}
    table = fit.predict(X, interval="prediction", alpha=0.2, **extra)
    fresh = fit.model.sample(truth(family), rng=5) / extra.get("trials", 1)
    covered = np.mean((table["lower"] - 1e-9 <= fresh) & (fresh <= table["upper"] + 1e-9))
    assert 0.77 < covered < (0.92 if fit.model.discrete else 0.85)
    assert stats.kstest(fit.residuals("quantile", rng=0)[45:], "norm").pvalue > 0.01
    assert 45 <= len(fit.outliers()) <= 50 and set(range(45)) <= set(fit.outliers().index)


def test_skewed_prediction_interval_misses_as_often_on_each_side():
    model, law = (
        dw.GLM(design(30, 2), "gamma"),
        stats.gamma(1 / 0.7, scale=0.7 * np.exp(2.5)),
    )
    fits = (model.fit(y, 0) for y in model.sample([2, 0.5, 0.7], size=100, rng=0))
    _, lower, upper = np.vstack([f.predict([1, 1], interval="prediction") for f in fits]).T
    assert_allclose([law.cdf(lower).mean(), law.sf(upper).mean()], 0.025, atol=0.01)


def test_outliers_carry_the_callers_labels():
    X, y = problem("gaussian", n=30)
    labels = pd.Index([f"site {i}" for i in range(30)])
    fit = dw.GLM(pd.DataFrame(X, labels)).fit(y)
    assert fit.outliers().index.tolist() == labels[np.argsort(-y)[:3]].tolist()
    assert fit.residuals().index.equals(labels)


def test_bad_new_rows():
    X, y = problem("poisson")
    fit = dw.GLM(X, "poisson").fit(y)
    for new, cause in [
        (NEW[:, :2], "2 columns"),
        (NEW * np.inf, "x0"),
        (NEW * 1e4, "rows"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fit.predict(new)
    with pytest.raises(ValueError, match="offset"):
        dw.GLM(X, "poisson", offset=np.ones(80)).fit(y).predict(NEW)


def test_plots_draw_the_numbers_on_the_given_axes():
    X, y = problem("gaussian")
    fit, theta, t = dw.GLM(X).fit(y), truth("gaussian"), np.linspace(0, 5, 9)
    path, test = dw.tau_path(fit, [0, 0.5]), dw.WaldTest(fit.model, "x1 = 0.4")
    other = theta + 0.1
    for draw, expected in [
        (lambda ax: dw.plots.weights(fit, ax), fit.robustness_weights),
        (lambda ax: dw.plots.residuals(fit, ax), fit.residuals("quantile")),
        (lambda ax: path.plot("x1", ax), path.params["x1"]),
        (lambda ax: path.plot("x1", ax, show="pvalues"), path.pvalues["x1"]),
        (lambda ax: path.plot(ax=ax, show="weights"), path.weights.iloc[1]),
        (lambda ax: dw.plots.power(test, other, [9, 99], ax), test.power(other, [9, 99])),
        (
            lambda ax: dw.plots.influence(test, theta, t, ax),
            test.second_order_influence(theta, t),
        ),
    ]:
        _, ax = plt.subplots()
        assert draw(ax) is ax and ax.get_xlabel() and ax.get_ylabel()
        assert np.isin(expected, np.concatenate([a.get_ydata() for a in ax.lines])).all()


def test_names_and_labels_stay_text():
    X, y = problem("gaussian", n=30)
    name = r"<b>$\oops{$ & 5%_"
    frame = pd.DataFrame(X, [f"{name}{i}" for i in range(30)], ["a", "b", name])
    fit = dw.GLM(frame).fit(pd.Series(y, frame.index, name=name))
    assert "<b>" not in fit.summary().as_html() and "&lt;b&gt;" in fit.summary().as_html()
    assert r"\$\textbackslash{}oops\{\$ \& 5\%\_" in fit.summary().as_latex()
    path = dw.tau_path(fit, [0.3])
    for ax in (dw.plots.weights(fit), dw.plots.residuals(fit), path.plot()):
        ax.figure.canvas.draw()  # fails if Matplotlib reads the name as mathematics


def test_new_rows_take_their_precisions_and_further_designs():
    X, y = problem("gaussian", n=15, outliers=0)
    w, new = 1 + np.arange(15) % 4, np.array([1, 2, 3, 4, 9.0])
    expected = sm.WLS(y, X, w).fit().get_prediction(NEW, weights=new).conf_int(obs=True)
    fit = dw.GLM(X, var_weights=w).fit(y, 0)
    table = fit.predict(NEW, interval="prediction", var_weights=new)
    assert_allclose(table[["lower", "upper"]], expected, rtol=1e-7)
    X, y = problem("gamma", outliers=0)
    fit = dw.GLM(X, "lognormal", predictors={"dispersion": X[:, :2]}).fit(y)
    logs = NEW @ fit.theta[:3] + np.exp(NEW[:, :2] @ fit.theta[3:]) / 2
    assert_allclose(fit.predict(NEW, predictors={"dispersion": NEW[:, :2]}), np.exp(logs))
    with pytest.raises(ValueError, match="var_weights=.*freq_weights=.*design_weights="):
        dw.GLM(X).fit(y, weights=y)


def test_a_gap_in_a_bare_design_gives_a_gap_in_that_row():
    X, y = problem("poisson")
    fit = dw.GLM(pd.DataFrame(X, columns=list("abc")), "poisson", offset=0.1).fit(y)
    expected = fit.predict(NEW, offset=0.2, interval="confidence")
    expected.iloc[[1, 3]] = np.nan
    new, offset = NEW.copy(), [0.2, 0.2, 0.2, None, 0.2]
    new[1, 2] = np.nan
    frame = pd.DataFrame(new, list("vwxyz"), list("abc")).assign(unused=None)
    for rows in (new, new.tolist(), frame, frame.to_dict("list")):
        assert_allclose(fit.predict(rows, offset=offset, interval="confidence"), expected)
    assert list(fit.predict(frame, offset=0).index) == list("vwxyz")
    assert fit.predict(new[1], offset=0).isna().tolist() == [True]
    with pytest.raises(ValueError, match="finite"):
        fit.predict(np.nan_to_num(new, nan=np.inf), offset=0)
    with pytest.raises(ValueError, match="has 2 columns"):
        fit.predict(new[:, 1:], offset=0)
