"""dw.glm: designs against formulaic, fits against statsmodels, and refusals."""

import pickle
import tracemalloc

import formulaic
import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import dpdwald as dw


@pytest.fixture
def data():
    rng, n = np.random.default_rng(5), 120
    x, t = rng.uniform(1, 3, n), rng.uniform(1, 4, n)
    total = rng.integers(3, 9, n)
    wins = rng.binomial(total, x / 4)
    return pd.DataFrame(
        {
            "x": x,
            "z": rng.normal(size=n),
            "g": rng.choice(["a", "b", "c"], n),
            "h": rng.choice(["u", "v"], n),
            "k": rng.integers(1, 4, n),
            "t": t,
            "y": 1 + x + rng.normal(size=n),
            "count": rng.poisson(t * x),
            "wins": wins,
            "losses": total - wins,
            "total": total,
            "ok": rng.random(n) < x / 4,
        }
    )


DESIGNS = [
    "x + z",
    "0 + g + h",
    "g * h * x",
    "g:h",
    "x:g + z:h",
    "g / x",
    "(x + g + h)**2 - g:h",
    "C(k) + np.log(x) + {z**2}",
    "C(g, Treatment('b')) * x",
    "C(g, contr.sum) * C(h, contr.helmert)",
    "C(k, contr.poly) + C(g, levels=['c', 'a', 'b'])",
    "C(g, [[1, 0], [0, 2], [-1, -1]])",
    "center(x) * scale(z)",
    "poly(x, 3):h",
    "bs(x, df=5) + g",
    "bs(x, df=5, include_intercept=True)",
    "0 + cr(x, df=4)",
]


@pytest.mark.parametrize("terms", DESIGNS)
def test_design_is_formulaics(data, terms):
    fit, expected = dw.glm(f"y ~ {terms}", data, tau=0), formulaic.model_matrix(terms, data)
    assert list(fit.params.index) == list(expected.columns)
    assert_allclose(fit.model.X, expected.to_numpy(float), atol=1e-12)
    for rows in ([7], [90, 3, 4]):
        assert_allclose(fit.predict(data.iloc[rows]), fit.fittedvalues.iloc[rows])


@pytest.mark.parametrize(
    ("formula", "family", "columns"),
    [
        ("y ~ x * g + C(k)", "Gaussian", {}),
        ("count ~ np.log(x) + g", "Poisson", {"exposure": "t", "offset": "z"}),
        ("count ~ x + h", "Poisson", {"freq_weights": "k"}),
        ("wins + losses ~ x + g", "Binomial", {}),
    ],
)
def test_tau_zero_is_statsmodels(data, formula, family, columns):
    data.loc[[3, 40], "x"] = np.nan
    fit, rows = dw.glm(formula, data, family.lower(), 0, **columns), data.dropna()
    arrays = {argument: rows[name] for argument, name in columns.items()}
    peer = smf.glm(formula, rows, family=getattr(sm.families, family)(), **arrays)
    peer = peer.fit(tol=1e-13, scale=float(fit.dispersion))
    assert_allclose(fit.params[peer.params.index], peer.params, rtol=1e-7)
    assert_allclose(fit.bse[peer.params.index], peer.bse, rtol=1e-6)
    pd.testing.assert_series_equal(fit.fittedvalues, peer.fittedvalues, check_names=False)


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        ("Air.Flow", "Air.Flow"),
        ("Acid.Conc.", "Acid.Conc."),
        ("body mass", "body mass"),
        ("body mass", "Q('body mass')"),
        ("cost (€), net", "`cost (€), net`"),
        ("anne\u0301e", "ann\u00e9e"),
        ("µg", "µg"),
        ("yield", "yield"),
        ("log", "log"),
        ("x 2", "x 2"),
        (0, "`0`"),
    ],
)
def test_any_name_can_be_used(data, name, spelt):
    renamed = data.rename(columns={"t": name})
    fit = dw.glm(f"y ~ x + {spelt} + log({spelt})", renamed, tau=0)
    assert_allclose(fit.params, dw.glm("y ~ x + t + log(t)", data, tau=0).params)
    assert fit.wald_test(f"log({spelt}) = 0").pvalue == pytest.approx(fit.pvalues.iloc[3])
    assert_allclose(fit.predict(renamed), fit.fittedvalues)


