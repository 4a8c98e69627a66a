"""An estimate that ran to infinity is flagged and named; a finite one never is."""

import warnings

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import dpdwald as dw

GROUP = np.repeat([0, 1, 2], [40, 8, 8])
ONE, X, NOISE = np.ones(56), *np.random.default_rng(0).normal(size=(2, 56))
BELOW_ZERO = np.where(GROUP > 0, -1, 5) + NOISE / 2  # out of a log link's reach


def assert_flagged(model, y, terms, cause, *args, **options):
    with pytest.warns(dw.DPDWarning, match=rf"no finite estimate for {terms}\. .*{cause}"):
        fit = model.fit(y, *args, **options)
    assert not fit.converged
    return fit


def test_inverse_gaussian_is_flagged_just_when_its_estimate_runs_away():
    group, flagged = np.repeat([0, 1], [200, 20]), 0
    model = dw.GLM(np.column_stack([group**0, group]), "inverse_gaussian")
    for seed in range(30):
        y = np.random.default_rng(seed).wald(np.exp(4 + 1.5 * group), 30)
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(y)
        assert fit.converged == (abs(fit.theta[1]) < 8)
        if not fit.converged:
            assert_flagged(model, y, "x1", "cause is tau.*guard=True")
            flagged += 1
    assert flagged >= 5


@pytest.mark.parametrize("unit", [1, 1e30, 1e-30])
@pytest.mark.parametrize("tau", [0, 0.3])
@pytest.mark.parametrize(
    ("columns", "terms"),
    [
        ([ONE, GROUP == 1, GROUP == 2, 1e8 * X], "x1, x2"),
        ([GROUP == 0, GROUP == 1, GROUP == 2], "x1, x2"),
        ([ONE, GROUP == 0, X], "x0, x1"),
        ([ONE, GROUP > 0, X, X * (GROUP > 0)], "x1, x3"),
    ],
)
def test_a_mean_that_runs_to_zero_in_any_coding(columns, terms, tau, unit):
    model = dw.GLM(np.column_stack(columns), "gaussian", "log")
    fit = assert_flagged(model, unit * BELOW_ZERO, terms, "in the data", tau)
    with pytest.raises(dw.UndefinedError):
        fit.wald_test("x1 = 0")


def test_a_slope_has_no_estimate_once_every_mean_has_run_away():
    model = dw.GLM(np.column_stack([ONE, X]), "gaussian", "log")
    assert_flagged(model, NOISE / 4 - 1, "x0, x1", "in the data")


def test_a_level_that_lost_all_its_weight():
    model = dw.GLM(np.column_stack([ONE, GROUP == 2]))
    assert_flagged(model, NOISE, "x1", "start=", 0.5, start=[0, 50, 1])


@pytest.mark.parametrize(("family", "low"), [("poisson", 0), ("gaussian", -1)])
def test_a_rare_level_among_many_rows(family, low):
    rare = np.arange(20_000) < 8
    y = np.where(rare, low, np.random.default_rng(0).poisson(30, len(rare)))
    model = dw.GLM(np.column_stack([np.ones(len(rare)), rare]), family, "log")
    assert_flagged(model, y, "x1", "in the data", 1)


def test_a_saturating_curve_on_data_that_never_saturate():
    y, x = sp.symbols("y x", real=True)
    top, half, sd = sp.symbols("top half sd", positive=True)
    logpdf = -(((y - top * x / (half + x)) / sd) ** 2) / 2 - sp.log(sd * sp.sqrt(2 * sp.pi))
    dose = np.linspace(1, 10, 30)
    model = dw.SymbolicModel(logpdf, y, [top, half, sd], {x: dose})
    assert_flagged(model, dose**1.1 + 0.3 * NOISE[:30], "top, half", "in the data", 0)


def test_a_finite_minimum_is_preferred_to_a_lower_plateau():
    y = np.append(np.random.default_rng(1).gamma(20, 0.5, 60), 10.0 ** np.arange(2, 8))
    model = dw.GLM(np.column_stack([np.ones(66), y > 50]), "negative_binomial")
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(y.round(), 0.5)
    assert fit.converged and fit.theta[1] < np.log(1e7)


@pytest.mark.parametrize("tau", [0, 0.5])
@pytest.mark.parametrize(
    ("family", "link"),
    [("gamma", "log"), ("gamma", "inverse"), ("gamma", "identity"), ("poisson", "log")],
)
def test_levels_of_very_different_sizes_are_no_plateau(family, link, tau):
    means = np.where(GROUP > 0, 2e6, 20)
    y = np.random.default_rng(0).poisson(means * (1 + 0.2 * NOISE * (family == "gamma")))
    fit = dw.GLM(np.column_stack([ONE, GROUP > 0]), family, link).fit(y, tau)
    assert fit.converged and not fit.warnings
    assert_allclose(fit.fittedvalues, means, rtol=0.2)


def test_a_vanishing_dispersion_does_not_hold_up_the_coefficients():
    rng = np.random.default_rng(1)
    X = np.column_stack([np.ones(80), rng.normal(size=80)])
    y = rng.binomial(4, 0.3, 80)  # less spread than a Poisson's
    plain = dw.GLM(X, "poisson").fit(y)
    for shift in (-0.5, -0.3, -0.1, 0.1, 0.3, 0.5):
        start = [*(plain.theta + shift), 1e-6]
        with pytest.warns(dw.DPDWarning, match="suffices"):
            fit = dw.GLM(X, "negative_binomial").fit(y, start=start, max_iter=60)
        assert np.allclose(fit.params, plain.params, atol=1e-6)
