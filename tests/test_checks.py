"""fit.checks(): each fault is found and named, and clean data pass."""

import warnings

import numpy as np
import pandas as pd
import pytest
from problems import FAMILIES, design, model_of, problem, truth

import dpdwald as dw


def fitted(*arguments, **options):
    """The failed checks' advice, and the text of the one warning, if there was one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = dw.glm(*arguments, **options).checks()
    assert len(caught) <= 1 and table["passed"].dtype == bool
    assert ((table["advice"] == "") == table["passed"]).all()
    return table["advice"][~table["passed"]], "".join(str(w.message) for w in caught)


def frame(n, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"xze"]), rng


@pytest.mark.parametrize(
    ("name", "formula"),
    [("starsCYG", "`log.light` ~ `log.Te`"), ("hbk", "Y ~ X1 + X2 + X3")],
)
def test_the_classic_cases_of_masking(name, formula):
    failed, warning = fitted(formula, dw.datasets.load(name))
    assert "leverage" in failed and "guard=True" in warning
    failed, warning = fitted(formula, dw.datasets.load(name), guard=True)
    assert failed.empty and not warning


@pytest.mark.parametrize("family", FAMILIES)
def test_clean_data_pass_and_bad_leverage_does_not(family):
    for seed in range(5):
        X, y = problem(family, 200, outliers=0, seed=seed)
        assert model_of(family, X).fit(y).checks()["passed"].all()
        X[:20, 1] += 8
        fit = model_of(family, X).fit(y)
        unharmed = (abs(fit.params - truth(family)[:3]) < 3 * fit.bse).all()
        assert unharmed or "guard=True" in str(fit.warnings)


@pytest.mark.parametrize("family", FAMILIES)
def test_wrong_responses_that_the_fit_resists_give_no_warning(family):
    X, y = problem(family, 300, outliers=0.1)
    assert not model_of(family, X).fit(y).warnings


def test_a_few_wild_rows_among_very_many():
    X = design(30_000)
    y = dw.GLM(X, "binomial").sample(truth("binomial"), rng=0)
    X[:60, 1] += 30
    with pytest.warns(dw.DPDWarning, match="covariates are extreme"):
        dw.GLM(X, "binomial").fit(y, tau=0)


@pytest.mark.parametrize("weights", [None, "robust"])
def test_rejected_rows_that_the_covariance_still_counts(weights):
    data, _ = frame(200)
    data["y"] = 3 * data["x"] + data["e"]
    data.loc[:19, "x"] += 6
    _, warning = fitted("y ~ x + z", data, design_weights=weights)
    assert "still count" in warning
    assert not fitted("y ~ x + z", data, design_weights=weights, cov_type="sandwich")[1]


def test_overdispersion_is_not_blamed_on_the_covariates():
    data, rng = frame(300)
    data["y"] = rng.poisson(rng.gamma(3, np.exp(1.5 + 0.3 * data["x"]) / 3))
    failed, warning = fitted("y ~ x + z", data, "poisson")
    assert "leverage" not in failed and "negative_binomial" in warning
    failed, warning = fitted("y ~ x + z", data, "poisson", guard=True)
    assert "prediction intervals" in failed["spread"] and not warning
    assert fitted("y ~ x + z", data, "negative_binomial")[0].empty


def test_unequal_variances():
    data, _ = frame(300)
    data["y"] = data["x"] + data["e"] * np.exp(0.8 * data["x"])
    assert "dispersion ~" in fitted("y ~ x + z", data)[0]["spread"]
    assert fitted(["y ~ x + z", "dispersion ~ x"], data)[0].empty


@pytest.mark.parametrize(("share", "level"), [(0.6, 2), (0.6, 1), (0.25, 0.7)])
def test_structural_zeros(share, level):
    data, rng = frame(400)
    data["y"] = rng.poisson(np.exp(level + 0.5 * data["x"])) * (rng.random(400) > share)
    assert "zero_inflated_poisson" in fitted("y ~ x", data, "poisson")[1]
    assert fitted("y ~ x", data, "zero_inflated_poisson")[0].empty


def test_two_populations():
    data, _ = frame(200)
    x = np.linspace(-2, 2, 200)
    data = data.assign(x=x, y=np.where(np.arange(200) % 2, x, -x) + data["e"] / 5)
    failed, warning = fitted("y ~ x", data, tau=0.8)
    assert {"competing_minimum", "rejected_rows"} <= set(failed.index)
    assert "fit.minima" in warning


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize(("level", "name"), [("a", "reference of g"), ("c", "g[T.c]")])
def test_a_level_that_lost_most_of_its_rows(level, name, guard):
    data, _ = frame(120)
    data = data.assign(g=np.repeat([*"abcd"], 30), y=data["x"] + data["e"])
    rows = data.index[data["g"] == level][:18]
    data.loc[rows, "y"] += 15 * np.arange(1, 19)
    assert f"{name} (18 of 30)" in fitted("y ~ x + g", data, guard=guard)[0]["levels"]


def test_noise_in_a_small_factorial():
    plots = np.array([[0, 1, 1], [1, 1, 0], [0, 0, 0], [1, 0, 1]])
    data = pd.DataFrame(np.vstack([plots, 1 - plots] * 3), columns=[*"NPK"])
    data["block"], collapses = np.arange(24) // 4, 0
    for y in np.random.default_rng(0).normal(size=(25, 24)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dw.DPDWarning)
            fit = dw.glm("y ~ C(block) + N + P + K", data.assign(y=y))
        passed = fit.checks()["passed"]
        assert not passed["sample_size"]
        if fit.dispersion < 0.1:
            collapses += 1
            assert fit.warnings and not passed["dispersion"]
    assert collapses


def test_few_clusters():
    data, _ = frame(200)
    failed, warning = fitted("e ~ x", data, clusters=np.arange(200) % 12)
    assert "12 clusters" in failed["sample_size"] and not warning


def test_rare_events_are_not_called_errors():
    X = design(100_000, k=2)
    model = dw.GLM(X, "binomial")
    fit = model.fit(model.sample([-7.5, 0.3], rng=0))
    assert fit.checks()["passed"].all() and "not errors" in " ".join(
        str(fit.summary()).split()
    )
    with pytest.warns(dw.DPDWarning, match="not errors"):
        assert "not errors" in fit.outliers().attrs["notes"][0]


def test_a_fit_with_no_inference_has_only_its_convergence_checked():
    failed, warning = fitted("y ~ x", frame(30)[0].eval("y = 2 * x"))
    assert list(failed.index) == ["convergence"] and "Exact fit" in warning


def test_the_guard_does_not_take_overdispersion_for_rejected_rows():
    fit = dw.glm("Days ~ Eth + Sex", dw.datasets.load("quine"), "poisson", guard=True)
    passed = fit.checks()["passed"]
    assert passed["rejected_rows"] and not passed["spread"]


@pytest.mark.parametrize("n", [600, 100_000])
def test_a_table_of_frequencies_is_judged_like_its_observations(n):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x": rng.integers(0, 3, n)})
        for frailty, passes in (1, True), (rng.gamma(1, size=n), False):
            data["y"] = rng.poisson(np.exp(0.4 * data["x"]) * frailty)
            table = data.value_counts().reset_index()
            failed, _ = fitted("y ~ x", table, "poisson", freq_weights="count")
            assert failed.empty == passes