def test_dot_leaves_out_the_response_and_the_arguments(data):
    fit = dw.glm("count ~ .", data[["x", "count", "t", "h"]], "poisson", exposure="t")
    assert list(fit.params.index) == ["Intercept", "x", "h[T.v]"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + z", "needs a response"),
        ("~ x", "needs a response"),
        ("y ~ x ~ z", "one ~"),
        ("y ~ x +", "Cannot read the formula"),
        ("y ~ (x", "Cannot read the formula"),
        ("y ~ `x", "Cannot read the formula"),
        ("y ~ log(x,,)", "Cannot read the formula"),
        ("y ~ x z", "between `x` and `z`"),
        ("y ~ 0", "no terms"),
        ("y ~ x + (1 | g)", "random effects"),
        ("y ~ x + x**2", r"I\(x\*\*2\)"),
        ("y ~ x + x^2", r"I\(x\*\*2\)"),
        ("y ~ I(k^2)", r"written \*\*"),
        ("y - z ~ x", "arithmetic on the response"),
        ("y / t ~ x", "arithmetic on the response"),
        ("y + z ~ x", "Only a binomial"),
        ("y ~ y + x", "both sides"),
        ("y ~ totl", "no column 'totl'. Did you mean 'total'"),
        ("y ~ x - totl", "no column 'totl'"),
        ("y ~ log(totl)", "no column 'totl'"),
        ("y ~ I(x * totl)", "totl is neither a column"),
        ("y ~ x + offset(z)", "offset="),
        ("y ~ I(x.mean())", "one value for each row"),
        ("y ~ I(x.sort_values())", "another order"),
        ("y ~ log(k - 1)", r"log\(k - 1\) must be finite; found -inf.* in rows"),
        ("log(count) ~ x", r"log\(count\) must be finite"),
        ("y ~ sqrt(z)", "must be finite; found nan"),
        ("y ~ C(pd.cut(x, [1, 2, 2.5]))", "gives no value in rows"),
        ("y ~ C(g, Treatment('d'))", "do not suit its levels"),
        ("y ~ C(g, levels=['a', 'b'])", "level 'c'"),
        ("h ~ x", "family='binomial'"),
        ("C(k) ~ x", "holds the labels 1, 2, 3"),
        ("y ~ ", "needs a response"),
        ("y ~ .**9", "too many terms"),
        ("y ~ (x + (z + g) + log(t))**12", "too many terms"),
        ("y ~ log(_99_)", "no column '_99_'"),
        (None, "formula must be text"),
    ],
)
def test_bad_formula_is_explained(data, formula, message):
    with pytest.raises(ValueError, match=message):
        dw.glm(formula, data)


def test_callers_functions_survive_pickling_and_later_edits(data):
    knots, center, x = [1.5, 2.0], 3, None  # noqa: F841
    bend = lambda v: np.maximum(v, 0)  # noqa: E731, F841
    formula = "y ~ bs(x, knots=knots) + bend(z) + center(t) + g"
    (fit,) = [dw.glm(formula, data, tau=tau) for tau in [0.2]]
    new, expected = data.copy(), fit.fittedvalues
    knots.append(2.5)
    data.loc[:, ["x", "y"]], data.index.name = 0.0, "edited"
    for copy in fit, pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit)))):
        assert_allclose(copy.predict(new), expected)
        assert copy.fittedvalues.index.name is None
        assert_allclose(copy.residuals("response"), new["y"] - expected)


def test_fits_return_from_joblib_workers(data):
    def fit(tau):
        twice = lambda v: 2 * v  # noqa: E731, F841
        return dw.glm("y ~ twice(x) + np.exp(z) + g", data, tau=tau)

    (remote,) = joblib.Parallel(2)([joblib.delayed(fit)(0.3)])
    assert_allclose(remote.predict(data), fit(0.3).fittedvalues)


def test_loose_arrays_are_not_columns(data):
    w = np.ones(len(data))  # noqa: F841
    for formula in "y ~ w", "y ~ log(w)", "y ~ I(x * w)":
        with pytest.raises(ValueError, match="no column 'w'|w, which is not a column"):
            dw.glm(formula, data)


@pytest.mark.parametrize(
    "term", ["I(x - x.mean())", "I(x / x.max())", "I(x > x.median())", "pd.qcut(x, 3)"]
)
def test_transform_of_the_whole_column_cannot_predict(data, term):
    with pytest.raises(ValueError, match="depends on the other rows"):
        dw.glm(f"y ~ {term}", data, tau=0).predict(data[:9])


def test_function_that_changed_cannot_predict(data):
    power = [2]

    def raised(v):
        return v ** power[0]

    fit = dw.glm("y ~ raised(x)", data, tau=0)
    power[0] = 3
    with pytest.raises(ValueError, match="changed since the fit"):
        fit.predict(data)


@pytest.mark.parametrize(
    ("pair", "note"),
    [
        ((False, True), "ok = True"),
        (("no", "yes"), "ok = 'yes'"),
        (("control", "Case"), "ok = 'Case'"),
        (("alive", "dead"), "ok = 'dead'"),
        (("none", "some"), "ok = 'some'"),
    ],
)
def test_two_level_response(data, pair, note):
    expected = dw.glm("ok ~ x", data.astype({"ok": int}), "binomial")
    data["ok"] = [pair[value] for value in data["ok"]]
    fit = dw.glm("ok ~ x", data, "binomial")
    assert_allclose(fit.params, expected.params)
    assert f"Success is {note}" in str(fit.summary())


