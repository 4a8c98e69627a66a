# Generated from nbs/internals/symbolic/intervals.ipynb. Edit the notebook.
"""Enclosing the value of a SymPy expression between two bounds."""

__all__ = ["iv", "Enclosure", "ends"]

import itertools
import math
from collections.abc import Iterable
from typing import Any

import sympy as sp
from mpmath.ctx_iv import MPIntervalContext

from .quadrature import evaluate

iv = MPIntervalContext()  # A context of our own leaves the caller's precision alone.
iv.dps = 150


class Enclosure:
    """Bounds on expressions at one point, whose coordinates are rational numbers."""

    def __init__(self, point: dict[sp.Symbol, sp.Rational]) -> None:
        self.point = point
        self._known: dict[sp.Expr, Any] = {}

    def __call__(self, part: sp.Expr) -> Any:
        if part not in self._known:
            self._known[part] = self._bound(self.point.get(part, part))
        return self._known[part]

    def integrate(self, parts: Iterable[sp.Expr]) -> None:
        """Evaluate integrals and sums together, which is quicker than one at a time."""
        for part, (value, error) in evaluate(parts, self.point).items():
            self._known[part] = iv.mpf(value) + iv.mpf([-1, 1]) * iv.mpf(error)

    def _bound(self, part: sp.Expr) -> Any:
        if isinstance(part, sp.Integral | sp.Sum):
            self.integrate([part])
            return self._known[part]
        if part.is_Rational:
            return iv.mpf(part.p) / part.q
        if part.is_Float:
            return self(sp.Rational(part)) * (1 + iv.mpf([-4, 4]) / 2**part._prec)
        if part is sp.I:
            return iv.mpc(0, 1)
        if part in (sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise LookupError("The expression is not finite.")
        if isinstance(part, sp.Piecewise):
            chosen = (value for value, condition in part.args if self._holds(condition))
            return self(next(chosen, sp.nan))
        return _apply(part, [self(argument) for argument in part.args])

    def _holds(self, condition: Any) -> bool:
        decided = {}
        for relation in condition.atoms(sp.Rel):
            gap = relation.lhs - relation.rhs
            if self(gap).imag == 0 and 0 not in self(gap).real:
                decided[relation] = relation.func(1 if self(gap).real > 0 else -1, 0)
            elif gap.is_rational_function():
                decided[relation] = relation.xreplace(self.point)
            else:
                raise ArithmeticError("The condition is too close to call.")
        if (answer := condition.xreplace(decided)) not in (sp.true, sp.false):
            raise ArithmeticError("The condition cannot be decided.")
        return bool(answer)


def _apply(part: sp.Expr, arguments: list[Any]) -> Any:
    """Apply the outermost operation of an expression to intervals."""
    if part.is_Add:
        return sum(arguments)
    if part.is_Mul:
        return math.prod(arguments)
    if part.is_Pow or isinstance(part, sp.exp):
        if not abs(arguments[-1]).b < 1e40:
            raise ArithmeticError("The exponent is too large.")
        return arguments[0] ** arguments[1] if part.is_Pow else iv.exp(*arguments)
    if isinstance(part, sp.sin | sp.cos) and abs(*arguments).b < 1e40:
        return getattr(iv, part.func.__name__)(*arguments)
    if isinstance(part, sp.Abs):
        return abs(*arguments)
    if isinstance(part, sp.log):
        (x,) = arguments
        return iv.log(x if x.real.a > 0 else iv.mpc(x.real, x.imag))
    return _from_ends(part, arguments)


def ends(interval: Any) -> list[sp.Float]:
    """The two ends of a real interval."""
    return [sp.Float(end, precision=iv.prec) for end in interval._mpi_]


def _from_ends(part: sp.Expr, arguments: list[Any]) -> Any:
    cheap = isinstance(part, sp.Max | sp.Min | sp.sign | sp.Heaviside)
    for x in arguments:
        if x.imag != 0 or not (x.real.delta.b < 1e-12 and (cheap or abs(x).b < 1e9)):
            raise ArithmeticError("The argument is complex, too large or too uncertain.")
    # An order, as of a polygamma function, has to stay an integer.
    sides = [
        [a] if a.is_Integer else ends(x.real)
        for a, x in zip(part.args, arguments, strict=True)
    ]
    corners = itertools.product(*sides)
    values = [part.func(*corner).evalf(iv.dps) for corner in corners]
    if not all(value.is_Number and value.is_finite for value in values):
        raise ArithmeticError("The function has no real value here.")
    if max(values) - min(values) > 1e-9 * max(map(abs, [1, *values])):
        raise ArithmeticError("The function jumps here.")
    margin = iv.mpf([-1, 1]) * iv.mpf(10) ** (9 - iv.dps)
    return iv.mpf([str(min(values)), str(max(values))]) * (1 + margin)
