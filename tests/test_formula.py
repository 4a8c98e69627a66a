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
        ("y ~ x * offset(z)", "crosses an offset"),
        ("y ~ x - offset(z)", "an offset is added"),
        ("y ~ 0 + offset(z)", "only an offset"),
        ("y ~ x + offset(g)", "one column of numbers"),
        ("y ~ I(~k)", "Cannot evaluate"),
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


def test_a_function_of_numpys_is_pointed_out(data):
    with pytest.raises(ValueError, match=r"write np\.sin\."):
        dw.glm("y ~ sin(x)", data)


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


def test_offset_terms(data):
    expected = dw.glm("count ~ x", data, "poisson", exposure="t", offset="z")
    for formula, offset in [
        ("count ~ x + offset(log(t)) + offset(z)", None),
        ("count ~ offset(np.log(t)) + .", "z"),
    ]:
        fit = dw.glm(formula, data[["count", "x", "t", "z"]], "poisson", offset=offset)
        pd.testing.assert_series_equal(fit.params, expected.params)
        assert_allclose(fit.predict(data[:4]), expected.fittedvalues[:4])


@pytest.mark.parametrize("term", ["factor(k)", "as.factor(k)", "C(factor(k, [1, 2, 3]))"])
def test_factor_as_in_r(data, term):
    fit = dw.glm(f"y ~ {term}", data, tau=0)
    assert_allclose(fit.params, dw.glm("y ~ C(k)", data, tau=0).params)
    assert fit.wald_test(f"{term}[T.2] = 0").pvalue == pytest.approx(fit.pvalues.iloc[1])


@pytest.mark.parametrize(
    ("spelt", "name"),
    [
        ("Normal", "gaussian"),
        ("Gamma", "gamma"),
        ("POISSON", "poisson"),
        ("inverse.gaussian", "inverse_gaussian"),
        ("NegativeBinomial", "negative_binomial"),
        ("negative binomial", "negative_binomial"),
    ],
)
def test_other_spellings_of_a_family(data, spelt, name):
    assert dw.glm("I(count + 1) ~ 1", data, spelt, 0).model.family.name == name


def test_shares_of_trials(data):
    expected, share = (
        dw.glm("wins ~ x", data, "binomial", trials="total"),
        data.eval("wins / total"),
    )
    for stored in share, share.astype("float32"), share.round(2), share.round(4):
        fit = dw.glm("share ~ x", data.assign(share=stored), "binomial", trials="total")
        assert_allclose(fit.params, expected.params)
    assert "share of successes" in str(fit.summary())
    bare = dw.GLM(fit.model.X, "Binomial", trials=data["total"]).fit(share)
    assert np.allclose(bare.params, expected.params)
    for stored, trials in (share, 11), (share.round(2), 150):
        with pytest.raises(ValueError, match="whole number of successes"):
            dw.glm("share ~ x", data.assign(share=stored), "binomial", trials=trials)


def test_a_share_of_no_trials_is_dropped(data):
    data.loc[0, ["wins", "total"]] = 0
    fit = dw.glm("I(wins / total) ~ x", data, "binomial", trials="total")
    assert_allclose(fit.params, dw.glm("wins + losses ~ x", data[1:], "binomial").params)


def test_zeros_and_ones_are_read_as_counts(data):
    data["share"], data["rare"] = data["ok"] * 1.0, (data.index % 30 == 0) * 1.0
    with pytest.warns(dw.DPDWarning, match="If it is a share"):
        fit = dw.glm("share ~ 1", data, "binomial", 0, trials="total")
    assert_allclose(fit.fittedvalues, data["ok"].sum() / data["total"].sum())
    fit = dw.glm("rare ~ 1", data, "binomial", 0, trials="total")
    assert "read as a count" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("x.abs().clip(0, 2)", "chain of methods goes in I"),
        ("(x - z).abs()", "chain of methods goes in I"),
        ("I(g in ['a', 'b'])", "g.isin"),
        ("log(t, 2)", "For a base"),
        ("sqrt(t, z)", "too many arguments"),
    ],
)
def test_a_slip_in_a_term_gets_its_remedy(data, term, advice):
    with pytest.raises(ValueError, match=advice):
        dw.glm(f"y ~ {term}", data)


