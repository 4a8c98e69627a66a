# Generated from nbs/internals/symbolic/verification.ipynb. Edit the notebook.
"""The derived formulas against closed forms, quadrature and the numerical library."""

__all__ = ["TOLERANCES", "closed_forms", "verify", "report"]

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp
from scipy import optimize, stats

from ..base.checks import Array, check_choice
from ..families.registry import FAMILIES
from ..inference.hypotheses import Linear
from ..inference.power import k_star
from ..inference.wald import WaldTest
from ..models.regression.glm import GLM
from . import audit, brute_force
from .checker import check
from .derivations import LIMITS, Symbols, derive, quantities, symbols


def closed_forms(X: Any = None) -> dict[str, Any]:
    """The textbook form of every quantity."""
    tau, phi, X, r, d, K, delta, v = symbols(X)
    n, gram, half = X.rows, X.T * X, sp.S.Half
    C, inverse = gram / n, gram.adjugate().expand() / sp.expand(gram.det())
    scale, ratio = (2 * sp.pi * phi) ** (-tau / 2), 1 + tau**2 / (1 + 2 * tau)

    def second_moments(a: sp.Expr) -> sp.Matrix:
        mass = (2 * sp.pi * phi) ** (-a / 2) / sp.sqrt(1 + a)
        return mass * sp.diag(C / (phi * (1 + a)), (2 + a**2) / (2 * phi * (1 + a)) ** 2)

    xi = sp.Matrix([0] * X.cols + [-tau * scale / (2 * phi * (1 + tau) ** (3 * half))])
    bracket = 2 * (1 + 2 * tau**2) * ratio ** (5 * half) - tau**2 * (1 + tau) ** 2
    for_beta, for_phi = phi * ratio ** (3 * half), 4 * phi**2 / (2 + tau**2) ** 2 * bracket
    size = d.dot(C * d) / for_beta
    return {
        "xi": xi,
        "psi": second_moments(tau),
        "omega": second_moments(2 * tau) - xi * xi.T,
        "sigma": sp.diag(for_beta * n * inverse, for_phi),
        "upsilon_beta": for_beta,
        "upsilon_phi": for_phi,
        "efficiency_beta": phi / for_beta,
        "efficiency_phi": 2 * phi**2 / for_phi,
        "noncentrality": size,
        "fixed_variance": 4 * size + size**2 * for_phi / phi**2,
        "k_star_weight": sp.exp(-delta / 2)
        * delta ** (v - 1)
        * (2 * v - delta)
        / (sp.factorial(v) * 2**v),
        "psi_limit": sp.diag(C / phi, 1 / (2 * phi**2)),
        "omega_limit": sp.diag(C / phi, 1 / (2 * phi**2)),
        "upsilon_beta_limit": phi,
        "upsilon_phi_limit": 2 * phi**2,
    } | _influence_forms(symbols(X), C, inverse)


def _influence_forms(s: Symbols, C: sp.Matrix, inverse: sp.Matrix) -> dict[str, Any]:
    tau, phi, X, r, d, K = s[:6]
    n, gain, growth = X.rows, sp.sqrt(1 + tau) ** 3, sp.sqrt(1 + 2 * tau) ** 3
    w = [sp.exp(-tau * residual**2 / (2 * phi)) for residual in r]
    m_one = X[0, :].T * r[0] * w[0]
    m_all = X.T * r.multiply_elementwise(sp.Matrix(w))
    on_phi = [
        2 * (1 + tau) / (2 + tau**2) * (gain * (r[i] ** 2 - phi) * w[i] + tau * phi) / n
        for i in range(n)
    ]
    leverage = X[0, :].dot(inverse * X[0, :].T)
    return {
        "if_one": sp.Matrix([gain * inverse * m_one, [on_phi[0]]]),
        "if_all": sp.Matrix([gain * inverse * m_all, [sum(on_phi)]]),
        "if2_one": 2 / phi * growth * m_one.dot(inverse * C * inverse * m_one),
        "if2_all": 2 / phi * growth * m_all.dot(inverse * C * inverse * m_all),
        "pif": K / phi * growth / gain * d.dot(C * inverse * m_all),
        "if2_argmax": sp.sqrt(phi / tau),
        "if2_max": 2 * growth / (sp.E * tau) * leverage / n,
        "if_all_limit": sp.Matrix([inverse * X.T * r, [r.dot(r) / n - phi]]),
        "if2_all_limit": 2 / (n * phi) * r.dot(X * inverse * X.T * r),
        "pif_limit": K / (n * phi) * d.dot(X.T * r),
    }


