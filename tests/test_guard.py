"""guard=True: what it sets aside, what it keeps, and the inference that follows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import sympy
from problems import FAMILIES, MODELLED, design, model_of, modelled, problem, truth
from scipy import special, stats

import dpdwald as dw
from dpdwald.inference.residuals import whitener

load = dw.datasets.load


def aside(fit):
    table = fit.outliers()
    return sorted(table.index[table["set_aside"] != ""])


def line(n=200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    data["g"] = rng.choice(list("abc"), n)
    return data.assign(y=1 + data["x"] + (data["g"] == "b") + rng.normal(size=n) / 2)


def test_the_giant_stars_are_set_aside():
    fit = dw.glm("`log.light` ~ `log.Te`", load("starsCYG"), guard=True)
    assert fit.conf_int().loc["log.Te", "lower"] > 1
    assert {10, 19, 29, 33} <= set(aside(fit))
    assert "remote and off the fit" in str(fit.summary())


@pytest.mark.parametrize("tau", [0, 0.1, 0.3, 0.5, "auto"])
def test_hbk_loses_its_first_ten_rows_in_any_order(tau):
    data = load("hbk").sample(frac=1, random_state=0)
    fit = dw.glm("Y ~ X1 + X2 + X3", data, tau=tau, guard=True)
    assert sorted(fit.outliers().index) == aside(fit) == list(range(10))
    assert (fit.robustness_weights.loc[range(10)] == 0).all() and fit.nobs == 75


@pytest.mark.parametrize("n", [200, 12_000])
@pytest.mark.parametrize("family", FAMILIES)
def test_wrong_covariates_and_responses_do_not_move_the_fit(family, n):
    X, y = problem(family, n, outliers=0.1)
    X[-n // 10 :, 1] += 8
    fit = model_of(family, X).fit(y, guard=True)
    assert (abs(fit.params - truth(family)[:3]) < 3.5 * fit.bse).all()
    assert np.isin(np.arange(n - n // 10, n), aside(fit)).mean() > 0.95


@pytest.mark.parametrize("family", MODELLED)
def test_several_predictors_are_guarded(family):
    model, theta = modelled(family, 400)
    y, X = model.sample(theta, rng=1), model.X.copy()
    X[:30, 2] -= 15
    designs = dict.fromkeys(model.family.parameters, X[:, :2])
    fit = dw.GLM(X, family, predictors=designs).fit(y, guard=True)
    assert (abs(fit.params - theta) < 3.5 * fit.bse).all()


def test_wrong_covariates_of_a_binary_response():
    X = design(400)
    y = dw.GLM(X, "binomial").sample([0, 1.5, 0.5], rng=0)
    X[:40, 1] += 7
    assert dw.GLM(X, "binomial").fit(y).params.iloc[1] < 0.5
    fit = dw.GLM(X, "binomial").fit(y, guard=True)
    assert (abs(fit.params - dw.GLM(X[40:], "binomial").fit(y[40:]).params) < fit.bse).all()


def test_good_extreme_rows_are_kept_beside_bad_ones():
    data = line()
    data.loc[:19, "x"] += 10
    data.loc[:9, "y"] += 10
    fit = dw.glm("y ~ x + z + g", data, guard=True)
    assert aside(fit) == list(range(10, 20))
    assert fit.bse["x"] < 0.6 * dw.glm("y ~ x + z + g", data[20:], guard=True).bse["x"]


def test_the_covariance_at_tau_zero_is_hc2():
    data = line()
    X = np.column_stack([np.ones(200), data["x"], data["z"]])
    fit = dw.GLM(X, dispersion=0.5).fit(data["y"], 0, guard=True)
    assert not aside(fit)
    assert np.allclose(fit.bse, sm.OLS(data["y"], X).fit(cov_type="HC2").bse)


def test_a_balanced_design_gets_the_t_test():
    X, y = np.column_stack([np.ones(20), np.arange(20) % 2]), line(20)["z"]
    result = dw.GLM(X, dispersion=1.0).fit(y, 0, guard=True).wald_test("x1 = 0")
    assert result.df_denom == pytest.approx(18)
    assert result.pvalue == pytest.approx(stats.ttest_ind(y[::2], y[1::2]).pvalue)


def test_every_table_uses_the_same_reference_unless_told_otherwise():
    fit = dw.glm("y ~ x + z", line(30), guard=True)
    test, tidy = fit.wald_test("z = 0"), fit.tidy()
    assert test.method == "satterthwaite" and test.df_denom < 27
    for p in (fit.pvalues, tidy["p_value"], fit.wald_test_terms()["p_value"]):
        assert p["z"] == pytest.approx(test.pvalue)
    end = fit.conf_int().loc["Intercept", "upper"]
    assert fit.wald_test(f"Intercept = {end}").pvalue == pytest.approx(0.05)
    origin = {"x": [0.0], "z": [0.0]}
    assert fit.predict(origin, interval="confidence")["upper"][0] == pytest.approx(end)
    limit = fit.params["Intercept"] + stats.norm.isf(0.025) * fit.bse["Intercept"]
    assert fit.tidy(method="chi2")["upper"]["Intercept"] == pytest.approx(limit)
    upper = fit.predict(origin, interval="confidence", method="chi2")["upper"][0]
    assert upper == pytest.approx(limit)
    with pytest.raises(ValueError, match="guard=True"):
        dw.glm("y ~ x", line()).tidy(method="satterthwaite")


def test_frequency_weights_are_repeated_rows():
    data = line(80).assign(count=np.arange(80) % 3 + 1)
    data.loc[:5, "x"] += 9
    weighted = dw.glm("y ~ x + z + g", data, guard=True, freq_weights="count")
    repeated = dw.glm(
        "y ~ x + z + g", data.loc[data.index.repeat(data["count"])], guard=True
    )
    assert aside(weighted) == list(range(6))
    pd.testing.assert_frame_equal(weighted.tidy(), repeated.tidy(), rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x * g", {}),
        ("y ~ x + g + bs(z, df=5)", {}),
        ("y ~ x + g", {"clusters": np.arange(200) % 25}),
        ("y ~ x + g", {"offset": np.linspace(0, 0.1, 200)}),
        ("y ~ x + g", {"design_weights": "robust"}),
        ("y ~ x + g", {"var_weights": 1 + np.arange(200) % 2}),
        ("y ~ x + g", {"cov_type": "model"}),
        ("y ~ x + g", {"tau": "auto"}),
    ],
)
def test_it_works_with_every_option(formula, options):
    data = line()
    data.loc[:19, "x"] += 8
    fit = dw.glm(formula, data, guard=True, **options)
    assert set(range(20)) <= set(fit.outliers().index) and 15 < len(aside(fit)) < 26
    assert abs(fit.params["x"] - 1) < 3 * fit.bse["x"] < 0.4
    assert pickle.loads(pickle.dumps(fit)).wald_test_terms().loc["x", "p_value"] < 1e-4


@pytest.mark.parametrize("term", ["poly(x, 3)", "bs(x, df=6)", "x + I(x**2)", "x * g"])
def test_remoteness_is_that_of_the_variables_and_not_of_their_basis(term):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x": rng.normal(size=120), "g": [*"abc"] * 40})
        data["y"] = rng.poisson(np.exp(1 + 0.4 * data["x"]))
        fit, plain = (dw.glm(f"y ~ {t}", data, "poisson", guard=True) for t in (term, "x"))
        assert (fit._state.screening.remote == plain._state.screening.remote).all()
        assert len(aside(fit)) <= 4


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian", "weibull"])
def test_a_positive_response_gives_every_level_the_same_say(family):
    rng, g = np.random.default_rng(0), np.arange(100) % 2
    y, X = rng.gamma(2, size=100), np.column_stack([1 - g, g])
    precision = np.where(g, 1e4, 1) if family == "inverse_gaussian" else None
    fit = dw.GLM(X, family).fit(y, guard=True)
    moved = dw.GLM(X, family, var_weights=precision).fit(y * 1e4**g, guard=True)
    assert np.allclose(moved.params - fit.params, [0, np.log(1e4)], atol=1e-6)
    assert "log scale" in str(fit.summary())


def test_overdispersed_counts_keep_their_level():
    rng, X = np.random.default_rng(0), design(200, k=2)
    counts = rng.poisson(rng.gamma(2, 4, (50, 200)))
    p = [dw.GLM(X, "poisson").fit(y, guard=True).pvalues.iloc[1] for y in counts]
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_simulation_repeats_the_procedure():
    X = design(60, k=2)
    X[:6, 1] += 9
    wrong, test = np.where(np.arange(60) < 6, 9, 0), dw.WaldTest(dw.GLM(X), "x1 = 0")
    options = {"contamination": 1, "outliers": lambda y, _: y + wrong, "progress": False}
    assert dw.simulate(test, [0, 0, 1], draws=30, **options).rate > 0.7
    run = dw.simulate(test, [0, 0, 1], draws=30, guard=True, **options)
    assert run.rate < 0.2

    y = X[:, 0] + np.random.default_rng(0).normal(size=60)
    fit = dw.GLM(X).fit(y, guard=True)
    options["outliers"] = y
    run = dw.simulate(dw.WaldTest(fit.model, "x1 = 0"), [0, 0, 1], draws=2, **options)
    assert np.allclose(run.pvalues, fit.pvalues["x1"])


def test_the_bootstrap_agrees_with_the_guards_reference():
    data = line(80)
    data.loc[:7, "x"] += 9
    fit = dw.glm("y ~ x + z", data, guard=True)
    null = f"x = {fit.params['x'] + fit.bse['x']}"
    drawn = fit.wald_test(null, "bootstrap", draws=59)
    assert abs(drawn.pvalue - fit.wald_test(null).pvalue) < 3 * drawn.mc_error


def test_it_says_what_it_left_out():
    assert "only responses were screened" in " ".join(
        str(dw.glm("y ~ g", line(), guard=True).summary()).split()
    )
    assert "Tau was lowered" in str(dw.glm("y ~ x + z", line(12), guard=True).summary())
    with pytest.warns(dw.ExactFitWarning):
        exact = dw.glm("y ~ x", line().eval("y = 2 * x"), guard=True)
    assert "exact" in str(exact.summary())
    with pytest.raises(ValueError, match="True or False"):
        dw.glm("y ~ x", line(), guard="no")


def test_a_guarded_fits_model_gives_the_papers_fit_by_default():
    X, y = problem("gamma")
    model = dw.GLM(X, "gamma")
    assert np.array_equal(model.fit(y, guard=True).model.fit(y).theta, model.fit(y).theta)


def test_two_samples_are_compared_by_welchs_test():
    a, b = line(12, seed=1), line(25, seed=2).eval("z = 3 * z + 1")
    welch = stats.ttest_ind(a["z"], b["z"], equal_var=False)
    result = dw.compare(*(dw.glm("z ~ 1", d, tau=0) for d in (a, b)), method="f")
    assert (result.pvalue, result.df_denom) == pytest.approx((welch.pvalue, welch.df))
    plain = [dw.glm("z ~ 1", d, tau=0) for d in (a, b)]
    drawn = dw.compare(*plain, method="bootstrap", draws=1999)
    assert abs(drawn.pvalue - welch.pvalue) < 3 * drawn.mc_error
    guarded = dw.compare(*(dw.glm("z ~ 1", d, tau=0, guard=True) for d in (a, b)))
    assert guarded.method == "satterthwaite"
    assert guarded.df_denom == pytest.approx(welch.df, rel=0.05)


@pytest.mark.parametrize("guard", [False, True])
def test_a_symbolic_model_with_no_covariates(guard):
    y, mean = sympy.symbols("y mean", positive=True)
    model = dw.SymbolicModel(-y / mean - sympy.log(mean), response=y, params=[mean])
    fit = model.fit([0.3, 0.7, 1.1, 1.6, 2.4, 3.2, 4.9, 500], guard=guard)
    assert 1.5 < fit.params["mean"] < 3 and list(fit.outliers().index) == [7]


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
def test_the_guards_scale_does_not_change_the_classical_aic(family):
    data = line(60).eval("y = exp(y)")
    plain, guarded = (dw.glm("y ~ x + g", data, family, 0, guard=g) for g in (False, True))
    assert guarded.aic == pytest.approx(plain.aic)


def test_a_path_says_where_tau_was_lowered_and_plots_the_guards_intervals():
    fit = dw.glm("y ~ x + z", line(15), guard=True)
    with pytest.warns(dw.DPDWarning, match=r"lowered tau from 1 to 0\.32\."):
        path = dw.tau_path(fit, [0, 1])
    band = path.plot("x").collections[0].get_paths()[0].vertices
    ends = [each.conf_int().loc["x"] for each in path.fits.values()]
    assert np.allclose(np.unique(band[:, 1]), np.unique(ends))


def test_a_comparison_of_a_mean_with_a_scale_is_noted():
    a, b = (line(60, seed).eval("y = exp(y)") for seed in (1, 2))
    gamma = dw.glm("y ~ x + g", a, "gamma")
    for family, noted in ("weibull", True), ("gamma", False):
        notes = dw.compare(gamma, dw.glm("y ~ x + g", b, family)).notes
        assert any("different meanings" in note for note in notes) == noted


def test_an_information_that_overflowed_can_be_whitened():
    assert np.isfinite(whitener(np.array([[np.nan, np.nan], [np.nan, 4.0]]))).all()


@pytest.mark.parametrize(
    ("family", "further"),
    [("negative_binomial", []), ("zero_inflated_poisson", ["zero ~ z"])],
)
def test_a_vanished_parameter_leaves_the_poissons_errors(family, further):
    data = line(120)
    data["y"] = 1 + np.random.default_rng(0).binomial(9, special.expit(data["x"] / 4 - 1))
    with pytest.warns(dw.DPDWarning, match="goes to 0"):
        fit = dw.glm(["y ~ x", *further], data, family, guard=True)
    assert len(fit.warnings) == 1
    plain = dw.glm("y ~ x", data, "poisson", guard=True)
    assert np.allclose(fit.bse[:2], plain.bse, rtol=0.03)
    assert fit.tidy()[2:].isna().all(axis=None) and "nan" not in str(fit.summary())
    assert list(fit.wald_test_terms().index) == ["Intercept", "x"]


def test_the_summary_counts_doubtful_rows():
    data = line()
    data.loc[0, ["x", "y", "g"]] = [6, 8.6, "a"]
    assert "widened the standard errors" in " ".join(
        str(dw.glm("y ~ x + g", data, guard=True).summary()).split()
    )


@pytest.mark.parametrize("family", ["gamma", "weibull", "inverse_gaussian"])
def test_the_only_row_of_a_level_is_kept(family):
    rng = np.random.default_rng(0)
    x = rng.normal(size=120)
    y, g = rng.gamma(3, np.exp(1 + 0.4 * x) / 3), [*"ab" * 59, *"ac"]
    with pytest.warns(dw.DPDWarning, match="rests partly on a single row"):
        fit = dw.glm("y ~ x + g", {"x": x, "y": y, "g": g}, family, guard=True)
    assert fit.converged and 119 not in fit.outliers().index
    assert 0.5 < fit.fittedvalues[119] / y[119] < 2


@pytest.mark.parametrize("levels", [2, 30])
def test_a_level_is_not_left_without_rows(levels):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=300), np.append(np.arange(298) % levels, [levels] * 2)
    y = rng.gamma(3, np.exp(1 + 0.4 * x) / 3)
    x[-30:] = rng.normal(8, 0.1, 30)
    fit = dw.glm("y ~ x + C(g)", {"x": x, "y": y, "g": g}, "gamma", guard=True)
    assert set(range(270, 300)) - set(fit.outliers().index) == {298, 299}
    assert abs(fit.params["x"] - 0.4) < 0.1 and abs(fit.params).max() < 5
    assert "kept rows 298, 299" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("seed", range(8))
def test_small_levels_of_a_zero_inflated_count_leave_the_slope_alone(seed):
    rng, g = np.random.default_rng(seed), [*np.arange(200) % 5, 5, 6, 7, 7]
    x = rng.normal(size=204)
    y = rng.poisson(np.exp(1 + 0.4 * x)) * (rng.random(204) > 0.3)
    y[-4:] = 0, 40, 0, 35
    with pytest.warns(dw.DPDWarning, match=r"C\(g\)\[T.[56]\]"):
        fit = dw.glm("y ~ x + C(g)", {"y": y, "x": x, "g": g}, "zip", guard=True)
    assert abs(fit.params["x"] - 0.4) < 0.15
