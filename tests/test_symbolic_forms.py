"""The checker on other densities, in other notations, and for any design."""

import threading

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import dpdwald as dw
from dpdwald.families.registry import FAMILIES
from dpdwald.symbolic import check, derive, symbols
from dpdwald.symbolic.quadrature import NoValue, evaluate

tau, phi, alpha, sigma, t, d, K, p = sp.symbols("tau phi alpha sigma t d K p")
y, mu, a = sp.symbols("y mu a", positive=True)
x, m = sp.symbols("x m", real=True)
count = sp.Symbol("y", integer=True, nonnegative=True)

DENSITIES = {
    "exponential": (-y / mu - sp.log(mu), y, {mu: "log"}),
    "laplace": (-abs(x) / mu - sp.log(2 * mu), x, {mu: "log"}),
    "pareto": (sp.log(a) - (a + 1) * sp.log(y), y, {a: "log"}, (1, sp.oo)),
    "power": (sp.log(a) + (a - 1) * sp.log(y), y, {a: "log"}, (0, 1)),
    "geometric": (sp.log(p) + count * sp.log(1 - p), count, {p: "logit"}),
    "lindley": (sp.log(a**2 / (1 + a) * (1 + y)) - a * y, y, {a: "log"}),
}
DENSITIES = {name: dw.Density(*arguments) for name, arguments in DENSITIES.items()}

TOP = 4 * tau**6 + 8 * tau**5 + 13 * tau**4 + 14 * tau**3 + 9 * tau**2 + 4 * tau + 1
SIGMA = mu**2 * (1 + tau) ** 2 * TOP / ((1 + 2 * tau) ** 3 * (1 + tau**2) ** 2)
GAIN = (1 + tau) ** 3 / (1 + tau**2)
IF = GAIN * ((t - mu) * sp.exp(-tau * t / mu) + mu * tau / (1 + tau) ** 2)
SIZE, RATE = d**2 / SIGMA, a * (1 + tau) + tau
UPSILON = phi * (1 + tau**2 / (1 + 2 * tau)) ** sp.Rational(3, 2)


def poisson_sum(order, start=0):
    mass = sp.exp(-mu) * mu**count / sp.factorial(count)
    return sp.Sum((count - mu) ** order * mass ** (1 + tau), (count, start, sp.oo))