class _Case(NamedTuple):
    tau: float
    phi: float
    x: tuple[float, ...]
    r: tuple[float, ...]
    d: tuple[float, ...]

    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """X, θ₀, the contamination points, and d as a shift in θ."""
        X, theta = np.vander(self.x, 2, increasing=True), np.array([0.7, -0.4, self.phi])
        return X, theta, X @ theta[:2] + self.r, np.array([*self.d, 0.0])


_CASES = [
    _Case(0.0, 1.7, (-1.0, 0.5, 2.0), (1.5, -0.7, 2.6), (1.0, 0.8)),
    _Case(0.1, 0.4, (0.2, 1.0, 3.0), (-0.9, 0.6, 1.1), (0.5, -0.9)),
    _Case(0.5, 1.7, (-1.0, 0.5, 2.0), (1.5, -0.7, 2.6), (1.0, 0.8)),
    _Case(1.0, 6.0, (2.5, -1.5, 0.3), (3.0, 1.2, -4.0), (-2.0, 3.0)),
]
_ALPHA, _FIRST_ROW = 0.05, np.array([1.0, 0.0, 0.0])


def _derived(case: _Case, names: list[str]) -> dict[str, Any]:
    s = symbols()
    variables = [s.tau, s.phi, *s.X[:, 1], *s.r, *s.d]
    numbers = map(sp.Float, [case.tau, case.phi, *case.x, *case.r, *case.d])
    point = dict(zip(variables, numbers, strict=True))
    point[s.delta] = derive("noncentrality").xreplace(point)

    weight = derive("k_star_weight").xreplace(point)
    weights = [float(weight.subs(s.v, v)) for v in range(50)]
    tails = stats.chi2.sf(stats.chi2.isf(_ALPHA, 2), 2 + 2 * np.arange(50))
    point[s.K] = sp.Float(np.dot(weights, tails))

    def value(name: str) -> Array:
        expression = s.K if name == "k_star_weight" else derive(name)
        return np.array(expression.xreplace(point).evalf(), dtype=float).squeeze()

    return {name: value(name) for name in names}


def _variances(X: Array, sigma: Array, classical: Array) -> dict[str, Any]:
    return {
        "sigma": sigma,
        "upsilon_beta": (sigma[:2, :2] @ X.T @ X / len(X))[0, 0],
        "upsilon_phi": sigma[2, 2],
        "efficiency_beta": classical[0, 0] / sigma[0, 0],
        "efficiency_phi": classical[2, 2] / sigma[2, 2],
    }


def _peak(case: _Case, curve: Callable[[float], Any]) -> dict[str, Any]:
    """The maximum of a function of the residual: by a grid, then by its slope's zero."""
    if case.tau == 0:
        return {}
    grid = np.sqrt(case.phi) * np.arange(0.0, 6.0, 0.3)
    top = np.argmax([curve(r) for r in grid[1:-1]])

    def slope(r: float) -> float:
        return brute_force.difference(lambda h: curve(r + h), 1e-3)

    place = optimize.brentq(slope, grid[top], grid[top + 2], xtol=1e-11)
    return {"if2_argmax": place, "if2_max": curve(place)}