def test_categories_order_the_outcomes_unless_their_words_do(data):
    expected = dw.glm("ok ~ x", data, "binomial").params
    for order, sign in (["yes", "no"], 1), (["well", "ill"], -1):
        labelled = data.assign(ok=pd.Categorical(np.where(data["ok"], *order), order))
        assert_allclose(dw.glm("ok ~ x", labelled, "binomial").params, sign * expected)
    with pytest.raises(ValueError, match="two distinct outcomes, but g has 'a', 'b', 'c'"):
        dw.glm("g ~ x", data, "binomial")


def test_successes_and_failures(data):
    data.loc[4, ["wins", "losses", "total"]] = 0
    expected = dw.glm("wins ~ x", data.drop(4), "binomial", trials="total").params
    for formula, trials in [
        ("wins + losses ~ x", None),
        ("cbind(wins, total - wins) ~ x", None),
        ("wins ~ x", "total"),
    ]:
        fit = dw.glm(formula, data, "binomial", trials=trials)
        assert_allclose(fit.params, expected)
        assert "Dropped 1 row with zero trials: row 4" in str(fit.summary())
        assert_allclose(fit.predict(data).drop(4), fit.fittedvalues)
    with pytest.raises(ValueError, match="not both"):
        dw.glm("wins + losses ~ x", data, "binomial", trials="total")
    with pytest.raises(ValueError, match="losses must hold whole numbers"):
        dw.glm("wins + losses ~ x", data.assign(losses=-1), "binomial")
    with pytest.raises(ValueError, match="zero trials, wins must be 0; found 2 in row 4"):
        dw.glm("wins ~ x", data.assign(wins=2), "binomial", trials="total")


def test_exposure():
    ships, formula = dw.datasets.load("ships"), "incidents ~ type + C(year)"
    fit, used = dw.glm(formula, ships, "poisson", exposure="service"), ships["service"] > 0
    logs = np.log(ships["service"][used])
    assert_allclose(fit.params, dw.glm(formula, ships[used], "poisson", offset=logs).params)
    assert "Dropped 6 rows with zero exposure" in str(fit.summary())
    predicted = fit.predict(ships, interval="prediction")
    assert_allclose(predicted["mean"][used], fit.fittedvalues)
    assert not predicted[~used].to_numpy().any()
    assert_allclose(fit.predict(ships[used], exposure=1), fit.fittedvalues / np.exp(logs))
    with pytest.raises(ValueError, match="column 'service' in new, or exposure="):
        fit.predict(ships.drop(columns="service"))


@pytest.mark.parametrize(
    ("exposure", "link", "message"),
    [
        (0, None, "With zero exposure, count must be 0; found 5 in row 2"),
        (-1, None, "exposure must not be negative; found -1 in row 2"),
        (1, "identity", "needs the log link"),
    ],
)
def test_bad_exposure(data, exposure, link, message):
    data.loc[2, ["t", "count"]] = exposure, 5
    with pytest.raises(ValueError, match=message):
        dw.glm("count ~ x", data, "poisson", link=link, exposure="t")


def test_offset_and_exposure_are_both_needed_to_predict(data):
    fit = dw.glm("count ~ x", data, "poisson", 0, exposure="t", offset=data["z"] / 9)
    assert_allclose(fit.predict(data, offset=data["z"] / 9), fit.fittedvalues)
    with pytest.raises(ValueError, match="has an offset"):
        fit.predict(data)


def test_frequencies_are_repeated_rows(data):
    data["k"] *= data["g"] != "a"
    repeated = dw.glm("y ~ x + g", data.loc[data.index.repeat(data["k"])])
    fit = dw.glm("y ~ x + g", data, freq_weights="k")
    pd.testing.assert_frame_equal(fit.tidy(), repeated.tidy(), rtol=1e-6)


def test_aliased_column_is_dropped_and_limits_prediction(data):
    data["both"] = 1e6 * (data["x"] + data["z"])
    with pytest.warns(dw.DPDWarning, match="both is a combination of x, z"):
        fit = dw.glm("y ~ x + z + both + g", data)
    pd.testing.assert_frame_equal(fit.tidy(), dw.glm("y ~ x + z + g", data).tidy())
    assert "Dropped as aliased: both" in str(fit.summary()) and len(fit.warnings) == 1
    assert fit.wald_test_terms()["df"].to_dict() == {"Intercept": 1, "x": 1, "z": 1, "g": 2}
    assert_allclose(fit.predict(data), fit.fittedvalues)
    data.loc[8, "z"] += 1e-4
    with pytest.raises(dw.UndefinedError, match="not estimable in row 8 "):
        fit.predict(data)