@pytest.mark.parametrize(
    "density, name, right, wrong",
    [
        ("exponential", "sigma", SIGMA, SIGMA + tau**9 / 10**20),
        ("exponential", "efficiency", mu**2 / SIGMA, SIGMA / mu**2),
        ("exponential", "if_one", IF, GAIN * (t - mu) * sp.exp(-tau * t / mu)),
        ("exponential", "if2_one", 2 * IF**2 / SIGMA, 2 * IF**2 / mu**2),
        ("exponential", "pif", K * d * IF / SIGMA, K * abs(d) * IF / SIGMA),
        ("exponential", "fixed_variance", 4 * SIZE * (1 - d / mu) ** 2, 4 * SIZE),
        ("laplace", "if_one", IF.subs(t, abs(t)), IF),
        ("pareto", "if_one_limit", a - a**2 * abs(sp.log(t)), a + a**2 * sp.log(t)),
        ("pareto", "xi", a**tau * (RATE - a) / RATE**2, a**tau * tau / RATE**2),
        ("geometric", "sigma_limit", p**2 * (1 - p), p * (1 - p)),
        ("lindley", "psi_limit", 2 / a**2 - 1 / (1 + a) ** 2, 2 / a**2),
        ("binomial", "sigma", p * (1 - p), (p * (1 - p)) ** (1 + tau)),
        (
            "inverse_gaussian",
            "psi_limit",
            sp.diag(1 / mu**3, 1 / (2 * phi)) / phi,
            sp.eye(2),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_right_formulas_are_proved_and_slips_found(density, name, right, wrong):
    density = DENSITIES.get(density, density)
    assert check(name, right, density=density).status == "proved"
    assert check(name, wrong, density=density).status == "differs"


@pytest.mark.parametrize("name, value", [("geometric", 0.3), ("lindley", 1.4)])
def test_the_variance_is_that_of_the_fitted_family(name, value):
    density, s = DENSITIES[name], symbols(density=DENSITIES[name])
    found = derive("sigma", density=density)[0].subs({s.tau: 0.4, s.params[0]: value})
    z, slope = (np.log(value), value) if name == "lindley" else (np.log(3 / 7), 0.21)
    expected = dw.GLM(np.ones((1, 1)), density).asymptotics([z], 0.4).sigma[0, 0] * slope**2
    assert sp.lambdify([], found, "scipy")() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_known_by_name(family):
    assert len(symbols(density=family).params) == 1 + len(FAMILIES[family].parameters)


def test_closed_forms_are_readable():
    assert str(derive("sigma", density=DENSITIES["exponential"])[0]) == str(SIGMA)
    assert str(derive("sigma", density="binomial")[0]) == "p*(1 - p)"


def test_a_sum_with_no_closed_form_is_compared_numerically():
    assert derive("gamma_11", density="poisson").has(sp.Sum)
    assert check("gamma_11", poisson_sum(2), density="poisson").status == "numerical"
    assert not check("gamma_11", poisson_sum(2, start=1), density="poisson")
    assert not check("gamma_1", poisson_sum(1) * (1 + sp.S(10) ** -14), density="poisson")


def test_the_result_says_where_it_converges():
    psi, omega = (derive(name, density=DENSITIES["power"])[0] for name in ("psi", "omega"))
    point = {symbols().tau: 1, a: sp.Rational(3, 5)}  # They need a > 1/2 and a > 2/3.
    assert psi.subs(point) > 0 and omega.subs(point) is sp.nan
    verdict = check("omega", omega, density=DENSITIES["power"])
    assert verdict.status == "proved" and "converge where" in verdict.reason


def test_running_out_of_time_in_a_thread_costs_only_the_proof():
    cauchy, found = dw.Density(-sp.log(sp.pi * (1 + (x - m) ** 2)), x, {m: "identity"}), []

    def work():
        found.append(derive("psi", density=cauchy, seconds=1e-3))
        found.append(check("psi", sp.S.Half, density=cauchy, seconds=1e-3))

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert found[0].has(sp.Integral) and "only at τ = 0" in found[1].reason


def test_quadrature_finds_a_second_mode_and_refuses_to_diverge():
    inflated = sp.KroneckerDelta(count, 0).rewrite(sp.Piecewise)
    total = sp.Sum(
        inflated + sp.exp(-mu) * mu**count / sp.gamma(count + 1), (count, 0, sp.oo)
    )
    assert abs(evaluate([total], {mu: sp.S(120)})[total][0] - 2) < 1e-17
    with pytest.raises(NoValue):
        evaluate([sp.Integral(1 / (1 + y), (y, 0, sp.oo))], {})


def test_a_density_that_does_not_integrate_to_one_is_refused():
    with pytest.raises(ValueError, match="not to 1|integrate"):
        derive("psi", density=dw.Density(-y / mu, y, {mu: "log"}))


def test_notation_may_bring_in_the_null_value():
    s, beta0 = symbols([[2]]), sp.Symbol("beta0")
    notation = {alpha: s.tau, sigma: sp.sqrt(s.phi), t: s.r[0] + 2 * beta0}

    def influence(r):
        return (1 + alpha) ** 1.5 * r / 2 * sp.exp(-alpha * r**2 / (2 * sigma**2))

    assert check("if_one", influence(t - 2 * beta0), [[2]], notation=notation)
    assert not check("if_one", influence(t), [[2]], notation=notation)
    with pytest.raises(ValueError, match=r"notation=\{alpha: s.tau, sigma: sympy.sqrt"):
        check("if_one", influence(t - 2 * beta0), [[2]])


def test_matrix_symbols_stand_for_every_design():
    n, k, q = sp.symbols("n k q", integer=True)
    X, L = sp.MatrixSymbol("X", n, k), sp.MatrixSymbol("L", q, k)
    covariance, h = UPSILON * n * (X.T * X).I, L * sp.MatrixSymbol("d", k, 1)
    delta = h.T * (L * covariance * L.T).I * h
    assert check("noncentrality", delta).status == "proved"
    assert check("noncentrality", delta, L=[[0, 1]])
    assert not check("fixed_variance", 4 * delta)
    assert not check("sigma", covariance * k / 2)  # Right for the default design.
    assert "2 times" in check("sigma", 2 * covariance).reason
    assert "factor" not in check("sigma", covariance / n).reason
    assert check("psi_limit", X.T * X / n, density=DENSITIES["exponential"])
    assert not check("psi_limit", X.T * X / n, density="poisson")


def test_a_composite_test_matches_the_library():
    X, L, theta = np.array([[1, -1], [1, 0.5], [1, 2]]), [[1, -2]], np.array([0.3, 0.4])
    test = dw.WaldTest(dw.GLM(X, "binomial"), dw.Linear(L, L @ theta), tau=0.5)
    s, points, shift = symbols(X, density="binomial"), [1, 0, 0], np.array([0.5, -1.0])
    values = map(sp.S, [0.5, *theta, *points, *shift])
    point = dict(zip([s.tau, *s.beta, *s.t, *s.d], values, strict=True))
    if2, size, variance = (
        float(derive(name, X, density="binomial", L=L).xreplace(point))
        for name in ("if2_all", "noncentrality", "fixed_variance")
    )
    assert if2 == pytest.approx(test.second_order_influence(theta, points, per_row=True))
    away = dw.WaldTest(test.model, dw.Linear(L, L @ (theta - shift)), tau=0.5)
    power = stats.norm.sf((stats.chi2.isf(0.05, 1) / 9 - size) * np.sqrt(9 / variance))
    assert away.power(theta, 9, method="normal") == pytest.approx(power, rel=1e-6)


def test_hints_and_typesetting():
    assert (
        "at τ = 0 and at τ = 1" in check("upsilon_beta", UPSILON.subs(tau, tau**2)).reason
    )
    verdict = check("psi_limit", sp.diag(1 / phi, 1 / phi**2), [[1]])
    assert "entry (1, 1), off by a constant factor: yours is 2 times" in verdict.reason
    assert all(
        sp.latex(f) in verdict._repr_latex_() for f in (1 / phi**2, 1 / (2 * phi**2))
    )


@pytest.mark.parametrize("number", [2, 4])
def test_rounding_in_a_design_is_not_a_difference(number):
    X = np.asarray(dw.designs.design(number, n=8))
    block = sp.Matrix(X.T @ X / len(X)) / phi
    assert check("psi_limit", block, X)
    assert not check("psi_limit", block * (1 + 1e-9), X)