def _by_quadrature(case: _Case) -> dict[str, Any]:
    X, theta, t, d = case.arrays()
    model = brute_force.NormalModel(X, theta, case.tau)
    xi, psi, omega, sigma = model.matrices()
    A = np.pad(np.linalg.inv(sigma[:2, :2]), (0, 1))

    def influence(t: Array, rows: Array) -> Array:
        return np.linalg.solve(psi, rows @ (model.tilted_score(t, case.tau) - xi)) / len(X)

    def first_row(r: float) -> float:
        pull = influence(X @ theta[:2] + r, _FIRST_ROW)
        return float(2 * pull @ A @ pull)

    def size(direction: Array, step: float) -> float:
        """The statistic over n near θ, when the null lies d below θ."""
        shift = step * direction
        moved = brute_force.NormalModel(X, theta + shift, case.tau).matrices()[-1]
        return float((d + shift)[:2] @ np.linalg.solve(moved[:2, :2], (d + shift)[:2]))

    gradient = np.array([brute_force.difference(partial(size, e), 3e-4) for e in np.eye(3)])
    everywhere = influence(t, np.ones(3))
    K = brute_force.k_star(float(d @ A @ d), 2, _ALPHA)
    return {
        "fixed_variance": gradient @ sigma @ gradient,
        "xi": xi[0],
        "psi": psi,
        "omega": omega,
        **_variances(X, sigma, brute_force.NormalModel(X, theta, 0.0).matrices()[-1]),
        "if_one": influence(t, _FIRST_ROW),
        "if_all": everywhere,
        "noncentrality": d @ A @ d,
        "if2_one": first_row(case.r[0]),
        "if2_all": 2 * everywhere @ A @ everywhere,
        "pif": K * d @ A @ everywhere,
        **_peak(case, first_row),
        "k_star_weight": K,
    }


def _by_library(case: _Case) -> dict[str, Any]:
    X, theta, t, d = case.arrays()
    model = GLM(X)
    law = model.asymptotics(theta, case.tau)
    test = WaldTest(model, Linear(np.eye(2), theta[:2]), tau=case.tau, alpha=_ALPHA)
    power, critical = test.contiguous_power(theta, d), stats.chi2.isf(_ALPHA, 2)
    delta = optimize.brentq(lambda x: stats.ncx2.sf(critical, 2, x) - power, 0, 1e3)
    mean = X[0] @ theta[:2]
    score = stats.norm.ppf(test.power(theta + d, n=1, method="normal"))
    return {
        "fixed_variance": ((delta - critical) / score) ** 2,
        "xi": -len(X) * law.psi @ law.influence(1e3, index=0),
        "psi": law.psi,
        "omega": law.omega,
        **_variances(X, law.sigma, model.asymptotics(theta, 0.0).sigma),
        "if_one": law.influence(t[0], index=0),
        "if_all": law.influence(t, per_row=True),
        "noncentrality": delta,
        "if2_one": test.second_order_influence(theta, t[0], index=0),
        "if2_all": test.second_order_influence(theta, t, per_row=True),
        "pif": test.power_influence(theta, d, t, per_row=True),
        **_peak(case, lambda r: test.second_order_influence(theta, mean + r, index=0)),
        "k_star_weight": k_star(delta, 2, _ALPHA),
    }


def _by_differences(case: _Case) -> dict[str, Any]:
    X, theta, t, d = case.arrays()
    model = brute_force.NormalModel(X, theta, case.tau)
    return {
        "if_one": brute_force.estimator_influence(model, t, _FIRST_ROW),
        "if_all": brute_force.estimator_influence(model, t, np.ones(3)),
        "if2_one": brute_force.statistic_influence(model, t, _FIRST_ROW),
        "if2_all": brute_force.statistic_influence(model, t, np.ones(3)),
        "pif": brute_force.power_influence(model, t, d, _ALPHA),
    }


TOLERANCES = {"quadrature": 1e-9, "library": 1e-9, "differences": 1e-6}


# The library finds the gradient in these rows by differences, so it has their tolerance.
_DIFFERENCED = ["fixed_variance", "power"]


