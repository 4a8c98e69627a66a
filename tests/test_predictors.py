"""Fits with several linear predictors or known precisions, and the families for them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.othermod.betareg import BetaModel

import dpdwald as dw
from benchmarks.reliability import examine
from dpdwald.solver.multistart import Search
from dpdwald.solver.search import find_best
from tests.problems import MODELLED, design, modelled

ZIP, ZINB = "zero_inflated_poisson", "zero_inflated_negative_binomial"
NEW = [ZIP, ZINB, "beta", "lognormal", "weibull"]


def polished(peer, start):
    """statsmodels' estimate, from its own start and then by Newton's method."""
    with warnings.catch_warnings(action="ignore"):
        rough = peer.fit(start, method="bfgs", maxiter=500, disp=False)
        return optimize.root(peer.score, rough.params, tol=1e-13).x


@pytest.mark.parametrize("family", [ZIP, ZINB])
@pytest.mark.parametrize("columns", [1, 2], ids=["constant", "modelled"])
def test_zero_inflation_at_tau_zero_is_statsmodels(family, columns):
    model, theta = modelled(family, 400)
    X, y = model.X, model.sample(theta, rng=0)
    predictors = {"zero": X[:, :2]} if columns == 2 else None
    fit = dw.GLM(X, family, predictors=predictors).fit(y, 0)
    kind = sm.ZeroInflatedPoisson if family == ZIP else sm.ZeroInflatedNegativeBinomialP
    peer = kind(y, X, X[:, :columns])
    theirs = polished(peer, [0.0] * columns + [1, 0, 0] + [0.5] * (family == ZINB))
    zero, beta, phi = np.split(theirs, [columns, columns + 3])
    rest = [*zero, *phi] if columns == 2 else [*phi, *special.expit(zero)]
    assert_allclose(fit.theta, [*beta, *rest], rtol=1e-5)
    assert_allclose(fit.objective, -peer.loglike(theirs) / 400, rtol=1e-10)
    assert_allclose(fit.fittedvalues, peer.predict(theirs), rtol=1e-5)


def test_beta_at_tau_zero_is_statsmodels():
    model, theta = modelled("beta", 200)
    y = model.sample(theta, rng=0)
    fit, peer = model.fit(y, 0), BetaModel(y, model.X, model.X[:, :2])
    theirs = polished(peer, None)
    assert_allclose(fit.theta, theirs * [1, 1, 1, -1, -1], rtol=1e-7)
    expected = -peer.hessian(theirs, observed=False)
    assert_allclose(fit.bse, np.sqrt(np.linalg.inv(expected).diagonal()), rtol=1e-6)


def test_one_group_at_tau_zero_is_scipys_fit():
    y, ones = stats.weibull_min.rvs(1.7, scale=5, size=80, random_state=0), np.ones((80, 1))
    shape, _, scale = stats.weibull_min.fit(y, floc=0)
    assert_allclose(
        dw.GLM(ones, "weibull").fit(y, 0).theta, [np.log(scale), 1 / shape], 1e-4
    )
    fit = dw.GLM(ones, "lognormal").fit(y, 0)
    assert_allclose(fit.theta, [np.log(y).mean(), np.log(y).var()], 1e-8)


@pytest.mark.parametrize("family", MODELLED)
def test_sigma_is_the_spread_of_the_estimator(family):
    (model, theta), n, draws, tau = modelled(family, 1000), 1000, 150, 0.4
    y = model.sample(theta, size=draws, rng=0)
    found = find_best(Search(tau), model, y, model.locate(theta))
    assert found.admissible.all()
    root = np.linalg.cholesky(model.asymptotics(theta, tau).sigma / n)
    errors = np.linalg.solve(root, (model.chart.theta(found.z) - theta).T)
    # Three standard errors: of each variance, and of their mean.
    variances = np.square(errors).mean(axis=1)
    assert abs(variances - 1).max() < 3 * np.sqrt(2 / draws)
    assert abs(variances.mean() - 1) < 3 * np.sqrt(2 / errors.size)


@pytest.mark.parametrize("family", MODELLED)
def test_the_search_resists_outliers_and_predicts_the_mean(family):
    model, theta = modelled(family, 300)
    y = model.sample(theta, rng=1)
    y[:30] = 1 - 1e-6 if family == "beta" else 10 * abs(y[:30]) + 400
    fit = model.fit(y, 0.4)
    assert_allclose(fit.theta, model.fit(y, 0.4, start=theta).theta, rtol=1e-6)
    assert set(range(30)) <= set(fit.outliers().index) and fit.converged
    assert fit.dispersion is None or family == ZIP
    draws = model.sample(fit.theta, size=2000, rng=0)
    scores = (draws.mean(axis=0) - fit.fittedvalues) / stats.sem(draws)
    assert abs(scores.mean()) < 0.2 and scores.std() < 1.2
    table = fit.predict(interval="prediction", alpha=0.1)
    inside = (draws >= table["lower"].to_numpy()) & (draws <= table["upper"].to_numpy())
    assert 0.89 < inside.mean() < (0.99 if model.discrete else 0.93)
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)


@pytest.mark.parametrize("family", ["gaussian", "gamma", "negative_binomial", "beta", ZINB])
def test_a_design_of_ones_is_a_constant(family):
    model, theta = modelled(family, 300)
    y, names = model.sample(theta, rng=0), model.family.parameters
    constant = dw.GLM(model.X, family).fit(y)
    fit = dw.GLM(model.X, family, predictors=dict.fromkeys(names, np.ones(300))).fit(y)
    links = [np.log(constant.theta[3]), *special.logit(constant.theta[4:])]
    assert_allclose(fit.theta, [*constant.params, *links], rtol=1e-6)
    assert_allclose(fit.bse[:3], constant.bse, rtol=1e-6)
    assert (fit.model.ncoef, fit.model.mean_rank(fit.theta)) == (3 + len(names), 3)


@pytest.mark.parametrize("family", ["lognormal", "weibull", "gamma", "inverse_gaussian"])
def test_the_guard_scale_gives_every_mean_the_same_say(family):
    model = dw.GLM(design(60), family).on_guard_scale()
    assert model.response_scale == "log" and not model.caveats(np.array([0, 0, 0, 9.0]), 1)
    y = model.sample([1, 0.4, -0.3, 0.1], rng=0)
    fit, scaled = model.fit(y, 0.5), model.fit(1e6 * y, 0.5)
    assert_allclose(scaled.objective, fit.objective, rtol=1e-9)
    if family == "lognormal":
        assert_allclose(fit.theta, dw.GLM(model.X).fit(np.log(y), 0.5).theta, rtol=1e-8)


@pytest.mark.parametrize("tau", [0, 0.3])
@pytest.mark.parametrize("columns", [0, 2], ids=["constant", "modelled"])
@pytest.mark.parametrize(
    ("family", "shape", "simpler"),
    [(ZIP, None, "poisson"), (ZINB, None, "poisson"), (ZINB, 8, "negative_binomial")],
)
def test_a_zero_share_of_0_says_what_suffices(family, shape, simpler, columns, tau):
    X, rng = design(150), np.random.default_rng(0)
    y = 1 + (
        rng.binomial(8, 0.5, 150) if shape is None else rng.poisson(rng.gamma(4, 3, 150))
    )
    model = dw.GLM(X, family, predictors={"zero": X[:, :columns]} if columns else None)
    with pytest.warns(dw.DPDWarning, match=f"zero share.*family='{simpler}' suffices"):
        fit = model.fit(y, tau)
    plain = dw.GLM(X, simpler).fit(y, tau)
    assert fit.converged and (abs(fit.params[:3] - plain.params) < 1e-3 * plain.bse).all()


@pytest.mark.filterwarnings("ignore:The zero share goes to 0")
def test_a_long_step_towards_no_zeros_keeps_the_standard_errors():
    model = dw.GLM(design(60), ZIP)
    for y in model.sample([-1, 0.4, -0.3, 1e-9], size=8, rng=0):
        assert np.isfinite(model.fit(y, 0).bse).all()


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian", "lognormal", "weibull"])
def test_responses_that_are_all_1_are_an_exact_fit(family):
    with pytest.warns(dw.ExactFitWarning):
        dw.GLM(design(40, 2), family).fit(np.ones(40))


def test_a_level_with_no_excess_zeros_has_no_finite_estimate():
    group, rng = np.arange(200) % 2, np.random.default_rng(0)
    y = (1 + rng.poisson(4, 200)) * (rng.random(200) > 0.4 * (1 - group))
    X = pd.DataFrame({"Intercept": 1.0, "group": group})
    with pytest.warns(dw.SeparationWarning, match="estimate for zero~group\\."):
        dw.GLM(X, ZIP, predictors={"zero": X}).fit(y)


@pytest.mark.parametrize(("value", "remedy"), [(0, "binomial"), (1, "inward"), (35, "100")])
def test_a_beta_response_at_or_beyond_an_end_is_refused(value, remedy):
    with pytest.raises(ValueError, match=f"strictly between.*in row 2.*{remedy}"):
        dw.GLM(np.ones((4, 1)), "beta").fit([0.2, 0.3, value, 0.6])


@pytest.mark.parametrize(
    ("family", "theta", "bound"),
    [("weibull", [0, 1, 2.0], 0.5), ("beta", [0, np.log(9), 0.3], 0.25)],
)
def test_a_pole_bounds_tau_on_the_raw_scale_only(family, theta, bound):
    model = dw.GLM(np.column_stack([np.ones(4), [0, 0, 1, 1]]), family)
    with pytest.raises(dw.UndefinedError, match=f"tau < {bound}"):
        model.asymptotics(theta, 1.001 * bound)
    assert np.isfinite(model.asymptotics(theta, 0.999 * bound).sigma).all()
    assert np.isfinite(model.on_guard_scale().asymptotics(theta, 1).sigma).all()
    assert "unbounded" in model.caveats(np.array(theta), 0.1)[0]


def test_a_dispersion_that_collapses_in_a_few_rows_is_named():
    X = design(60, seed=14)
    model = dw.GLM(X, predictors={"dispersion": X[:, :2]})
    with warnings.catch_warnings(action="ignore", category=dw.DPDWarning):
        fit = model.fit(model.sample([2, 0.4, -0.3, -1, 2.4], rng=14), 0.8)
    assert not fit.converged and "collapses" in " ".join(map(str, fit.warnings))


@pytest.mark.parametrize("formulas", [["y ~ x"], ["y ~ x", "dispersion ~ z"]])
@pytest.mark.parametrize(
    "family, tau, response, words",
    [
        ("gaussian", 0.2, lambda d: d["e"].where(d.index >= 45, 0), "heavy ties: 45 of"),
        ("gamma", 0.5, lambda d: stats.gamma.ppf(special.ndtr(d["e"]), 0.15), "diverges"),
        ("gaussian", 0.3, lambda d: d["e"].where(d.index >= 90, 2 * d["x"]), "Exact fit"),
    ],
)
def test_a_formula_for_the_dispersion_keeps_the_diagnosis(
    formulas, family, tau, response, words
):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 3)), columns=[*"xze"])
    with pytest.warns(dw.DPDWarning):
        fit = dw.glm(formulas, data.assign(y=response), family, tau)
    assert sum(words in str(warning) for warning in fit.warnings) == 1
    if words == "Exact fit":
        assert len(fit.minima) == 1
        assert fit.tidy()["estimate"].dropna().index.tolist() == ["Intercept", "x"]


@pytest.mark.parametrize("null", ["zero = 1.5", "zero = -0.1", "2 * zero = 3"])
def test_a_zero_share_outside_0_to_1_cannot_be_tested(null):
    model = dw.GLM(np.ones((200, 1)), ZIP)
    fit = model.fit(model.sample([1.5, 0.3], rng=0))
    assert fit.wald_test("2 * zero = 1.9").pvalue < 0.001
    with pytest.raises(ValueError, match="is a probability"):
        fit.wald_test(null)


@pytest.mark.parametrize("family", ["gaussian", "gamma", "lognormal", "weibull", "beta"])
@pytest.mark.parametrize("tau, size", [(0, 50), (0.3, 50), (0, 1)])
def test_a_level_with_no_spread_has_no_estimate_of_its_dispersion(family, tau, size):
    y = np.append(np.random.default_rng(0).beta(4, 5, 100), np.full(size, 0.5))
    data = {"y": y, "g": np.repeat([*"abc"], [50, 50, size])}
    with pytest.warns(dw.ConvergenceWarning, match="dispersion (goes|collapses)") as caught:
        fit = dw.glm(["y ~ g", "dispersion ~ g"], data, family, tau)
    blank, held = fit.tidy()["estimate"].isna(), "is held" in str(caught[0].message)
    assert blank[blank].index.tolist() == ([] if held else ["dispersion~g[T.c]"])
    assert not (held and tau == 0) and abs(fit.tidy()["estimate"]).max() < 20


def test_a_descent_goes_to_the_end_of_a_flat_valley():
    outcome = examine(100_202)  # dispersion and structural zeros explain the same rows
    assert not (outcome["crashed"] or outcome["warned"] or outcome["silently unconverged"])


def test_a_likelier_separation_beats_a_vanished_zero_share():
    rng = np.random.default_rng(95)
    g = rng.choice([*"abc"], 150)
    data = {"g": g, "y": rng.poisson(5, 150) * (rng.random(150) > 0.3) * (g != "c")}
    with pytest.warns(dw.SeparationWarning):
        nested, fit = (dw.glm(["y ~ g", "zero ~ g"], data, f, 0) for f in (ZIP, ZINB))
    assert not fit.converged and fit.objective < nested.objective + 1e-6


def test_var_weights_are_weighted_least_squares_at_tau_zero():
    X, m = design(200), np.random.default_rng(0).integers(1, 400, 200)
    model = dw.GLM(X, var_weights=m)
    y = model.sample([1, 2, 3, 4.0], rng=0)
    fit, theirs = model.fit(y, 0), sm.WLS(y, X, m).fit()
    assert_allclose(fit.theta, [*theirs.params, theirs.ssr / 200], rtol=1e-8)
    assert_allclose(fit.conf_int(method="f"), theirs.conf_int(), rtol=1e-7)
    assert len(model.fit(y).outliers()) <= 1
    rows = model.on(X[:2], var_weights=[1, 25]).at(model.locate([1, 2, 3, 4.0])[None])
    assert_allclose(rows.variance(), [[4, 0.16]])


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        (
            "gaussian",
            {"weights": np.ones(9)},
            "var_weights=.*freq_weights=.*design_weights=",
        ),
        ("poisson", {"var_weights": 2}, "has none.*exposure="),
        ("binomial", {"var_weights": 2}, "has none.*trials="),
        ("gamma", {"var_weights": np.arange(9)}, "positive; found 0 in row 0"),
        ("poisson", {"predictors": {"zero": np.ones(9)}}, "no parameter 'zero'"),
        ("gamma", {"predictors": np.ones(9)}, "must be a dict"),
        ("gamma", {"predictors": {"dispersion": np.ones(8)}}, "dispersion has 8 rows"),
        (
            "gamma",
            {"predictors": {"dispersion": np.ones((9, 2))}},
            "dispersion~x1 is a comb",
        ),
        ("gamma", {"predictors": {"dispersion": np.full(9, np.nan)}}, "dispersion~x0 must"),
        ("gamma", {"predictors": {"dispersion": np.ones(9)}, "dispersion": 2}, "both"),
    ],
)
def test_bad_arguments_are_refused(family, options, words):
    with pytest.raises(ValueError, match=words):
        dw.GLM(design(9), family, **options)


@pytest.mark.parametrize(
    "convert",
    [lambda d: d.convert_dtypes(dtype_backend="pyarrow"), pl.from_pandas, pa.table],
)
def test_any_table_gives_the_same_fit_and_predictions(convert):
    table = pd.DataFrame(design(60), columns=["one", "a", "b"])
    y = np.exp(table["a"] + np.random.default_rng(0).normal(size=60) / 3).to_numpy()
    fit, expected = (
        dw.GLM(
            make(table[["one", "a"]]),
            "lognormal",
            predictors={"dispersion": make(table[["one", "b"]])},
        ).fit(y)
        for make in (convert, pd.DataFrame)
    )
    pd.testing.assert_series_equal(fit.params, expected.params)
    new = convert(table[["b", "a", "one"]].assign(note="text"))
    assert_allclose(fit.predict(new), expected.fittedvalues, rtol=1e-10)
    with pytest.raises(ValueError, match="predictors="):
        fit.predict(np.ones((2, 2)))
    with pytest.raises(ValueError, match="dates"):
        dw.GLM(convert(table.assign(day=pd.date_range("2024", periods=60))))


def test_the_covariate_table_has_each_column_once():
    X = design(30)
    model = dw.GLM(X[:, :2], predictors={"dispersion": X + [0, 5, 0]})
    assert_allclose(model.covariate_table(), X)


class Logistic(dw.Family):
    """A family with no variance function, and an identity link for its second parameter."""

    name, scale, links, mean_link = "logistic", "log", ("log",), "identity"
    parameters = {"centre": "identity"}

    def log_density(self, y, at):
        return stats.logistic.logpdf(y, at.further["centre"], np.exp(at.nu))

    def derivatives(self, y, at):
        s = np.exp(at.nu)
        t = (y - at.further["centre"]) / s
        pull, bend = np.tanh(t / 2), (1 - np.tanh(t / 2) ** 2) / 2
        cross = -(pull + t * bend) / s
        return dw.Derivatives(
            [t * pull - 1, pull / s], [[t * cross * s, cross], [cross, -bend / s**2]]
        )

    def moments(self, at, a):
        step = np.exp(at.nu) / 2
        y = at.further["centre"] + step * np.arange(-60, 61)[:, None, None]
        f, (u, du) = (
            step * np.exp((1 + a) * self.log_density(y, at)),
            self.derivatives(y, at),
        )
        outer = np.einsum("iybn,jybn,ybn->ijbn", u, u, f)
        slope = (1 + a) * outer + (f * du).sum(axis=2)
        return dw.Moments(f.sum(axis=0), (f * u).sum(axis=1), outer, slope)

    def law(self, at):
        return stats.logistic, {"loc": at.further["centre"], "scale": np.exp(at.nu)}

    def start_mean(self, y, trials):
        return abs(y - np.median(y, axis=1, keepdims=True))


def test_a_family_whose_first_parameter_is_not_its_mean():
    X = design(80, 2)
    model = dw.GLM(X, Logistic(), predictors={"centre": X})
    y = model.sample([0, 0.3, 2, 1], rng=0)
    fit = model.fit(y, 0)
    best = optimize.minimize(
        lambda t: -stats.logistic.logpdf(y, X @ t[2:], np.exp(X @ t[:2])).mean(),
        np.zeros(4),
        tol=1e-9,
    )
    assert_allclose(fit.theta, best.x, atol=1e-5)
    assert_allclose(fit.fittedvalues, X @ fit.theta[2:])
    assert (
        fit.dispersion is None and model.fit(np.append(1e4, y[1:])).outliers().index[0] == 0
    )


def test_tab_completion_shows_only_the_users_names():
    class Mine(dw.GLM):
        def extra(self):
            return self.leverage()

    shown = {name for name in dir(Mine(design(9))) if not name.startswith("_")}
    assert {"fit", "on", "sample", "asymptotics", "names", "X", "family", "extra"} <= shown
    assert len(shown) <= 20 and not {"thin", "starts", "chart", "designs"} & shown
