"""The derivations, the checker, and the table that ties them to the library."""

import threading

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import dpdwald as dw
from dpdwald.symbolic import brute_force, check, derive, quantities, symbols
from dpdwald.symbolic.algebra import within

S = symbols()
tau, phi, r1 = S.tau, S.phi, S.r[0]
UPSILON = phi * (1 + tau**2 / (1 + 2 * tau)) ** sp.Rational(3, 2)
BIG = 1 + sum(sp.tanh(x) for x in S.r) / (4 + tau + phi)
TINY = sp.Rational(1, 10**400)


def test_the_integrals_match_adaptive_quadrature():
    point, law = {tau: 0.37, phi: 2.3}, stats.norm(0, np.sqrt(2.3))

    def moment(function, tilt):
        def integrand(y):
            return function(y) * law.pdf(y) ** (1 + tilt)

        return integrate.quad(integrand, -np.inf, np.inf, epsrel=1e-12)[0]

    def score(y):
        return (y**2 / 2.3 - 1) / (2 * 2.3)

    xi = moment(score, 0.37)
    psi, raw = (
        np.diag([moment(lambda y: (y / 2.3) ** 2, a), moment(lambda y: score(y) ** 2, a)])
        for a in (0.37, 0.74)
    )
    expected = {"xi": [[0], [xi]], "psi": psi, "omega": raw - np.diag([0, xi**2])}
    for name, value in expected.items():
        found = np.array(derive(name, X=[[1]]).subs(point), dtype=float)
        np.testing.assert_allclose(found, value, rtol=1e-9)


def test_another_design_matches_the_contaminated_functional():
    X, theta = dw.designs.design(4, n=5), np.array([1.0, -2.0, 0.5, 0.8])
    r, d = np.array([0.4, -1.0, 1.7, 0.9, 2.2]), np.array([1.0, 0.5, -1.0, 0.0])
    s, model, t = symbols(X), brute_force.NormalModel(X, theta, 0.4), X @ theta[:3] + r
    point = dict(zip([tau, phi, *s.r, *s.d], [0.4, 0.8, *r, *d[:3]], strict=True))
    delta = float(derive("noncentrality", X).xreplace(point))
    point[s.K] = brute_force.k_star(delta, 3, 0.1)
    expected = {
        "if2_all": brute_force.statistic_influence(model, t, np.ones(5)),
        "pif": brute_force.power_influence(model, t, d, 0.1),
    }
    for name, value in expected.items():
        assert float(derive(name, X).xreplace(point)) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    "name", ["psi", "omega", "upsilon_phi", "if_all", "if2_all", "pif"]
)
def test_putting_tau_to_zero_gives_the_limit(name):
    expression = sp.Matrix([derive(name, [[2]])])
    limit = expression.applyfunc(lambda entry: sp.limit(entry, tau, 0))
    assert check(f"{name}_limit", limit, [[2]]).status == "proved"


def test_every_quantity_is_derived_in_the_public_symbols():
    for name in quantities():
        assert derive(name).free_symbols <= sp.Tuple(*S).free_symbols
        assert not derive(name).has(sp.Integral, sp.Float, sp.nan)
        assert not isinstance(derive(name), sp.MutableDenseMatrix)  # results are cached


@pytest.mark.parametrize("names", ["tau phi", "τ φ", r"\tau \phi"])
@pytest.mark.parametrize("assumptions", [{}, {"real": True}, {"nonnegative": True}])
def test_symbols_are_matched_by_name(names, assumptions):
    a, b = sp.symbols(names, **assumptions)
    assert check("upsilon_beta", b * (1 + a**2 / (1 + 2 * a)) ** 1.5).status == "proved"


def test_designs_and_formulas_may_use_their_own_symbols():
    a, b, r = sp.symbols("a b r_1")
    formula = 2 / phi * (1 + 2 * tau) ** 1.5 * r**2 * sp.exp(-tau * r**2 / phi)
    formula *= a**2 / (a**2 + b**2) / 2
    assert check("if2_one", formula, X=[[a], [b]]).status == "proved"


