"""The paper's designs, and its examples by routes that its chapters do not take."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpdwald as dw
from dpdwald.designs import design
from dpdwald.symbolic import brute_force

PAPER = Path(__file__).parents[1] / "nbs" / "paper"


def test_the_fixed_designs():
    assert design(1, 5)[:, 1].tolist() == [1, 1, 2, 2, 2]
    assert design(3, 3).tolist() == [[1, 1], [1, 2], [1, 3]]
    assert design(4, 4)[[0, 1, 3]].tolist() == [
        [1, 1, 1],
        [1, 0.5, 0.25],
        [1, 0.25, 0.0625],
    ]
    assert [design(j).shape for j in (1, 2, 3, 4)] == [(50, 2)] * 3 + [(50, 3)]


def test_design_2_is_a_repeatable_normal_draw():
    assert np.array_equal(design(2), design(2))
    assert np.array_equal(design(2, rng=5), design(2, rng=np.random.default_rng(5)))
    assert not np.array_equal(design(2, rng=5), design(2))
    assert stats.kstest(design(2, 5000)[:, 1], "norm").pvalue > 0.01


@pytest.mark.parametrize(
    "arguments, message",
    [
        *(({"number": bad}, "number must be") for bad in (0, 5, "1", True, None, [1, 2])),
        ({"number": 4, "n": 2}, "at least 3"),
        ({"number": 1, "n": 2.5}, "whole number"),
        ({"number": 2, "rng": "seed"}, "rng must be"),
    ],
)
def test_bad_designs_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        design(**arguments)


@pytest.mark.parametrize("k", [1, 20])
def test_table_1_holds_on_any_design(k):
    rng = np.random.default_rng(k)
    X, beta, direction = rng.normal(size=(60, k)), rng.normal(size=k), rng.normal(size=k)
    direction /= np.sqrt(np.mean((X @ direction) ** 2))
    for row in pd.read_csv(PAPER / "table1.csv").query("k == @k").itertuples():
        d_x = 30 if (k, row.d_x) == (20, 50) else row.d_x  # the mislabelled row
        test = dw.WaldTest(dw.GLM(X), dw.Linear(np.eye(k), beta), tau=row.tau)
        power = test.contiguous_power([*beta, 1], d_star=np.sqrt(d_x) * direction)
        # The table was rounded to four decimals, and then to three.
        assert (round(power * 10_000) + 5) // 10 == round(row.power * 1000)


@pytest.mark.parametrize("number", [1, 3, 4])
def test_table_2_by_the_shift_in_the_restriction(number):
    X = design(number)
    model = dw.GLM(X, family="poisson")
    for row in pd.read_csv(PAPER / "table2.csv").query("design == @number").itertuples():
        tested = np.eye(X.shape[1])[row.h - 1]
        test = dw.WaldTest(model, dw.Linear([tested]), tau=row.tau)
        assert abs(test.contiguous_power(1 - tested, d_star=[row.d]) - row.power) < 0.002


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_the_normal_figures_match_the_contaminated_functional(number):
    X = design(number)
    k = X.shape[1]
    theta0, d = np.ones(k + 1), np.append(np.full(k, 0.01), 0)
    test = dw.WaldTest(dw.GLM(X), dw.Linear(np.eye(k), np.ones(k)), tau=0.3)
    model, point = brute_force.NormalModel(X, theta0, 0.3), X[9].sum() + 1.5
    t = np.full(50, point)
    for index, rows in [(9, np.eye(50)[9]), (None, np.ones(50))]:
        expected = brute_force.statistic_influence(model, t, rows)
        found = test.second_order_influence(theta0, point, index)
        assert found == pytest.approx(expected, rel=1e-6)
    expected = brute_force.power_influence(model, t, d, 0.05)
    assert test.power_influence(theta0, d, point) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("tau", [0.0, 0.5])
@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_the_poisson_figures_match_direct_sums(number, tau):
    X = design(number)
    slope, y = np.eye(X.shape[1])[1], np.arange(80)[:, None]
    mu = np.exp(X @ (1 - slope))
    f = stats.poisson.pmf(y, mu)
    D = f**tau * (y - mu) - np.sum(f ** (1 + tau) * (y - mu), axis=0)
    psi, omega = (X.T * w.sum(axis=0) @ X / 50 for w in (f * D * (y - mu), f * D**2))
    row = np.linalg.solve(psi, slope)

    test = dw.WaldTest(dw.GLM(X, family="poisson"), dw.Linear([slope]), tau=tau)
    for index, rows in [(39, np.eye(50)[39]), (None, np.ones(50))]:
        expected = 2 * (D @ (rows * (X @ row)) / 50) ** 2 / (row @ omega @ row)
        found = test.second_order_influence(1 - slope, y[:, 0], index)
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-20)
