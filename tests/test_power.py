"""Power, sample size and influence of any hypothesis, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dpdwald as dw
from tests.problems import FAMILIES, design, model_of, truth

X = design(12)


@pytest.mark.parametrize("family", FAMILIES)
def test_definitions(family):
    model, theta = model_of(family, X), truth(family)
    law, p = model.asymptotics(theta, 0.4), len(theta)
    inverse = np.linalg.inv(law.psi)
    assert_allclose(law.sigma, inverse @ law.omega @ inverse, rtol=1e-9, atol=1e-12)

    test = dw.WaldTest(model, dw.Nonlinear(lambda t: t[1] * t[2] + 0.12), 0.4, 0.1)
    H = np.array([0, -0.3, 0.4, 0])[:p]
    A, d, c = np.outer(H, H) / (H @ law.sigma @ H), np.ones(p), stats.chi2.isf(0.1, 1)
    t = 4 if family == "gaussian" else 9
    power = stats.ncx2.sf(c, 1, d @ A @ d)
    assert_allclose(test.contiguous_power(theta, d), power)
    assert_allclose(test.contiguous_power(theta, d_star=[H @ d]), power)

    IF = law.influence(t)
    assert_allclose(IF, sum(law.influence(t, i) for i in range(12)), atol=1e-12)
    assert_allclose(test.second_order_influence(theta, t), 2 * IF @ A @ IF)
    moved = d + 0.5 * IF
    spoilt = test.contaminated_power(theta, d, t, [0.5, 0, 1e-4, 2e-4])
    assert_allclose(spoilt[0], stats.ncx2.sf(c, 1, moved @ A @ moved))
    slope = spoilt[1:] @ [-1.5, 2, -0.5] / 1e-4
    assert_allclose(test.power_influence(theta, d, t), slope, rtol=1e-5)
    assert test.level_influence(theta, t) == 0


@pytest.mark.parametrize("family", FAMILIES)
def test_influence_is_the_effect_of_one_changed_response(family):
    model = model_of(family, X)
    y = model.sample(truth(family), size=1500, rng=0)
    many = model_of(family, np.tile(X, (1500, 1)))
    before = many.fit(y.ravel(), 0.3)
    law = model.asymptotics(before.theta, 0.3)
    t = y[:, 4].max()
    expected = (law.influence(t, 4) - law.influence(y[0, 4], 4)) / 1500
    y[0, 4] = t
    change = many.fit(y.ravel(), 0.3, start=before.theta).theta - before.theta
    assert np.linalg.norm(change - expected) < 0.06 * np.linalg.norm(expected)


def test_curves_broadcast():
    test, theta = dw.WaldTest(dw.GLM(X), "x1 = 0.4"), truth("gaussian")
    t = np.linspace(-3, 6, 7)
    one_by_one = [test.second_order_influence(theta, point, 2) for point in t]
    assert_allclose(test.second_order_influence(theta, t, 2), one_by_one)
    assert test.power_influence(theta, np.ones(4), t).shape == (7,)
    assert test.level_influence(theta, t).shape == (7,)
    assert test.contaminated_power(theta, 0, t, [[0.1], [1]]).shape == (2, 7)
    law, own = test.model.asymptotics(theta, 0.3), np.arange(12.0)
    assert_allclose(law.influence(own), sum(law.influence(i, i) for i in range(12)))
    assert law.influence(own, per_row=False).shape == (12, 4)


def test_fixed_alternative_uses_the_full_gradient():
    test = dw.WaldTest(dw.GLM([[1, -1], [1, 1]]), "x1 = 0", 0.3)
    tau, n = 0.3, 3
    ratio = 1 + tau**2 / (1 + 2 * tau)
    bracket = 2 * (1 + 2 * tau**2) * ratio**2.5 - tau**2 * (1 + tau) ** 2
    s = 4 / ratio**1.5
    variance = 4 * s + s**2 * 4 * bracket / (2 + tau**2) ** 2
    assert round(variance, 1) == 46.5
    expected = stats.norm.sf(np.sqrt(n / variance) * (stats.chi2.isf(0.05, 1) / n - s))
    assert_allclose(test.power([0, 2, 1], n, "normal"), expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["noncentral", "normal"])
@pytest.mark.parametrize("power", [0.3, 0.5, 0.9])
@pytest.mark.parametrize("null", ["x1 = 0.35", dw.Simple([2, 0.35, -0.3])])
def test_sample_size_is_the_first_that_reaches_the_power(method, power, null):
    test, theta = dw.WaldTest(dw.GLM(X, "poisson"), null), truth("poisson")
    n = test.sample_size(theta, power, method)
    assert test.power(theta, n - 1, method) < power <= test.power(theta, n, method)


def test_sample_size_at_tau_zero_is_the_textbook_one():
    test = dw.WaldTest(dw.GLM([[1, 0], [1, 1]]), "x1 = 0", tau=0)
    textbook = 4 * (stats.norm.isf(0.025) + stats.norm.ppf(0.9)) ** 2 / 0.2**2
    assert test.sample_size([0, 0.2, 1], 0.9) == np.ceil(textbook)


def test_power_agrees_with_simulation():
    model = dw.GLM(design(150), "poisson")
    test, theta = dw.WaldTest(model, "x1 = 0.33"), truth("poisson")
    run = dw.simulate(test, theta, draws=500, progress=False)
    assert 0.3 < run.rate < 0.9 and abs(run.rate - test.power(theta)) < 3 * run.error


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda test: dw.WaldTest(test.model, "x1", alpha=5), "alpha"),
        (lambda test: dw.WaldTest(test.model, "x1", tau=-1), "tau"),
        (lambda test: dw.WaldTest(X, "x1"), "model"),
        (lambda test: test.sample_size([1, 1, 1], power=1), "power"),
        (lambda test: test.sample_size([1, 1, 1], power=0.01), "exceed alpha"),
        (lambda test: test.sample_size([1, 0, 1]), "satisfies the null"),
        (lambda test: dw.simulate(test, [1, 1, 1], bootstrap_draws=10**18), "bootstrap_d"),
        (lambda test: test.power([1, 1]), "3 finite numbers"),
        (lambda test: test.power([1e4, 1, 1]), "outside the range"),
        (lambda test: test.power([1, 1, 1], n=0), "positive"),
        (lambda test: test.contiguous_power([1, 0, 1], [1]), "3 finite numbers"),
        (lambda test: test.second_order_influence([1, 0, 1], -1), "never negative"),
        (lambda test: test.second_order_influence([1, 0, 1], 1, 12), "index"),
        (lambda test: test.contaminated_power([1, 0, 1], 0, 1, -1), "epsilon"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(dw.WaldTest(dw.GLM(X, "poisson"), "x1 = 0"))


def test_theta0_off_the_null_is_flagged():
    with pytest.warns(dw.DPDWarning, match="does not satisfy"):
        dw.WaldTest(dw.GLM(X, "poisson"), "x1 = 0").contiguous_power([1, 1, 1], [1, 1, 1])