@pytest.mark.parametrize(
    "name, expression",
    [
        ("upsilon_beta", UPSILON * (sp.sin(tau) ** 2 + sp.cos(tau) ** 2)),
        ("upsilon_beta", sp.Piecewise((0, phi - 1 < -1), (UPSILON, True))),
        ("upsilon_beta", sp.Matrix([[UPSILON]])),
        ("upsilon_beta_limit", sp.Limit(UPSILON, tau, 0)),
        ("upsilon_phi_limit", sp.Integral(4 * r1, (r1, 0, phi))),
        ("upsilon_phi_limit", 0.2 * phi * (10 * phi)),
        ("xi", derive("xi").T),
        ("xi", list(derive("xi"))),
        ("k_star_weight", derive("k_star_weight").rewrite(sp.gamma)),
    ],
)
def test_equal_forms_are_proved(name, expression):
    verdict = check(name, expression)
    assert verdict and verdict.status == "proved" and verdict.counterexample is None


@pytest.mark.parametrize(
    "factor",
    [
        (sp.atan(tau) + sp.atan(1 / tau)) * 2 / sp.pi,
        2**0.5 / sp.sqrt(2),
        (2 * np.pi) ** tau / (2 * sp.pi) ** tau,
    ],
)
def test_agreement_without_proof_is_called_numerical(factor):
    verdict = check("upsilon_beta_limit", phi * factor)
    assert verdict and verdict.status == "numerical"


def between(x, low, high):
    return (x > low) & (x < high)


@pytest.mark.parametrize(
    "expression",
    [
        UPSILON * (1 + 1e-14),
        UPSILON + TINY,
        UPSILON + TINY * sp.I,
        UPSILON + sp.exp(-(10**12) * (tau - 0.37) ** 2),
        UPSILON + TINY * r1,
        UPSILON * 1.41421356 / sp.sqrt(2),
        UPSILON + sp.Max(0, tau - 10**30),
        UPSILON + sp.Min(0, phi - sp.Rational(1, 10**30)),
        UPSILON + sp.Heaviside(tau - 10**15),
        UPSILON + sp.floor(phi / 10**12),
        UPSILON + sp.sqrt((10**20 - tau) ** 2) - (10**20 - tau),
        UPSILON + sp.KroneckerDelta(S.v, 1234),
        UPSILON * sp.sqrt(r1**2) / r1,
        sp.Piecewise((0, sp.Eq(tau, 0.3)), (UPSILON, True)),
        sp.Piecewise((0, sp.Eq(tau, phi)), (UPSILON, True)),
        sp.Piecewise((0, between(tau**2, 2, 2.000001)), (UPSILON, True)),
        sp.Piecewise(
            (0, between(tau, 0.3, 0.301) & between(phi, 7, 7.01)), (UPSILON, True)
        ),
        sp.Piecewise((UPSILON, tau <= 10**9)),
        sp.Piecewise((0, sp.Contains(tau, sp.Interval(5, 5.1))), (UPSILON, True)),
        sp.Piecewise(
            (0, between(tau, 3, 3.01) & between(phi * tau, 50, 50.1)), (UPSILON, True)
        ),
        UPSILON + sp.sin(10**12 * sp.pi * tau),
        sp.nan,
        sp.oo,
        0,
    ],
    ids=lambda expression: str(expression).replace(str(UPSILON), "υ")[:50],
)
def test_slight_or_local_errors_are_found(expression):
    verdict = check("upsilon_beta", expression)
    assert not verdict and verdict.status == "differs"
    assert verdict.counterexample["tau"] > 0 and verdict.counterexample["phi"] > 0


