"""A large factor kept as codes gives the results of its dense indicators."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import dpdwald as dw
from dpdwald.base import coded
from dpdwald.core.protocol import Densities

LEVELS = 16


def frame(n=480, levels=LEVELS, seed=0):
    rng = np.random.default_rng(seed)
    g, x, u = np.arange(n) % levels, rng.normal(size=n), rng.normal(size=n)
    mu = np.exp(1.5 + 0.4 * x + 0.4 * rng.normal(size=levels)[g])
    wrong = np.where(rng.random(n) < 0.05, 15, 1)
    return pd.DataFrame(
        {
            "count": rng.poisson(mu) * wrong,
            "visits": rng.poisson(rng.gamma(4, mu / 4)) * (rng.random(n) > 0.2),
            "y": rng.gamma(8, mu / 8) * wrong,
            "flag": rng.random(n) < mu / (mu + 4),
            "g": pd.Categorical(g),
            "h": pd.Categorical(rng.integers(3, size=n)),
            "region": pd.Categorical(g // 4),
            "size": rng.normal(size=levels)[g],
            "x": x,
            "u": u,
            "m": rng.integers(1, 4, size=n),
            "ward": rng.integers(60, size=n),
        }
    )


@pytest.fixture
def both(monkeypatch):
    """Fit with codes and with indicators, whatever the size of the factor."""

    def fit(*args, **options):
        fits = []
        for threshold in (np.inf, 0):
            monkeypatch.setattr(coded, "FEW_PRODUCTS", threshold)
            monkeypatch.setattr(coded, "MANY_LEVELS", np.inf)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", dw.DPDWarning)
                fits.append(dw.glm(*args, **options))
        assert [bool(len(f.model.pattern.levels)) for f in fits] == [False, True]
        return fits[::-1]

    return fit


CASES = [
    ("count ~ x + g + u", "poisson", {}),
    ("count ~ g", "poisson", {"tau": 0.5, "exposure": "m"}),
    ("count ~ 0 + g + x + h", "poisson", {"clusters": "ward", "freq_weights": "m"}),
    ("count ~ x + C(g, contr.sum)", "poisson", {"link": "sqrt"}),
    ("count ~ x + C(g, contr.treatment(5))", "poisson", {"tau": "auto"}),
    ("count ~ size + x + g", "poisson", {"cov_type": "sandwich"}),
    ("count ~ region + g + x", "poisson", {}),
    ("y ~ x + g + size", "gamma", {"clusters": "ward"}),
    ("y ~ x * g", "lognormal", {"var_weights": "m"}),
    ("y ~ x + g", "gaussian", {"link": "log", "cov_type": "sandwich"}),
    (["y ~ x + g", "dispersion ~ u"], "weibull", {"design_weights": "robust"}),
    ("flag ~ x + g", "binomial", {"link": "probit"}),
    (["visits ~ x + g", "zero ~ u"], "zero_inflated_negative_binomial", {}),
]


@pytest.mark.parametrize(("formula", "family", "options"), CASES)
def test_codes_give_the_dense_fit(both, formula, family, options):
    data = frame()
    fit, dense = both(formula, data, family, **options)
    fit = pickle.loads(pickle.dumps(fit))
    assert fit.converged and list(map(str, fit.warnings)) == list(map(str, dense.warnings))
    assert_array_equal(fit.model.X, dense.model.X)
    ones = fit.model.design.tally(lambda X: X == 1, data["m"].to_numpy(float))
    assert_array_equal(ones, data["m"].to_numpy() @ (dense.model.X == 1))
    assert_allclose(fit.theta, dense.theta, rtol=1e-6, atol=1e-8)
    assert_allclose(fit.cov_params(), dense.cov_params(), rtol=1e-5, atol=1e-9)
    assert_allclose(fit.wald_test_terms(), dense.wald_test_terms(), rtol=1e-4, atol=1e-12)
    new = {"new": data[:7], "interval": "confidence"}
    assert_allclose(fit.predict(**new), dense.predict(**new), rtol=1e-6)


def test_maximum_likelihood_is_that_of_statsmodels():
    data = frame(1500, 70)
    fit = dw.glm("count ~ g + x", data, "poisson", 0, cov_type="sandwich")
    peer = smf.poisson("count ~ g + x", data).fit(disp=0, cov_type="HC0")
    assert len(fit.model.pattern.levels) == 70
    assert_allclose(fit.params, peer.params, atol=1e-8)
    assert_allclose(fit.bse, peer.bse, rtol=1e-6)


def test_the_bootstrap_and_robust_weights_keep_their_numbers(both):
    fits = both("count ~ x + u + g", frame(), "poisson")
    tests = [fit.wald_test("u = 0", "bootstrap", draws=19) for fit in fits]
    assert tests[0].pvalue == tests[1].pvalue
    fits = both("count ~ x + g + u", frame(2500), "poisson", design_weights="robust")
    assert_allclose(*(fit.model.design_weights for fit in fits), rtol=1e-12)


@pytest.mark.parametrize("empty", [[0], [3, 9]])
def test_levels_with_only_zeros_are_named(both, empty):
    data = frame()
    data.loc[data["g"].isin(empty), "count"] = 0
    fit, dense = both("count ~ x + g", data, "poisson")
    assert isinstance(fit.warnings[0], dw.SeparationWarning)
    assert str(fit.warnings[0]) == str(dense.warnings[0])
    assert_allclose(fit.tidy(), dense.tidy(), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_no_level_has_a_lower_minimum(both, seed):
    data, rng = frame(160, seed=seed), np.random.default_rng(seed)
    data.loc[(data["g"].cat.codes < 6) & (rng.random(160) < 0.5), "count"] += 40
    fit, dense = both("count ~ x + g", data, "poisson", 0.5)
    assert fit.objective <= dense.objective + 1e-10


def test_a_level_is_decided_on_all_its_rows():
    # Each level's groups are so nearly equal that a sample would often pick the wrong one.
    rng, g = np.random.default_rng(0), np.arange(30_000) % 30
    x = rng.normal(size=len(g))
    y = x + rng.normal(size=len(g)) + 12 * (g < 10) * (np.arange(len(g)) < 13_800)
    fit = dw.glm("y ~ x + 0 + C(g)", {"y": y, "x": x, "g": g}, tau=0.5)
    assert fit.converged and abs(fit.params.drop("x")).max() < 0.3


def test_wild_weights_are_rebased(both):
    data = frame()
    data["count"] = np.round(np.exp(10 + 5 * data["x"]))
    fit, dense = both("count ~ x + u + g", data, "poisson", 0)
    psi = np.diag(np.arange(1.0, LEVELS + 3))
    rebased = fit.model.rebased(psi)
    assert_allclose(rebased.at(rebased.locate(fit.theta)[None]).mean()[0], fit.fittedvalues)
    assert_allclose(fit.bse, dense.bse, rtol=1e-6)


@pytest.mark.parametrize(("formula", "family", "options"), CASES[-4:])
def test_traces_are_those_of_the_protocol(both, formula, family, options):
    for fit in both(formula, frame(), family, 0, **options):
        rows = fit.model.at(fit.model.locate(fit.theta) * np.array([[1], [1.1]]))
        half = np.random.default_rng(0).normal(size=(len(fit.theta),) * 2)
        arguments = rows.moments(0.3).outer, half @ half.T
        assert_allclose(rows.traces(*arguments), Densities.traces(rows, *arguments))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])
def test_a_matrix_is_searched_for_its_factor(form):
    data = frame(1500, 70)
    expected = dw.glm("count ~ x + h + g", data, "poisson")
    X = expected.model.X
    fit = dw.GLM(form(X), "poisson").fit(data["count"])
    assert len(fit.model.pattern.levels) == 70
    assert_allclose(fit.tidy(), expected.tidy(), rtol=1e-6, atol=1e-12)
    for rows in (slice(5), slice(None)):
        assert_allclose(fit.predict(form(X[rows])), expected.fittedvalues[rows], rtol=1e-7)


def test_faults_of_a_coded_design_are_named():
    data = frame(1500, 70)
    X = dw.glm("count ~ x + u + g", data, "poisson", 0).model.X.copy()
    with pytest.raises(ValueError, match="Without its rows of weight 0.*x7 is 0"):
        dw.GLM(X, freq_weights=1 - X[:, 7])
    X[:, 2] = X[:, 1] + X[:, 9]
    with pytest.raises(ValueError, match="x9 is a combination of x1 and x2|x1, x2"):
        dw.GLM(sparse.csr_array(X))
    X[4, 2] = np.nan
    with pytest.raises(ValueError, match="x2 must be finite.*row 4"):
        dw.GLM(sparse.csr_array(X))
    with pytest.warns(dw.DPDWarning, match="Aliased"):
        fit = dw.glm("count ~ size + x + g", data, "poisson", 0)
    with pytest.raises(ValueError, match="not estimable"):
        fit.predict(data.assign(size=0.0))


def test_the_indicators_are_never_built():
    data = frame(60_000, 400)
    tracemalloc.start()
    fit = dw.glm("count ~ x + g", data, "poisson", clusters="ward")
    fit.predict(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.converged and peak < 60_000 * 400 * 8 / 3


def test_small_levels_of_a_small_table_each_find_their_best_minimum():
    rng, g = np.random.default_rng(1), np.arange(60).repeat(5)
    effects, x = rng.normal(size=60) / 2, rng.normal(size=300)
    y = rng.poisson(np.exp(3 + 0.4 * x + effects[g]))
    data = {"y": np.where(rng.random(300) < 0.1, 10 * y, y), "x": x, "g": g}
    truth = [3 + effects[0], 0.4, *(effects[1:] - effects[0])]
    with warnings.catch_warnings(action="ignore", category=dw.DPDWarning):
        fit, near = (
            dw.glm("y ~ x + C(g)", data, "poisson", start=s) for s in (None, truth)
        )
    assert fit.objective < near.objective + 1e-9