def test_a_link_in_capitals(data):
    assert dw.glm("ok ~ x", data, "binomial", link="CLogLog").model.link.name == "cloglog"


def test_prediction_interval_for_huge_counts():
    y = np.random.default_rng(0).poisson(1e11, 60)
    bounds = dw.glm("y ~ 1", {"y": y}, "poisson", 0).predict(interval="prediction")
    width = 2 * 1.959964 * np.sqrt(1e11 * (1 + 1 / 60))
    assert_allclose(bounds["upper"] - bounds["lower"], width, rtol=1e-4)


def test_gaps_in_new_rows_give_gaps(data):
    fit = dw.glm("count ~ center(x) + g", data, "poisson", exposure="t")
    new = data[:5].set_axis([*"aabcd"])
    new.iloc[0, 0], new.loc["b", "g"], new.loc["d", "t"] = np.nan, " ", np.nan
    table = fit.predict(new, interval="confidence")
    assert table.index.equals(new.index) and table.iloc[[0, 2, 4]].isna().all(axis=None)
    assert_allclose(table.iloc[[1, 3]], fit.predict(interval="confidence").iloc[[1, 3]])
    assert fit.predict({"x": None, "g": "a", "t": 1}).isna().all()
    with pytest.raises(ValueError, match="missing: x in row a"):
        dw.glm("y ~ x", data, missing="raise").predict(new)


def winsorised(v):
    return v.clip(*v.quantile([0.1, 0.9]))


REMEMBERING = [
    "I(center(x) * (center(x) > 0))",
    "I(scale(x) + scale(x)**2) + center(center(x)**3)",
    "I(sum(center(v)**2 for v in (x, z)))",
    "bs(x, knots=[x.median()])",
    "I(x.map(lambda v: min(v, cap)))",
    "I(x.isin([1, 2]) & (z > 0))",
    "C(pd.cut(x, [-1, 3, 11]))",
    "I(g.str.upper())",
]
RELEARNING = [
    "np.minimum(x, x.quantile(0.85))",
    "np.maximum(x, np.median(x))",
    "winsorised(x)",
    "I(x == x.max())",
    "I(x >= x.mode()[0])",
    "I(x.rank())",
    "I(x.cummax())",
    "I(x.where(z > 0, x.mean()))",
    "I(x.groupby(g).transform('max') * x)",
    "I(x.groupby(g).transform(lambda v: center(v)))",
    "I(pd.factorize(g)[0])",
    "I(g.astype('category').cat.codes)",
    "C(x > x.median())",
    "center(x.clip(upper=x.quantile(0.8)))",
    "I(x + np.arange(len(x)) // 30)",
    "x + offset(np.minimum(z, z.quantile(0.7)))",
]


@pytest.mark.parametrize("terms", REMEMBERING + RELEARNING)
def test_any_subset_is_predicted_as_fitted_or_refused(terms):
    rng, cap = np.random.default_rng(8), 6  # noqa: F841
    for arrange in np.sort, np.asarray:
        tied = pd.DataFrame(
            {"x": arrange(rng.integers(0, 11, 60)), "z": rng.integers(-2, 3, 60)}
        )
        tied = tied.assign(g=rng.choice([*"abc"], 60), y=rng.normal(size=60))
        fit = dw.glm(f"y ~ {terms}", tied, tau=0)
        for size in 1, 2, 2, 3, 10, 60:
            rows = rng.choice(60, size, replace=False)
            try:
                assert_allclose(fit.predict(tied.iloc[rows]), fit.fittedvalues.iloc[rows])
            except ValueError as error:
                assert terms in RELEARNING and "depends on the other rows" in str(error)


