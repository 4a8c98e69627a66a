# Generated from nbs/internals/symbolic/quadrature.ipynb. Edit the notebook.
"""The value of an integral or a sum with no closed form, and an estimate of its error."""

__all__ = ["mp", "NoValue", "kinks", "evaluate"]

import itertools
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

mp = mpmath.MPContext()  # A context of our own leaves the caller's precision alone.
mp.dps = 36

# Errors are relative to the integral of the absolute value, since the integral may be 0.
_CONVERGED = 1e-18  # The change on halving the step; the error is about its square.
_ROUNDED = 1e-13  # What a float in the integrand may cost, with room for high powers of it.
_NEGLIGIBLE = 1e-26  # Terms this small end a tail, well below the error that we report.
_HALVINGS = 6  # About a thousand nodes. An integral that needs more is given up.
_REACH = 7  # At t = 7 the node is 10^374, so a tail that still counts there diverges.
_NEAR = 2  # At t = 2 it is 300. Look that far in any case, for a second mode.
_CUTS = sp.symbols("cut:3", cls=sp.Dummy, real=True)  # The most peaks to cut at.

_Terms = Callable[[Any], Any]


class NoValue(ArithmeticError):
    """An integral or a sum diverges, or is too hard to evaluate."""

    peak: Any = None  # Where most of an integral lay, if it did not settle.


_FUNCTIONS = {name: getattr(mp, name) for name in dir(mpmath) if hasattr(mp, name)}
for _name in "gamma", "loggamma", "factorial", "polygamma", "log":
    _FUNCTIONS[_name] = lru_cache(maxsize=2048)(_FUNCTIONS[_name])


@lru_cache(maxsize=64)
def _compile(
    integrands: sp.Tuple, y: sp.Symbol, start: sp.Expr, sign: int
) -> tuple[Callable[..., Any], list[sp.Symbol]]:
    """The integrands as a function of the distance from `start`, and its other inputs."""
    # Shifting symbolically keeps the digits of 1 − y when y is within 1e-100 of 1.
    distance = sp.Dummy(nonnegative=True)
    shifted = integrands.xreplace({y: start + sign * distance})
    inputs = sorted(shifted.free_symbols - {distance}, key=sp.default_sort_key)
    plain = [
        sp.Symbol(f"x_{j}_", **x.assumptions0) for j, x in enumerate([distance, *inputs])
    ]
    body = list(shifted.xreplace(dict(zip([distance, *inputs], plain, strict=True))))
    return sp.lambdify(
        plain, body, [_FUNCTIONS, "mpmath"], cse=True, docstring_limit=0
    ), inputs


def _terms(
    integrands: sp.Tuple, y: sp.Symbol, start: sp.Expr, sign: int, point: dict
) -> _Terms:
    function, inputs = _compile(integrands, y, start, sign)
    numbers = [mp.convert(point[x].evalf(mp.dps)) for x in inputs]

    def terms(distance: Any) -> Any:
        values = [mp.convert(value) for value in function(distance, *numbers)]
        if not all(isinstance(value, mp.mpf) and mp.isfinite(value) for value in values):
            raise NoValue("The integrand is not a real number.")
        return np.array(values, object)

    return terms


@cache
def _node(t: float) -> tuple[Any, Any]:
    w = mp.exp(mp.pi / 2 * mp.sinh(t))
    return w, w * mp.pi / 2 * mp.cosh(t)


def _integrate(terms: _Terms, length: Any, scale: Any = 1) -> tuple[Any, Any]:
    """The integrals from 0 to `length`, and those of the absolute values."""

    def node(t: float) -> tuple[Any, Any]:
        w, slope = _node(t)
        if mp.isinf(length):
            return scale * w, scale * slope
        return length * w / (1 + w), length * slope / (1 + w) ** 2

    def weighted(t: float) -> Any:
        place, slope = node(t)
        return terms(place) * slope

    # Walk outwards until two terms in a row are negligible; one alone may be a zero.
    step, total, ends = 0.25, weighted(0), []
    size = abs(total)
    for stride in -step, step:
        t, quiet = 0.0, 0
        while quiet < 2 or abs(t) < _NEAR:
            t += stride
            if abs(t) > _REACH:
                raise NoValue("The integral diverges.")
            term = weighted(t)
            total, size = total + term, size + abs(term)
            quiet = quiet + 1 if all(abs(term) <= size * _NEGLIGIBLE) else 0
        ends.append(t - stride)

    for _ in range(_HALVINGS):
        grid = np.arange(ends[0] + step / 2, ends[1], step)
        between = np.array([weighted(t) for t in grid])
        change = abs(between.sum(axis=0) - total)
        total, size = total + between.sum(axis=0), size + abs(between).sum(axis=0)
        step /= 2
        if all(change <= size * _CONVERGED):
            return total * step, size * step
    failure = NoValue("The integral does not settle.")
    unsettled = between[:, np.argmin(change <= size * _CONVERGED)]
    failure.peak = node(grid[np.argmax(abs(unsettled))])[0]
    raise failure