def _errors(rows: list[str]) -> pd.DataFrame:
    routes = [_by_quadrature, _by_library, _by_differences]
    errors = pd.DataFrame(np.nan, index=rows, columns=list(TOLERANCES))
    for case in _CASES:
        names = {name: name for name in quantities() if not name.endswith("_limit")}
        if case.tau == 0:
            names = {name: f"{name}_limit" for name in LIMITS}
        if not (names := {name: row for name, row in names.items() if row in rows}):
            continue
        derived = _derived(case, list(names.values()))
        for column, route in zip(TOLERANCES, routes, strict=True):
            found = route(case)
            for name in names.keys() & found.keys():
                row = names[name]
                error = audit.relative_error(found[name], derived[row])
                errors.at[row, column] = np.fmax(error, errors[column][row])
    return errors


def _audits() -> dict[str, Callable[[], float]]:
    tests = {f.__name__: f for f in (audit.statistic, audit.power, audit.sample_size)}
    return tests | {
        f"moments_{name}": partial(audit.moments, family)
        for name, family in FAMILIES.items()
    }


def verify(rows: Sequence[str] | None = None) -> pd.DataFrame:
    """Check the derived formulas, and the library, by independent routes.

    This is the table that ``python -m dpdwald verify`` prints.

    Parameters
    ----------
    rows : list of str, optional
        The rows to compute. By default all: each of `quantities`, then "statistic",
        "power", "sample_size", and "moments_poisson" and so on for every family.

    Returns
    -------
    DataFrame
        ``symbolic`` is the status of `check` on the closed form. ``quadrature``,
        ``library`` and ``differences`` are relative errors against numerical
        integration, against the numerical library, and against finite differences of
        the contaminated functional. A route that does not apply has "-" or NaN. ``ok``
        says that the formula is proved and that the errors are below 1e-9, 1e-9 and
        1e-6; the library gets 1e-6 too where it takes differences itself.

    Examples
    --------
    All the routes agree, on the power influence function as on the rest:

    >>> table = dw.symbolic.verify(["pif", "sample_size"])
    >>> table.loc["pif", "symbolic"], bool(table["ok"].all())
    ('proved', True)
    """
    audits = _audits()
    known = [*quantities(), *audits]
    chosen = known if rows is None else [rows] if isinstance(rows, str) else rows
    rows = [check_choice(row, "row", known) for row in dict.fromkeys(chosen)]
    table, forms = _errors(rows).rename_axis("quantity"), closed_forms()
    limits = pd.DataFrame(TOLERANCES, index=table.index)
    limits.loc[table.index.isin(_DIFFERENCED), "library"] = TOLERANCES["differences"]
    # NaN passes only where a route does not apply, so that none can be skipped unseen.
    skipped = table.isna().assign(library=False, quadrature=table.index.isin(list(audits)))
    for row in table.index.intersection(list(audits)):
        table.at[row, "library"] = audits[row]()
    close = (table.lt(limits) | skipped).all(axis=1)
    statuses = ["-" if row in audits else check(row, forms[row]).status for row in rows]
    table.insert(0, "symbolic", statuses)
    return table.assign(ok=close & table["symbolic"].isin(["proved", "-"]))


def report() -> int:
    """Print the whole table, and return the exit status of the command."""
    table = verify()
    failed = list(table.index[~table["ok"]])
    shown = table.assign(ok=table["ok"].map({True: "ok", False: "MISMATCH"}))
    shown = shown.rename(columns={"ok": "result"}).rename_axis(None)
    shown.index = shown.index.str.replace("moments_", "")
    limits = ", ".join(f"{route} {limit:.0e}" for route, limit in TOLERANCES.items())
    print("The normal linear model, derived in SymPy from its density; then the library's")
    print("Wald statistic, power and sample size; then each family's tilted moments.\n")
    print(shown.to_string(float_format="{:.0e}".format, na_rep="-"))
    print(f"\nNumbers are relative errors. Limits: {limits}.")
    print(f"In {' and '.join(_DIFFERENCED)} the library has the limit of differences.")
    if failed:
        print(f"{len(failed)} of {len(table)} quantities failed: {', '.join(failed)}.")
    else:
        print(f"All {len(table)} quantities passed.")
    return 1 if failed else 0
