"""Average effects and adjusted means, against statsmodels and against closed forms."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import dpdwald as dw


def sample(n=300, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "u": rng.uniform(0.5, 3, n)})
    d["g"], d["flag"] = rng.choice(list("abc"), n), rng.random(n) < 0.4
    d["k"], d["t"] = rng.integers(1, 5, n), rng.uniform(1, 3, n)
    eta = 0.5 * d.x + 0.3 * (d.g == "b") + 0.4 * np.log(d.u)
    d["count"] = rng.poisson(np.exp(1 + eta) * rng.gamma(6, 1 / 6, n))
    d["zeros"] = d["count"] * (rng.random(n) > special.expit(d.x - 1))
    d["yes"] = (rng.random(n) < special.expit(eta)) * 1
    d["size_"] = np.exp(eta + 0.3 * rng.normal(size=n))
    d["share"] = special.expit(eta + 0.3 * rng.normal(size=n))
    d["y"] = eta + rng.normal(size=n)
    return d


DATA = sample()


@pytest.mark.parametrize(
    ("theirs", "y", "family", "link"),
    [
        (smf.logit, "yes", "binomial", None),
        (smf.probit, "yes", "binomial", "probit"),
        (smf.poisson, "count", "poisson", None),
    ],
)
def test_at_tau_zero_effects_are_statsmodels(theirs, y, family, link):
    other = theirs(f"{y} ~ flag + x + u", DATA).fit(disp=0, tol=1e-12)
    expected = other.get_margeff(dummy=True).summary_frame(0.1)
    fit = dw.glm(f"{y} ~ flag + x + u", DATA, family, 0, link=link)
    ours = pd.concat([fit.effects(name, alpha=0.1) for name in ("flag", "x", "u")])
    assert list(ours) == list(fit.tidy())
    assert_allclose(ours["estimate"], expected["dy/dx"], rtol=1e-6)
    if link is None:  # statsmodels' probit uses the observed information
        assert_allclose(ours, expected, rtol=1e-5, atol=1e-8)
    X = pd.DataFrame(other.model.exog, columns=other.params.index)
    bare = dw.GLM(X, family, link).fit(DATA[y], 0)
    assert_allclose(bare.effects("x", alpha=0.1), ours.iloc[[1]], rtol=1e-6, atol=1e-12)


def test_slope_follows_powers_logs_interactions_and_exposure():
    formula = "count ~ x * g + I(x**2) + log(u) + offset(0.1 * x)"
    fit = dw.glm(formula, DATA, "poisson", 0, exposure="t")
    b, mu = fit.params, fit.fittedvalues
    inner = b["x"] + 0.1 + 2 * b.filter(like="**").item() * DATA.x
    inner += DATA.g.map({"a": 0, "b": b["x:g[T.b]"], "c": b["x:g[T.c]"]})
    assert_allclose(fit.effects("x")["estimate"], (mu * inner).mean(), rtol=1e-7)
    by = fit.effects("x", by="g")["estimate"]
    assert_allclose(by[list("abc")], (mu * inner).groupby(DATA.g).mean(), rtol=1e-7)
    at = fit.effects("u", at={"u": [1, 2], "t": 1})["estimate"]
    rates = [fit.predict(DATA.assign(u=u, t=1)).mean() / u for u in (1, 2)]
    assert_allclose(at[[1, 2]], b["log(u)"] * np.array(rates), rtol=1e-7)


def test_a_spline_has_the_slope_of_the_polynomial_that_it_equals():
    spline, cubic = (
        dw.glm(f"count ~ {terms}", DATA, "poisson", 0).effects("k")
        for terms in ("bs(k, df=3)", "k + I(k**2) + I(k**3)")
    )
    assert_allclose(spline, cubic, rtol=1e-5)


@pytest.mark.parametrize(("shift", "unit"), [(0, 1e-9), (1e6, 1), (1.7e9, 1e4)])
def test_slope_ignores_origin_and_units(shift, unit):
    plain, moved = (
        dw.glm("count ~ x", d, "poisson").effects("x").iloc[0, :2]
        for d in (DATA, DATA.assign(x=shift + unit * DATA.x))
    )
    assert_allclose(moved * unit, plain, rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "y", "further"),
    [
        ("gaussian", "y", "dispersion ~ x"),
        ("gamma", "size_", None),
        ("inverse_gaussian", "size_", None),
        ("negative_binomial", "count", None),
        ("beta", "share", None),
        ("lognormal", "size_", "dispersion ~ x"),
        ("weibull", "size_", None),
        ("zero_inflated_poisson", "zeros", "zero ~ x"),
        ("zero_inflated_negative_binomial", "zeros", None),
    ],
)
def test_every_family_agrees_with_a_nonlinear_test_of_its_means(family, y, further):
    fit = dw.glm([f"{y} ~ x + flag", *filter(None, [further])], DATA, family, 0.1)

    def mean(theta, shift=0, **changes):
        d = DATA.assign(x=DATA.x + shift, Intercept=1, **changes).drop(
            table.attrs["left_out"]
        )
        rows = fit.model.on(d).at(fit.model.chart.z(theta[None]))
        distribution, arguments = rows.law() if "zero" not in family else (None, None)
        return np.mean(distribution.mean(**arguments) if distribution else rows.mean())

    def both(theta):
        slope = (mean(theta, 1e-3) - mean(theta, -1e-3)) / 2e-3
        return [slope, mean(theta, flag=1) - mean(theta, flag=0)]

    table = pd.concat([first := fit.effects("x"), fit.effects("flag")])
    table.attrs = first.attrs
    test = fit.wald_test(dw.Nonlinear(both))
    assert_allclose(table["estimate"], test.estimate, rtol=1e-5)
    assert_allclose(table["std_error"], test.bse, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "method"),
    [({}, "f"), ({}, "bootstrap"), ({"guard": True}, None), ({"clusters": "k"}, "f")],
)
def test_linear_effects_are_the_coefficients_by_every_method(options, method):
    fit = dw.glm("y ~ x + C(g, contr.treatment('b'))", DATA[:60], **options)
    same = {"alpha": 0.1, "method": method, "draws": 39}
    ours = pd.concat([fit.effects("x", **same), fit.effects("g", **same)])
    assert list(ours.index) == ["x", "a", "c"]
    assert_allclose(ours, fit.tidy(**same)[1:], rtol=1e-6)


def test_means_are_averages_of_predictions():
    fit = dw.glm("count ~ x * g + C(k)", DATA, "poisson", 0, exposure=DATA.t.to_numpy())
    table = fit.means("g", by=DATA.flag[::-1], at={"x": [0, 1], "exposure": 2})
    assert table.index.names == ["flag", "x", "g"] and len(table) == 12
    for (flag, x, g), value in table["estimate"].items():
        rows = DATA[DATA.flag == flag].assign(x=x, g=g)
        assert_allclose(value, fit.predict(rows, exposure=2).mean())
    means = fit.means("k")["estimate"]
    assert_allclose(fit.effects("k")["estimate"][[2, 3, 4]], means[[2, 3, 4]] - means[1])
    assert_allclose(fit.means()["estimate"], DATA["count"].mean())
    assert len(fit.means("x")) == 3


def test_frequencies_count_as_repeated_rows():
    data = DATA.assign(k=DATA.k - 1)
    data.loc[:9, ["x", "count"]] = [5, 0]
    short = dw.glm("count ~ x + g", data, "negative_binomial", freq_weights="k")
    long = dw.glm("count ~ x + g", data.loc[data.index.repeat(data.k)], "negative_binomial")
    assert short.effects("x").attrs["left_out"]
    assert_allclose(short.effects("x", by="g"), long.effects("x", by="g"), rtol=1e-5)
    assert_allclose(short.means("x"), long.means("x"), rtol=1e-5)


@pytest.mark.parametrize("wrong", ["x", "t"])
@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.filterwarnings("ignore::dpdwald.base.errors.DPDWarning")
def test_rejected_rows_do_not_rule_the_average(wrong, guard):
    data = DATA.assign(
        count=np.random.default_rng(1).poisson(DATA.t * np.exp(2 + DATA.x / 2))
    )
    dirty = data.copy()
    dirty.loc[:4, wrong] = {"x": 12, "t": 5000}[wrong]
    clean, ours = (
        dw.glm("count ~ x", d, "poisson", exposure="t", guard=guard).effects("x")
        for d in (data[5:], dirty)
    )
    assert set(range(5)) <= set(ours.attrs["left_out"]) and "rows 0, 1, 2" in repr(
        ours.round(2)
    ).replace("\n", " ")
    assert_allclose(ours["estimate"], clean["estimate"], rtol=0.02)


def test_wrong_responses_do_not_change_the_population():
    data = DATA.assign(y=DATA.y + 30 * ((DATA.x > 0) & (DATA.x < 0.5)))
    fit = dw.glm("y ~ x", data)
    assert len(fit.outliers()) > 40
    assert_allclose(fit.means()["estimate"], fit.fittedvalues.mean(), atol=0.01)


@pytest.mark.filterwarnings("ignore::dpdwald.base.errors.DPDWarning")
def test_rare_events_are_averaged():
    rng = np.random.default_rng(0)
    x = rng.normal(size=30_000)
    data = {"x": x, "y": rng.random(len(x)) < special.expit(-7.5 + x / 2)}
    fit = dw.glm("y ~ x", data, "binomial", 0.1)
    assert len(fit.outliers()) > 5 and fit.effects("x").attrs["left_out"] == []


def test_the_fit_keeps_its_own_rows_whatever_the_frame():
    data = DATA.assign(u=DATA.u.mask(DATA.index % 7 == 0), rest=4 - DATA.yes)
    formula = "yes + rest ~ x + log(u) * g + k"
    expected = dw.glm(formula, data.dropna(), "binomial").effects("u", by="g")
    frames = [data.set_axis(data.k.to_numpy()), pl.from_pandas(data), data.convert_dtypes()]
    fits = [dw.glm(formula, frame, "binomial") for frame in [*frames, data]]
    data.loc[:, ["x", "u", "k", "g"]] = [1.0, 1.0, 1, "a"]
    for fit in fits:
        assert_allclose(pickle.loads(pickle.dumps(fit)).effects("u", by="g"), expected)


def test_groups_from_a_polars_column():
    data = DATA.assign(x=DATA.x[3:])
    for frame, rows in (pl.from_pandas(data), data), (data[:2:-1], data[:2:-1]):
        fit = dw.glm("yes ~ x", frame, "binomial")
        assert_allclose(fit.means(by=pl.from_pandas(rows.g)), fit.means(by=data.g))


def test_a_large_factor_and_an_aliased_column():
    data = sample(2000).assign(site=np.arange(2000) % 100, twice=lambda d: 2 * d.u)
    fit = dw.glm("count ~ C(site) + x", data, "poisson", 0)
    other = smf.poisson("count ~ C(site) + x", data).fit(disp=0).get_margeff()
    assert_allclose(
        fit.effects("x").iloc[0, :2], [other.margeff[-1], other.margeff_se[-1]], 1e-5
    )
    with pytest.warns(dw.DPDWarning, match="Aliased"):
        fit = dw.glm("y ~ u + twice + x", data, tau=0)
    assert_allclose(fit.effects("x")["estimate"], fit.params["x"])
    with pytest.raises(dw.UndefinedError, match="not estimable"):
        fit.effects("u")


@pytest.mark.parametrize(
    ("terms", "call", "message"),
    [
        ("log(u)", {"term": "log(u)"}, "not a variable of the model, which has u"),
        ("x", {"term": "x", "by": "g"}, "give that Series"),
        ("x", {"term": "x", "by": DATA.g[:9]}, "a value for each fitted row"),
        ("x + g", {"term": "x", "at": {"g": "z"}}, "at g = z.*new level"),
        ("x + g", {"term": "x", "at": {"x": np.nan}}, "no gaps"),
        ("x + g", {"term": "g", "by": "g"}, "both set and grouped"),
        ("x + I(x > 0)", {"term": "x"}, "changes in steps"),
        ("np.floor(u)", {"term": "u"}, "no slope|jumps"),
        ("np.floor(k / 2)", {"term": "k"}, "jumps"),
        ("I(x - x.mean())", {"term": "x"}, "depends on the other rows"),
    ],
)
def test_questions_with_no_answer_are_refused(terms, call, message):
    with pytest.raises(ValueError, match=message):
        dw.glm(f"y ~ {terms}", DATA, tau=0).effects(**call)


def test_a_bare_design_refuses_columns_that_move_together():
    X = DATA[["x", "u"]].assign(one=1, xu=DATA.x * DATA.u, b=DATA.g == "b", c=DATA.g == "c")
    fit = dw.GLM(X).fit(DATA.y)
    for call, name in [(fit.effects, "x"), (fit.effects, "one"), (fit.means, "b")]:
        with pytest.raises(ValueError, match="held fixed|constant"):
            call(name)
    with pytest.raises(ValueError, match="in memory"):
        dw.GLM(da.from_array(X.to_numpy(float))).fit(DATA.y, 0).effects("x0")


def test_the_plot_shows_the_prediction_and_its_band():
    fit = dw.glm("yes ~ x + g", DATA, "binomial")
    ax = dw.plots.means(fit, "x", by="g")
    x, mean = ax.lines[1].get_data()
    expected = fit.predict({"x": x, "g": "b"}, interval="confidence")
    assert_allclose(mean, expected["mean"])
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert_allclose(
        [band.min(), band.max()], [expected.lower.min(), expected.upper.max()], 1e-6
    )
    assert [t.get_text() for t in dw.plots.means(fit, "g").get_xticklabels()] == list("abc")