def test_names_are_in_sight_of_generators_and_inner_functions(data):
    cut, formula = 2, "y ~ I(x > cut)"  # noqa: F841
    expected = dw.glm("y ~ I(x > 2)", data, tau=0).params

    def inner(rows):
        return dw.glm(formula, rows, tau=0).params

    assert_allclose(pd.concat(dw.glm(formula, data, tau=t).params for t in [0]), expected)
    assert_allclose(data.pipe(lambda d: dw.glm(formula, d, tau=0).params), expected)
    assert_allclose(pd.concat([inner(data) for _ in "a"]), expected)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(k.astype(str) == '2')", lambda k: k == 2),
        ("I((k + 1).map(str).isin(['3']))", lambda k: k == 2),
        ("I(k & 1)", lambda k: k % 2),
        ("np.take([0, 5, 1, 7], k)", lambda k: k.map({1: 5, 2: 1, 3: 7})),
        ("I((k + 100).pow(12) > 102.5**12)", lambda k: k == 3),
        ("I(k.pow(-1))", lambda k: 1 / k),
        ("np.piecewise(k.values, [k.values > 1], [0.5, 1.5])", lambda k: 1.5 - (k > 1)),
    ],
)
def test_integers_stay_whole_and_never_overflow(data, term, expected):
    fit = dw.glm(f"y ~ {term}", data.astype({"k": "int8"}), tau=0)
    assert_allclose(fit.model.X[:, 1], expected(data["k"]))
    assert_allclose(fit.predict(data.astype({"k": float})), fit.fittedvalues)


def moved(data):
    """Another sample: other centres and knots, and the first level of g is absent."""
    return data[data["g"] != "a"].assign(z=lambda d: d["z"] + 1)


@pytest.mark.parametrize(
    ("terms", "comparable"),
    [
        ("x + g", ["x"]),
        ("x * g", []),
        ("x + x:g", ["Intercept"]),
        ("0 + g + g:x", ["g[b]", "g[c]", "g[b]:x", "g[c]:x"]),
        ("0 + h + g", []),
        ("x * h + g", ["x", "h[T.v]", "x:h[T.v]"]),
        ("x + C(g, contr.sum)", ["x"]),
        (
            "x * C(g, Treatment('c'))",
            ["Intercept", "x", "C(g, Treatment('c'))[T.b]", "x:C(g, Treatment('c'))[T.b]"],
        ),
        ("x + center(z)", ["x", "center(z)"]),
        ("x * center(z)", ["center(z)", "x:center(z)"]),
        ("0 + x + center(z)", []),
        ("0 + h + center(z)", ["center(z)"]),
        ("h + h:center(z)", ["h[u]:center(z)", "h[v]:center(z)"]),
        ("x + scale(z)", ["x"]),
        ("x + bs(z, df=3)", ["x"]),
        ("x + z + I(center(z)**2)", ["x"]),
        ("x + I(z > z.median())", ["x"]),
        ("x * C(z > z.median())", []),
    ],
)
def test_compare_refuses_just_what_the_coding_changes(data, terms, comparable):
    a, b = (dw.glm(f"y ~ {terms}", rows, tau=0) for rows in (data, moved(data)))
    accepted = []
    for name in a.params.index.intersection(b.params.index):
        try:
            dw.compare(a, b, name)
            accepted.append(name)
        except ValueError as error:
            assert "coded differently" in str(error)
    assert sorted(accepted) == sorted(comparable)