@pytest.mark.parametrize("cell", ["au", "av", "cv"])
def test_empty_cell(data, cell):
    empty = data["g"] + data["h"] == cell
    with pytest.warns(dw.DPDWarning, match=r"dropped: g\[T.c\]:h\[T.v\]"):
        fit = dw.glm("y ~ g * h", data[~empty], tau=0)
    means = data[~empty].groupby(["g", "h"])["y"].transform("mean")
    assert_allclose(fit.predict(data[~empty]), means)
    assert fit.wald_test_terms().loc["g:h", "df"] == 1
    with pytest.raises(dw.UndefinedError, match="not estimable"):
        fit.predict({"g": cell[0], "h": cell[1]})


def test_too_few_rows(data):
    for n in 1, 3, 4:
        with pytest.raises(ValueError, match="more rows"):
            dw.glm("y ~ x + z + t", data[:n])


def test_unused_single_and_new_levels(data):
    data.loc[0, "g"] = "d"
    expected = dw.glm("y ~ x + g", data)
    data["g"] = pd.Categorical(data["g"], ["none", *"abcd"])
    fit = dw.glm("y ~ x + g", data)
    pd.testing.assert_series_equal(fit.params, expected.params)
    assert fit.fittedvalues[0] == pytest.approx(data["y"][0])
    summary = " ".join(str(fit.summary()).split())
    assert "left out: none." in summary and "an outlier: d." in summary
    with pytest.raises(ValueError, match="g has the new level 'none' in row 1"):
        fit.predict({"x": [1, 2], "g": ["a", "none"]})


def test_doubtful_levels_warn(data):
    with pytest.warns(dw.DPDWarning, match="h has the one level 'u'"):
        assert len(dw.glm("y ~ x * h", data[data["h"] == "u"]).params) == 2
    data.loc[:5, "g"] = "A "
    with pytest.warns(dw.DPDWarning, match="differ only in spaces.*'A ', 'a'"):
        dw.glm("y ~ g", data)
    assert len(dw.glm("y ~ C(g)", data).params) == 4
    data.loc[:5, "h"] = "N/A"
    with pytest.warns(dw.DPDWarning, match="look like missing values: 'N/A'"):
        dw.glm("y ~ h", data)
    with pytest.warns(dw.DPDWarning, match="differ only"):
        dw.glm("y ~ h", data.assign(h=["\u00e9", "e\u0301"] * 60))


def test_trials_need_binomial_counts(data):
    with pytest.raises(ValueError, match="h is text"):
        dw.glm("h ~ x", data, "binomial", trials="total")
    with pytest.raises(ValueError, match="needs family='binomial'"):
        dw.glm("y ~ x", data, trials="wins")


def test_name_with_signs_asks_for_backticks(data):
    for name in "x-ray", "cost (€)", "share %":
        with pytest.raises(ValueError, match="backticks"):
            dw.glm(f"y ~ {name}", data.rename(columns={"t": name}))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"g": ["a"]}, "new has no column 'x'"),
        ({"x": [2, None], "g": "a"}, "missing: x in row 1"),
        ({"x": [np.inf], "g": "a"}, "x must be finite"),
        ({"x": ["2"], "g": "a"}, "x is text"),
        ({"x": [9], "g": "a"}, "beyond upper and/or lower bounds"),
    ],
)
def test_bad_new_rows(data, new, message):
    with pytest.raises(ValueError, match=message):
        dw.glm("y ~ bs(x, df=4) + g", data, tau=0).predict(new)


def test_compare_notices_different_codings(data):
    def compare(formula, first, second, terms=None):
        return dw.compare(*(dw.glm(formula, d, tau=0) for d in (first, second)), terms)

    early, late = data[:60], data[60:]
    assert compare("y ~ x + g", early, late[late["g"] != "c"], "g[T.b]").df == 1
    with pytest.raises(ValueError, match="g is coded differently"):
        compare("y ~ x + g", early, late[late["g"] != "a"], "g[T.c]")
    with pytest.raises(ValueError, match="coded differently"):
        compare("y ~ scale(x)", early, late)


@pytest.mark.parametrize(
    "terms", ["C(row)", "C(a) * C(b)", "poly(row, 5000)", "bs(row, df=5000)"]
)
def test_large_design_is_refused_before_it_is_made(terms):
    row = np.arange(20_000)
    data = pd.DataFrame({"y": row % 7, "row": row, "a": row % 101, "b": row % 103})
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit is 2,000"):
            dw.glm(f"y ~ {terms}", data)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_design_of_several_blocks(data):
    many = pd.concat([data] * 600)
    fit, expected = (dw.glm("y ~ x * g", rows, tau=0) for rows in (many, data))
    assert_allclose(fit.fittedvalues, np.tile(expected.fittedvalues, 600))