@pytest.mark.parametrize(
    "zero",
    [
        sp.frac(1000 * tau) + sp.floor(1000 * tau) - 1000 * tau,
        sp.cosh(50 * r1) - sp.sinh(50 * r1) - sp.exp(-50 * r1),
        sp.erf(r1) + sp.erfc(r1) - 1,
        sp.Piecewise(
            (0, sp.Contains(tau, sp.Interval(1, 2))), (sp.Max(0, tau) - tau, True)
        ),
    ],
    ids=["jumps", "cancellation", "special functions", "sets"],
)
def test_rounding_is_never_taken_for_a_difference(zero):
    assert check("upsilon_beta_limit", phi + zero)


def test_the_counterexample_is_one():
    wrong = sp.Matrix(derive("omega"))
    wrong[2, 2] += derive("xi")[2] ** 2
    verdict = check("omega", wrong)
    gap = (wrong - derive("omega"))[2, 2]
    point = {symbol: verdict.counterexample[symbol.name] for symbol in gap.free_symbols}
    assert "entry (2, 2)" in verdict.reason
    assert float(verdict.reason.split()[-1].rstrip(".")) == pytest.approx(
        float(gap.subs(point))
    )


@pytest.mark.parametrize(
    "extra, statuses",
    [
        ((1 + tau) ** 10**9, {"differs"}),
        (sp.exp(sp.exp(sp.exp(sp.exp(tau)))), {"differs"}),
        (sp.factorial(sp.ceiling(10 * tau)), {"differs"}),
        (
            (2 + 2 * tau) ** (10**9 * tau) / (1 + tau) ** (10**9 * tau) / 2 ** (10**9 * tau)
            - 1,
            {"numerical"},
        ),
        (BIG**90 - BIG**89 * sp.expand(BIG), {"numerical", "proved"}),
    ],
    ids=["power", "tower", "factorial", "huge exponent", "huge expansion"],
)
def test_costly_expressions_get_an_answer(extra, statuses):
    assert check("upsilon_beta_limit", phi + extra, seconds=2).status in statuses


def test_the_time_limit_works_in_a_thread_and_leaves_no_trace():
    found = []

    def work():
        found.append(within(0.05, lambda: sp.expand((1 + tau + phi + r1) ** 900)))
        found.append(within(5, lambda: sp.expand((1 + tau) ** 2)))

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert found == [None, 1 + 2 * tau + tau**2]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (("upsilon", phi), "Unknown quantity 'upsilon'.*'upsilon_beta'"),
        (("upsilon_beta", "phi"), "strings are never evaluated"),
        (("xi", [0, 0, "phi"]), "strings are never evaluated"),
        (("upsilon_beta", sp.Symbol("sigma")), "unknown sigma.*phi"),
        (("upsilon_beta", sp.Function("g")(tau)), r"unknown g\(tau\)"),
        (("upsilon_beta", phi + sp.O(tau**2)), "O\\("),
        (("upsilon_beta", None), "found NoneType"),
        (("upsilon_beta", sp.Eq(tau, phi)), "found Equality"),
        (("psi", sp.MatrixSymbol("C", S.v, S.v)), "symbolic shape"),
        (("psi", sp.eye(4)), r"shape \(4, 4\).*\(3, 3\).*β block \(2, 2\)"),
        (("psi", [[1, 2], [3]]), "rows of one length"),
        (("psi", []), "shape"),
        (("xi", 0, [[1, 2], [2, 4]]), "linearly dependent"),
        (("xi", 0, [[1], [np.nan]]), "finite"),
        (("xi", 0, [[tau]]), "reserved name tau"),
        (("xi", 0, np.ones((101, 1))), "100 rows"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        check(*arguments)


def test_what_cannot_be_evaluated_gets_no_verdict():
    with pytest.raises(ValueError, match="too few for a verdict"):
        check("upsilon_beta", UPSILON + sp.exp(sp.exp(1000 + tau)), seconds=1)
    with pytest.raises(ValueError, match="closed form|too long"):
        check("upsilon_beta", sp.Integral(sp.sin(sp.sin(r1)), (r1, 0, tau)), seconds=1)
    with pytest.raises(ValueError, match="seconds must be positive"):
        check("upsilon_beta", UPSILON, seconds=0)
