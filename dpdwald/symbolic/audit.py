# Generated from nbs/internals/symbolic/audit.ipynb. Edit the notebook.
"""The statistic, power, sample size and tilted moments, computed a second way."""

__all__ = ["relative_error", "statistic", "power", "sample_size", "moments"]

import itertools
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from scipy import stats

from ..families.family import Family, Point
from ..inference.hypotheses import Linear, Simple
from ..inference.wald import WaldTest
from ..models.regression.glm import GLM
from .derivations import derive, symbols
from .laws import ETA, LINKS, TAU, TEXTBOOK, read_density
from .quadrature import evaluate


def relative_error(found: Any, expected: Any) -> float:
    """The largest difference over the largest entry; infinite if a number is missing."""
    error = np.abs(np.asarray(found, float) - expected).max() / np.abs(expected).max()
    return float(error) if np.isfinite(error) else np.inf


_X = np.array([[1.0, -1.0], [1.0, 0.5], [1.0, 2.0]])
_TESTS = list(itertools.product([0.0, 0.4], [[[1, 0], [0, 1]], [[1, -2]]]))  # τ and L.
_ALPHA = 0.05


def _derived(name: str, tau: float, phi: float, d: Any, L: Any = None) -> Any:
    s = symbols(_X)
    point = dict(zip([s.tau, s.phi, *s.d], map(sp.Float, [tau, phi, *d]), strict=True))
    return np.array(derive(name, _X, L=L).xreplace(point).evalf(), float)


def statistic() -> float:
    """Wald statistics and their p-values, on simulated data."""
    X, null, errors = np.tile(_X, (20, 1)), np.array([0.7, -0.4, 1.7]), []
    y = X @ [0.9, -0.2] + np.random.default_rng(0).normal(0, 1.4, len(X))
    for tau, L in _TESTS:
        fit = GLM(X).fit(y, tau=tau)
        shift = np.asarray(fit.theta) - null
        composite = _derived("noncentrality", tau, fit.theta[2], shift[:2], L)
        simple = shift @ np.linalg.solve(_derived("sigma", tau, null[2], [0, 0]), shift)
        for hypothesis, size, df in (
            (Linear(L, L @ null[:2]), composite, len(L)),
            (Simple(null), simple, 3),
        ):
            test, expected = fit.wald_test(hypothesis, "chi2"), len(X) * size
            errors.append(relative_error(test.statistic, expected))
            errors.append(relative_error(test.pvalue, stats.chi2.sf(expected, df)))
    return max(errors)


_THETA, _NULL = np.array([0.8, -0.55, 1.7]), np.array([0.7, -0.4, 1.7])
_ROWS = np.arange(1, 5001)


def _power_curves() -> Iterator[tuple[WaldTest, str, Any]]:
    """Each test with each method, and its power at `_THETA` for every number of rows."""
    for tau, L in _TESTS:
        test = WaldTest(GLM(_X), Linear(L, L @ _NULL[:2]), tau=tau, alpha=_ALPHA)
        d, critical = (_THETA - _NULL)[:2], stats.chi2.isf(_ALPHA, len(L))
        size, variance = (
            _derived(name, tau, _THETA[2], d, L)
            for name in ("noncentrality", "fixed_variance")
        )
        yield test, "noncentral", stats.ncx2.sf(critical, len(L), _ROWS * size)
        yield (
            test,
            "normal",
            stats.norm.sf((critical / _ROWS - size) * np.sqrt(_ROWS / variance)),
        )


def power() -> float:
    """The power at a fixed alternative and at a contiguous one."""
    errors = []
    for test, method, curve in _power_curves():
        errors.append(relative_error(test.power(_THETA, _ROWS, method), curve))
        if method == "noncentral":
            d = np.sqrt(_ROWS)[:, None] * (_THETA - _NULL)
            errors.append(relative_error(test.contiguous_power(_NULL, d), curve))
    return max(errors)


def sample_size() -> float:
    """The sample size, for a power on each side of one half."""
    return max(
        relative_error(test.sample_size(_THETA, goal, method), _ROWS[curve >= goal][0])
        for test, method, curve in _power_curves()
        for goal in (0.3, 0.9)
    )


@cache
def _definitions(name: str, scale: str, trials: int) -> tuple[list, list[sp.Expr]]:
    """The coordinates, and the moments as integrals, in the order of `_flat`."""
    law, links = read_density(name), TEXTBOOK[name][2].values()
    y, logpdf = law.y, law.logpdf
    if trials > 1:
        (p,), law = law.params, law._replace(support=(0, trials))
        logpdf = (
            sp.log(sp.binomial(trials, y)) + y * sp.log(p) + (trials - y) * sp.log(1 - p)
        )
    z = sp.symbols(f"z:{len(links)}", real=True)
    natural = [LINKS[link].inverse.subs(ETA, x) for link, x in zip(links, z, strict=True)]
    logpdf = logpdf.xreplace(dict(zip(law.params, natural, strict=True)))
    stretch = {"": 1, "log": y, "logit": y * (1 - y)}[scale]
    u = [logpdf.diff(x) for x in z]
    outer = [a * b for a in u for b in u]
    bends = [logpdf.diff(*sorted([a, b], key=str)) for a in z for b in z]
    slope = [(1 + TAU) * product + bend for product, bend in zip(outer, bends, strict=True)]
    weight = sp.exp((1 + TAU) * logpdf) * stretch**TAU
    return [*z, TAU], [law.total(g * weight) for g in [1, *u, *outer, *slope]]


def _flat(moments: Any) -> list[float]:
    entries = [
        moments.mass,
        *moments.score,
        *itertools.chain(*moments.outer, *moments.slope),
    ]
    return [np.asarray(entry).item() for entry in entries]


# The tilt, the coordinates, and a binomial's trials. As means the first coordinates are
# 1.6, 0.4 and 33, which reach the methods for small and for large counts.
_CASES = [
    (0.0, (0.5, -1.5, -0.5), 1),
    (0.3, (-0.9, -1.8, 0.4), 1),
    (1.0, (3.5, -4.0, -1.0), 12),
]


def moments(family: Family) -> float:
    """The tilted moments of a family, on each scale that a fit may use."""
    size, errors = 1 + len(family.parameters), []
    versions = [family, family.on_guard_scale()] if family.guard_scale else [family]
    for version, (tilt, z, trials) in itertools.product(versions, _CASES):
        trials = trials if family.has_trials else 1
        inputs, parts = _definitions(family.name, version.response_scale, trials)
        numbers = map(sp.Rational, [*z[:size], tilt])
        values = evaluate(set(parts), dict(zip(inputs, numbers, strict=True)))
        further = {
            name: np.full((1, 1), x)
            for name, x in zip(family.parameters, z[1:], strict=False)
        }
        phi = np.exp(further.pop("dispersion", 0.0))
        found = version.moments(
            Point(np.full((1, 1), z[0]), phi, np.full(1, float(trials)), further), tilt
        )
        expected = np.array([float(values[part][0]) for part in parts])
        # Dividing each score by its size stops a large entry from hiding a small one.
        spread = np.sqrt(expected[1 + size :: size + 1][:size] / expected[0])
        units = np.r_[1, spread, np.tile(np.outer(spread, spread).ravel(), 2)]
        errors.append(relative_error(_flat(found) / units, expected / units))
    return max(errors)
