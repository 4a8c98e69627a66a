"""What must not change the answer. Hypothesis draws the examples, with a fixed seed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dpdwald as dw
from tests.problems import FAMILIES, model_of, problem

pytestmark = pytest.mark.filterwarnings("ignore::dpdwald.DPDWarning")
families = pytest.mark.parametrize("family", FAMILIES)
quick = settings(max_examples=8, derandomize=True, deadline=None, database=None)
seeds, taus = st.integers(0, 10**6), st.sampled_from([0, 0.1, 0.3, 0.5, 1])


def assert_same(fit, other):
    assert_allclose(other.params, fit.params, atol=1e-6 * fit.bse.max())
    assert_allclose(other.bse, fit.bse, rtol=1e-6)
    assert_allclose(other.objective, fit.objective, rtol=1e-9)


@families
@quick
@given(seeds, taus)
def test_reparametrising_the_design(family, seed, tau):
    (X, y), rng = problem(family, 50, seed=seed), np.random.default_rng(seed)
    A = (np.eye(3) + 0.4 * rng.normal(size=(3, 3))) * 10 ** rng.uniform(-6, 6, 3)
    fit, other = model_of(family, X).fit(y, tau), model_of(family, X @ A).fit(y, tau)
    assert_allclose(A @ other.params, fit.params, atol=1e-6 * fit.bse.max())
    expected = fit.wald_test("x1 = x2 = 0").statistic
    assert_allclose(other.wald_test(A[1:]).statistic, expected, rtol=1e-5)


@quick
@given(seeds, taus, st.floats(-12, 12), st.sampled_from([-1, 1]))
def test_affine_change_of_a_normal_response(seed, tau, exponent, sign):
    X, y = problem("gaussian", 50, seed=seed)
    a, b = sign * 10**exponent, np.array([1e3, -7, 2])
    fit, other = dw.GLM(X).fit(y, tau), dw.GLM(X).fit(a * (y + X @ b), tau)
    assert_allclose(other.params / a - b, fit.params, atol=1e-6)
    assert_allclose(other.dispersion, a**2 * fit.dispersion, rtol=1e-6)
    assert_allclose(other.robustness_weights, fit.robustness_weights, atol=1e-6)


@families
@quick
@given(seeds, taus)
def test_row_order(family, seed, tau):
    X, y = problem(family, 40, outliers=0.3, seed=seed)
    order = np.random.default_rng(seed).permutation(40)
    fit, other = (
        model_of(family, X).fit(y, tau),
        model_of(family, X[order]).fit(y[order], tau),
    )
    assert_same(fit, other)
    assert_allclose(other.minima["objective"], fit.minima["objective"], rtol=1e-9)


@families
@quick
@given(seeds, taus, st.sampled_from(["model", "sandwich"]))
def test_frequency_weights_are_repeated_rows(family, seed, tau, cov_type):
    X, y = problem(family, 50, seed=seed)
    counts = np.random.default_rng(seed).integers(0, 4, 50)
    fit = model_of(family, X).fit(y, tau, freq_weights=counts, cov_type=cov_type)
    other = model_of(family, X.repeat(counts, 0)).fit(
        y.repeat(counts), tau, cov_type=cov_type
    )
    assert fit.nobs == other.nobs
    assert_same(fit, other)


@quick
@given(seeds, taus, st.integers(2, 5))
def test_recombining_restrictions(seed, tau, rows):
    (X, y), rng = problem("poisson", seed=seed), np.random.default_rng(seed)
    fit, L = dw.GLM(X, "poisson").fit(y, tau), rng.normal(size=(2, 3))
    M = rng.normal(size=(rows, 2)) * 10 ** rng.uniform(-3, 3, (rows, 1))
    result = fit.wald_test(dw.Linear(M @ L, M @ [1, 2]))
    assert result.df == 2
    assert_allclose(result.statistic, fit.wald_test(dw.Linear(L, [1, 2])).statistic, 1e-6)


@families
@quick
@given(seeds, st.floats(-14, -3))
def test_continuity_at_tau_zero(family, seed, exponent):
    X, y = problem(family, outliers=0, seed=seed)
    model, tau = model_of(family, X), 10**exponent
    fit, near = model.fit(y, 0), model.fit(y, tau)
    assert (abs(near.params - fit.params) < (20 * tau + 1e-7) * fit.bse).all()
    assert_allclose(near.bse, fit.bse, rtol=20 * tau + 1e-7)