def test_compare_sees_codings_under_other_names(data):
    def compare(first, second, family="gaussian", other=data):
        return dw.compare(
            dw.glm(first, data, family, 0), dw.glm(second, other, family, 0), "x"
        )

    assert compare("y ~ x * g", "y ~ x * C(g)").statistic == pytest.approx(0, abs=1e-12)
    assert compare("y ~ x + z", "y ~ x + center(z) + g").df == 1
    for pair in [
        ("y ~ x * g", "y ~ x * C(g, contr.sum)"),
        ("y ~ x * z", "y ~ x * I(z - 1)"),
        ("t ~ x", "log(t) ~ x"),
        ("wins + losses ~ x", "losses + wins ~ x", "binomial"),
        ("h ~ x", "h ~ x", "binomial", data.astype({"h": pd.CategoricalDtype(["v", "u"])})),
    ]:
        with pytest.raises(ValueError, match="coded differently"):
            compare(*pair)


@pytest.mark.parametrize("term", ["I(z > cut)", "C(z > cut)", "above(z)"])
def test_compare_sees_borrowed_constants(data, term):
    def fit(cut):
        above = lambda v: v > cut  # noqa: E731, F841
        return dw.glm(f"y ~ x * {term}", data, tau=0)

    assert dw.compare(fit(0), fit(0.0)).df == 4
    with pytest.raises(ValueError, match="z is coded differently"):
        dw.compare(fit(0), fit(0.5), "x")


def test_compare_notes_what_only_one_fit_has(data):
    def notes(first, second, **options):
        a = dw.glm(f"count ~ {first}", data[:60], "poisson", 0, **options)
        b = dw.glm(f"count ~ {second}", data[60:].assign(u=data["t"]), "poisson", 0)
        return " ".join(n for n in dw.compare(a, b, "x").notes if "only those" in n)

    assert "first fit depend on an offset" in notes("x", "x", exposure="t")
    assert "second fit depend on an offset" in notes("x", "x + offset(log(u))")
    assert "first fit depend on g (for x)" in notes("x * g", "x + g")
    assert not notes("x + g + z", "x") and not notes(
        "x", "x + offset(log(u))", exposure="t"
    )


def test_compare_sees_level_orders_zones_and_dispersions(data):
    hours = pd.date_range("2024", periods=120, freq="h", tz="UTC")
    frames = [
        data.assign(g=pd.Categorical(data["g"], [*order], True), at=hours.tz_convert(zone))
        for order, zone in [("abc", "UTC"), ("cab", "Asia/Tokyo")]
    ]

    def compare(term):
        return dw.compare(*(dw.glm(f"y ~ {term}", frame, tau=0) for frame in frames))

    assert compare("I(g == 'a')").statistic == pytest.approx(0, abs=1e-12)
    assert "time zone Asia/Tokyo of at" in " ".join(compare("at.dt.hour").notes)
    for term in "g.cat.codes", "I(g>'a')", "I('a' >= g)":
        with pytest.raises(ValueError, match="levels c < a < b"):
            compare(term)
    fits = [dw.glm("t ~ x", data, family, 0, link="log") for family in ("normal", "gamma")]
    assert dw.compare(*fits).df == 2
    with pytest.raises(ValueError, match="dispersion means one thing"):
        dw.compare(*fits, "dispersion")


def test_compare_sees_aliased_columns(data):
    a = dw.glm("y ~ x + z + t", data)
    with pytest.warns(dw.DPDWarning, match="Aliased"):
        b = dw.glm("y ~ x + z + t", data.assign(t=2 * data["x"]))
    assert dw.compare(a, b, "z").df == 1
    with pytest.raises(ValueError, match="2 times t"):
        dw.compare(a, b, "x")


