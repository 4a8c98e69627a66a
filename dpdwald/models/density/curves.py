# Generated from nbs/internals/models/density/curves.ipynb. Edit the notebook.
"""Locations, rates and regression curves, read from the expression."""

__all__ = ["Multiplier", "multipliers", "Curve", "find_curve"]

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from .expressions import LogDensity, compiled, stabilise, zero_safe


class Multiplier(NamedTuple):
    parameter: int
    sign: int  # of term / rest where they balance; 0 for a rate
    parts: Any  # computes the term, the rest of its sum, and the power


def _power(term: sp.Expr, symbol: sp.Symbol, covariates: tuple) -> sp.Expr | None:
    """The d for which the term is proportional to symbol ** d, if there is one."""
    power = symbol * term.diff(symbol) / term if term.has(symbol) else symbol
    return None if power.has(symbol, *covariates) else power


def _rate_terms(part: sp.Basic) -> tuple[sp.Expr, ...]:
    if isinstance(part, sp.Pow):
        return sp.Add.make_args(part.exp)
    bends = sp.exp, sp.tanh, sp.cosh, sp.sinh, sp.atan, sp.erf, sp.erfc, sp.sin, sp.cos
    return sp.Add.make_args(part.args[0]) if isinstance(part, bends) else ()


@lru_cache(maxsize=64)
def multipliers(density: LogDensity) -> list[Multiplier]:
    """The parameters that are locations or rates."""
    logpdf, y = density.logpdf, density.y
    params, covariates = density.params, density.covariates
    divisors = {part.base for part in logpdf.atoms(sp.Pow) if part.exp.is_negative}
    found: dict[int, tuple] = {}
    for part in dict.fromkeys(sp.postorder_traversal(logpdf)):
        if part.has(y) or not part.has(*covariates):
            continue
        jobs = [(term, 0) for term in _rate_terms(part) if term.has(*covariates)]
        if isinstance(part, sp.Add):
            jobs = [(term, 1 if part in divisors else -1) for term in part.args]
        for term, sign in jobs:
            for j, symbol in enumerate(params):
                free = j not in found or (found[j][0] and not sign)  # a rate comes first
                if free and (power := _power(term, symbol, covariates)) is not None:
                    found[j] = sign, (term, part - term, power)
                    break
    symbols = *params, *covariates
    return [
        Multiplier(j, sign, compiled(symbols, parts)) for j, (sign, parts) in found.items()
    ]


def _linear_in(curve: sp.Expr, params: tuple) -> list[int]:
    linear: list[int] = []
    for j, symbol in enumerate(params):
        slope = curve.diff(symbol)
        if slope != 0 and not slope.has(symbol, *(params[i] for i in linear)):
            linear.append(j)
    return linear


def _curves(value: sp.Expr, y: sp.Symbol, params: tuple) -> Iterator[tuple[Any, Any]]:
    """Pairs of a function of the response and a curve to match it, the likeliest first."""
    for part in sp.preorder_traversal(value):
        if isinstance(part, sp.Add) and part is not value and part.has(y):
            fixed, varying = part.as_independent(y, as_Add=True)
            if not varying.has(*params):
                sign = -1 if varying.could_extract_minus_sign() else 1
                target, curve = sign * varying, -sign * fixed
                yield (
                    (sp.exp(target), sp.exp(curve))
                    if curve.func == sp.log
                    else (target, curve)
                )
    for part in sp.preorder_traversal(value):
        if isinstance(part, sp.log) and not part.has(y):
            for curve in (part.args[0], 1 / part.args[0]):
                if _linear_in(curve, params):
                    yield y, curve


class Curve:
    """A curve and its target, with the parameters it is `linear` and `nonlinear` in."""

    def __init__(self, target: sp.Expr, curve: sp.Expr, density: LogDensity) -> None:
        y, params, covariates = density.y, density.params, density.covariates
        self.linear = _linear_in(curve, params)
        self.nonlinear = [
            j for j, s in enumerate(params) if curve.has(s) and j not in self.linear
        ]
        slopes = [curve.diff(params[j]) for j in self.linear + self.nonlinear]
        parts = [zero_safe(stabilise(part), y, covariates) for part in (curve, *slopes)]
        self.target = compiled((y, *covariates), [target])
        self.parts = compiled((*params, *covariates), parts)


@lru_cache(maxsize=64)
def find_curve(density: LogDensity) -> Curve | None:
    """The regression curve, if one can be seen and it is not wholly linear."""
    for value in (density.logpdf, stabilise(density.logpdf)):
        for target, curve in _curves(value, density.y, density.params):
            if curve.has(*density.covariates) and curve.has(*density.params):
                found = Curve(target, curve, density)
                return found if found.nonlinear else None
    return None