def kinks(expression: sp.Basic, y: sp.Symbol) -> set[sp.Expr]:
    """The values of y at which an expression changes its form."""
    switches = {relation.lhs - relation.rhs for relation in expression.atoms(sp.Rel)}
    switches |= {part.args[0] for part in expression.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    for part in expression.atoms(sp.Max, sp.Min):
        switches |= {a - b for a, b in itertools.combinations(part.args, 2)}
    return {root for switch in switches if switch.has(y) for root in sp.solve(switch, y)}


def _integrals(
    integrands: sp.Tuple, y: sp.Symbol, low: sp.Expr, high: sp.Expr, point: dict
) -> tuple[Any, Any]:
    made = [cut for cut in _CUTS if cut in point]
    places = {x.xreplace(point): x for x in [*made, *kinks(integrands, y), low, high]}
    bottom, top = low.xreplace(point), high.xreplace(point)
    if top < bottom:
        total, size = _integrals(integrands, y, high, low, point)
        return -total, size
    if not any(place.is_finite and place.is_real for place in places):
        places[sp.S.Zero] = sp.S.Zero
    inside = sorted(x for x in places if x.is_extended_real and bottom <= x <= top)
    total = size = np.zeros(len(integrands), object)
    for left, right in itertools.pairwise(inside):
        half = (right - left) / 2
        length = mp.convert(half.evalf(mp.dps)) if half.is_finite else mp.inf
        for end, sign in (left, 1), (right, -1):
            if end.is_infinite:
                continue
            try:
                piece = _integrate(_terms(integrands, y, places[end], sign, point), length)
            except NoValue as failure:
                if failure.peak is None or len(made) == len(_CUTS):
                    raise
                cut = {_CUTS[len(made)]: end + sign * sp.Rational(float(failure.peak))}
                return _integrals(integrands, y, low, high, point | cut)
            total, size = total + piece[0], size + piece[1]
    return total, size


_HEAD = 300  # Terms added one by one. Beyond them a long tail is smooth.
_DIFFERENCES = 14  # For a tail like a power, the last is about 14!/300^14, or 1e-24.
_LONGEST = 5000  # The most terms in a finite sum.


def _sums(terms: _Terms, count: Any) -> tuple[Any, Any]:
    """The sums of `count` terms, and those of the absolute values."""
    if _LONGEST < count < sp.oo:
        raise NoValue("The sum is too long.")
    total = size = terms(mp.zero) * 0
    if count < 0:
        raise NoValue("The sum runs backwards.")
    quiet, term = 0, total
    for j in range(count if count.is_finite else _HEAD):
        last, term = term, terms(mp.mpf(j))
        total, size = total + term, size + abs(term)
        # Tiny terms that are growing lead to a second mode, as after an inflated zero.
        fading = all(abs(term) <= np.minimum(abs(last), size * _NEGLIGIBLE))
        quiet = quiet + 1 if any(size) and fading else 0
        if quiet == 10 and not count.is_finite:
            return total, size
    if count.is_finite:
        return total, size

    tail, extent = _integrate(lambda w: terms(_HEAD + w), mp.inf, scale=_HEAD)
    total, size = total + tail, size + extent
    differences = np.array([terms(mp.mpf(_HEAD + j)) for j in range(_DIFFERENCES)])
    weights = [mp.one]  # Gregory's: the Taylor coefficients of x / log(1 + x).
    for _ in range(_DIFFERENCES):
        weights.append(sum(w * (-1) ** j / (j + 2) for j, w in enumerate(weights[::-1])))
        correction, differences = differences[0] * weights[-1], np.diff(differences, axis=0)
        total = total + correction
    if not all(abs(correction) <= size * _CONVERGED):
        raise NoValue("The sum does not settle.")
    return total, size


def evaluate(parts: Iterable[sp.Expr], point: dict) -> dict[sp.Expr, tuple[Any, Any]]:
    """The value of each Integral or Sum at a point, with a bound on its error."""
    parts = sorted(parts, key=sp.default_sort_key)
    groups: dict[tuple, dict[sp.Expr, sp.Expr]] = {}
    found: dict[sp.Expr, tuple[Any, Any]] = {}
    point = dict(point)
    for part in parts:
        if len(part.limits) > 1 or len(part.limits[0]) < 3:
            raise NoValue(
                "Only single integrals and sums, with both limits, are evaluated."
            )
        variable, *limits = part.limits[0]
        # An integral inside an integrand, such as ξ in Ω, is a constant to be found first.
        inner = {a: sp.Dummy(real=True) for a in part.function.atoms(sp.Integral, sp.Sum)}
        if any(variable in a.free_symbols for a in inner):
            raise NoValue("Double integrals and sums are not evaluated.")
        for a, (value, _) in evaluate(inner, point).items():
            point[inner[a]] = sp.Float(value, mp.dps)
        integrand = part.function.xreplace(inner | {variable: _VARIABLE})
        groups.setdefault((part.func, *limits), {})[part] = integrand

    for (kind, low, high), members in groups.items():
        integrands = sp.Tuple(*members.values())
        try:
            if kind is sp.Integral:
                total, size = _integrals(integrands, _VARIABLE, low, high, point)
            else:
                total, size = _series(integrands, low, high, point)
        except _FAILURES as error:
            raise NoValue(f"The integrand cannot be evaluated: {error}") from None
        errors = size * (_ROUNDED if integrands.has(sp.Float) else _CONVERGED)
        found |= dict(zip(members, zip(total, errors, strict=True), strict=True))
    return found


_VARIABLE = sp.Dummy("y", real=True)
_FAILURES = ArithmeticError, NameError, NotImplementedError, TypeError, ValueError


def _series(
    integrands: sp.Tuple, low: sp.Expr, high: sp.Expr, point: dict
) -> tuple[Any, Any]:
    """Sum away from a finite end; a sum over all the integers is two such sums."""
    if low.is_infinite and high.is_infinite:
        up = _series(integrands, sp.S.Zero, high, point)
        down = _series(integrands, low, -sp.S.One, point)
        return up[0] + down[0], up[1] + down[1]
    start, sign = (high, -1) if low.is_infinite else (low, 1)
    count = (high - low + 1).xreplace(point)
    return _sums(_terms(integrands, _VARIABLE, start, sign, point), count)