def test_a_formula_for_the_dispersion_maximises_the_likelihood(data):
    data.loc[3, "z"], data.loc[5, "x"] = np.nan, np.nan
    fit, rows = dw.glm(["y ~ x", "dispersion ~ center(z) + g"], data, tau=0), data.dropna()
    X, Z = (formulaic.model_matrix(t, rows) for t in ("x", "center(z) + g"))
    assert list(fit.params.index) == [*X.columns, *(f"dispersion~{c}" for c in Z.columns)]
    X, Z = X.to_numpy(float), Z.to_numpy(float)
    errors, variances = rows["y"] - X @ fit.params[:2], np.exp(Z @ fit.params[2:])
    assert_allclose(X.T @ (errors / variances), 0, atol=1e-5)
    assert_allclose(Z.T @ (errors**2 / variances - 1), 0, atol=1e-5)
    assert fit.wald_test_terms().loc["dispersion~g", "df"] == 2
    spanning = fit.wald_test(dw.Linear([[0, 1, 0, -1, 0, 0]])).pvalue
    for text in "x = dispersion~center(z)", "x = dispersion ~ center( z )":
        assert fit.wald_test(text).pvalue == spanning
    table = fit.predict(data[:7], interval="prediction")
    assert table.loc[[3, 5]].isna().all(axis=None)
    assert_allclose(table.dropna(), fit.predict(interval="prediction")[:5])


def test_further_formulas_have_dots_aliases_and_codings(data):
    few = data[["y", "x", "z"]].assign(dispersion=2 * data["z"])
    with pytest.warns(dw.DPDWarning, match="dispersion~dispersion is a combination"):
        fit = dw.glm(("y ~ x", "dispersion ~ ."), few, tau=0)
    assert_allclose(fit.params, dw.glm(["y ~ x", "dispersion ~ x + z"], few, tau=0).params)
    assert_allclose(fit.predict(few), fit.fittedvalues)
    a, b = (dw.glm(["y ~ x", "dispersion ~ g"], d, tau=0) for d in (data, moved(data)))
    assert dw.compare(a, b, ["Intercept", "x"]).df == 2
    with pytest.raises(ValueError, match="g is coded differently"):
        dw.compare(a, b, "dispersion~Intercept")


@pytest.mark.parametrize(
    ("formulas", "family", "message"),
    [
        (["y ~ x", "sigma ~ z"], "gaussian", "only 'dispersion ~ ...' may follow"),
        (["y ~ x", "~ z"], "gaussian", "does not name a parameter"),
        (["dispersion ~ z", "y ~ x"], "gaussian", "response's formula comes first"),
        (["count ~ x", "dispersion ~ z"], "poisson", "takes no other"),
        (["y ~ x", "dispersion ~ z", "dispersion ~ g"], "gaussian", "has two formulas"),
        (["y ~ x", "dispersion ~ y"], "gaussian", "both sides"),
        (["y ~ x", "dispersion ~ zz"], "gaussian", "no column 'zz'"),
        (["y ~ x", "dispersion ~ offset(z)"], "gaussian", "only the first formula"),
        (["y ~ x", "dispersion ~"], "gaussian", "Cannot read the formula"),
        ([], "gaussian", "formula must be text"),
    ],
)
def test_bad_list_of_formulas(data, formulas, family, message):
    with pytest.raises(ValueError, match=message):
        dw.glm(formulas, data, family)


def test_precision_weights_are_weighted_least_squares(data):
    data.loc[2, "t"] = np.nan
    peer = smf.wls("y ~ x", data.dropna(), weights=data["t"].dropna()).fit()
    for given in data["t"].to_numpy(), "t":
        fit = dw.glm("y ~ x", data, tau=0, var_weights=given)
        assert_allclose(fit.params, peer.params)
        assert_allclose(fit.conf_int(method="f"), peer.conf_int())
    new = pd.DataFrame({"x": [1.0, 2, 3], "t": [1.0, 9, 0.5]})
    for rows, weights in (new, new["t"]), (new[["x"]], np.ones(3)):
        expected = peer.get_prediction(new, weights=weights).conf_int(obs=True)
        table = fit.predict(rows, interval="prediction", method="f")
        assert_allclose(table[["lower", "upper"]], expected, rtol=1e-6)
    with pytest.raises(ValueError, match="var_weights=.*freq_weights=.*design_weights="):
        dw.glm("y ~ x", data, weights="t")
