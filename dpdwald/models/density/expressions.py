# Generated from nbs/internals/models/density/expressions.ipynb. Edit the notebook.
"""Making a log-density safe for floating point, and compiling its derivatives."""

__all__ = ["stabilise", "compiled", "Knob", "Curve", "LogDensity", "log_density"]

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import special

from ...base.checks import Array
from .axes import Nodes


class _Flat(sp.Function):
    """A function that counts as a constant in derivatives."""

    is_real = True

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class _Largest(_Flat):
    """The largest of its arguments."""


class _Sign(_Flat):
    """1 or -1, even at zero."""


def _exponent(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Write a term as c * exp(g)."""
    c, g = sp.S.One, sp.S.Zero
    for factor in sp.Mul.make_args(term):
        base, power = factor.as_base_exp()
        if base.is_positive and not power.is_number:
            g += power * _log(base)
        else:
            c *= factor
    return c, g


def _log_of_sum(total: sp.Expr) -> sp.Expr:
    if any(p.exp == -1 and p.base.is_Add and p.has(sp.exp) for p in total.atoms(sp.Pow)):
        top, bottom = sp.fraction(sp.together(total), exact=True)
        if bottom.is_positive and bottom != 1 and not top.is_Add:
            return _log(top) - _log(bottom)  # such as 1 - p, for a logistic p
    terms = [_exponent(term) for term in total.args]
    if all(g == 0 for _, g in terms):
        return sp.log(total)
    largest = _Largest(*(g for _, g in terms))
    return largest + sp.log(sum(c * sp.exp(g - largest) for c, g in terms))


def _log(product: sp.Expr) -> sp.Expr:
    """The logarithm, taken as far inside as is safe."""
    if product == 0:
        return -sp.oo
    if product.is_Add:
        return _log_of_sum(product)
    if isinstance(product, sp.Piecewise):
        return sp.Piecewise(*((_log(value), case) for value, case in product.args))
    total, rest = sp.S.Zero, sp.S.One
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if factor.is_Number and factor.is_positive:
            total += sp.log(factor.evalf(20))
        elif isinstance(base, sp.gamma):
            total += power * sp.loggamma(base.args[0])
        elif base != product and (base.is_positive or not power.is_Integer):
            total += power * _log(base)
        else:
            rest *= factor
    return total + (_log_of_sum(rest) if rest.is_Add else sp.log(rest))


_PLAINER: dict[Any, Callable[..., sp.Expr]] = {
    sp.factorial: lambda n: sp.gamma(n + 1),
    sp.binomial: lambda n, k: (
        sp.gamma(sp.N(n, 20) + 1) / sp.gamma(k + 1) / sp.gamma(n - k + 1)
    ),
    sp.beta: lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b),
    sp.RisingFactorial: lambda a, k: sp.gamma(a + k) / sp.gamma(a),
    sp.cosh: lambda x: (sp.exp(x) + sp.exp(-x)) / 2,
    sp.sech: lambda x: 2 / (sp.exp(x) + sp.exp(-x)),
    sp.Abs: lambda x: x * _Sign(x),
    sp.log: _log,
}


def stabilise(expression: sp.Expr) -> sp.Expr:
    """The same function, in a form that overflows less."""
    for function, plainer in _PLAINER.items():
        expression = expression.replace(function, plainer)
    return expression


_ANCHOR, _OFFSET = sp.symbols("anchor offset", real=True)


class _First(sp.Function):
    """Brackets that SymPy cannot open."""


def _anchored(expression: sp.Expr, y: sp.Symbol) -> sp.Expr:
    def regroup(total: sp.Expr) -> sp.Expr:
        fixed, varying = total.as_independent(y, as_Add=True)
        pairs = [term.as_independent(y, as_Add=False) for term in sp.Add.make_args(varying)]
        slope = sp.Add(*(c for c, part in pairs if part == y))
        if fixed == 0 or slope == 0:
            return total
        rest = sp.Add(*(c * part for c, part in pairs if part != y))
        return _First(fixed + slope * _ANCHOR) + slope * _OFFSET + rest

    return expression.replace(lambda part: part.is_Add and part.has(y), regroup)


class _FiniteLog(sp.Function):
    """A logarithm that is -1e4 at zero."""


def _zero_safe(
    expression: sp.Expr, y: sp.Symbol, covariates: Sequence[sp.Symbol]
) -> sp.Expr:
    def log(argument: sp.Expr) -> sp.Expr:
        vanishes = any(argument.xreplace({c: sp.S.Zero}) == 0 for c in covariates)
        return (
            _FiniteLog(argument) if vanishes and not argument.has(y) else sp.log(argument)
        )

    return expression.replace(sp.log, log)


def _polygamma(order: int, x: Array) -> Array:
    if order != 1:
        return special.polygamma(order, x) if order else special.digamma(x)
    r = 1 / (x + 10)
    series = np.polyval([-691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6], r * r)
    return sum(1 / (x + j) ** 2 for j in range(10)) + r * (1 + r * (0.5 + r * series))


_FUNCTIONS = {
    "_First": lambda x: x,
    "_Sign": lambda x: np.copysign(1, x),
    "_Largest": lambda *exponents: reduce(np.maximum, exponents),
    "_FiniteLog": lambda x: np.maximum(np.log(x), -1e4),
    "polygamma": _polygamma,
}


def compiled(symbols: Sequence[sp.Symbol], expressions: Sequence[sp.Expr]) -> Any:
    """A NumPy function of the symbols that returns a list of the expressions' values."""
    modules = [_FUNCTIONS, "scipy", "numpy"]
    return sp.lambdify(symbols, list(expressions), modules, cse=True, docstring_limit=0)


class Knob(NamedTuple):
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


def _knobs(logpdf: sp.Expr, y: sp.Symbol, params: tuple, covariates: tuple) -> list[Knob]:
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
    return [Knob(j, sign, compiled(symbols, parts)) for j, (sign, parts) in found.items()]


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
    """A curve and its target, with the parameters it is `linear` in and `bent` by."""

    def __init__(
        self,
        target: sp.Expr,
        curve: sp.Expr,
        y: sp.Symbol,
        params: tuple,
        covariates: tuple,
    ) -> None:
        self.linear = _linear_in(curve, params)
        self.bent = [
            j for j, s in enumerate(params) if curve.has(s) and j not in self.linear
        ]
        slopes = [curve.diff(params[j]) for j in self.linear + self.bent]
        parts = [_zero_safe(stabilise(part), y, covariates) for part in (curve, *slopes)]
        self.target = compiled((y, *covariates), [target])
        self.parts = compiled((*params, *covariates), parts)


def _polynomials(part: Any, y: sp.Symbol, params: tuple) -> Iterator[sp.Expr]:
    def plain(term: sp.Basic) -> bool:
        return (
            isinstance(term, sp.Expr)
            and not term.has(y)
            and bool(term.is_polynomial(*params))
        )

    if isinstance(part, sp.Add | sp.Mul):
        yield part.func(*filter(plain, part.args))
    for term in part.args:
        if not plain(term):
            yield from _polynomials(term, y, params)
        elif not isinstance(part, sp.Add | sp.Mul):
            yield term


class LogDensity:
    """A log-density and its support, as functions of arrays."""

    def __init__(
        self,
        logpdf: sp.Expr,
        y: sp.Symbol,
        params: tuple[sp.Symbol, ...],
        covariates: tuple[sp.Symbol, ...],
        support: tuple[sp.Expr, sp.Expr],
    ) -> None:
        self._recipe = logpdf, y, params, covariates, support
        self.positive = np.array([bool(symbol.is_positive) for symbol in params])
        self.pairs = [(i, j) for i in range(len(params)) for j in range(i + 1)]

        def slope(expression: sp.Expr, j: int) -> sp.Expr:
            found = expression.diff(params[j]).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
            return found * params[j] if self.positive[j] else found

        value = stabilise(logpdf)
        first = [slope(value, j) for j in range(len(params))]
        second = [slope(first[i], j) for i, j in self.pairs]
        everything = [
            _anchored(_zero_safe(entry, y, covariates), y)
            for entry in (value, *first, *second)
        ]
        symbols = (y, _ANCHOR, _OFFSET, *params, *covariates)
        self._value = compiled(symbols, everything[:1])
        self._everything = compiled(symbols, everything)
        self._ends = compiled(covariates, support)

    def __reduce__(self) -> tuple[Any, ...]:
        return log_density, self._recipe

    @cached_property
    def knobs(self) -> list[Knob]:
        return _knobs(*self._recipe[:4])

    @cached_property
    def curve(self) -> Curve | None:
        """The regression curve, if one can be seen and it is not wholly linear."""
        logpdf, y, params, covariates, _ = self._recipe
        for value in (logpdf, stabilise(logpdf)):
            for target, curve in _curves(value, y, params):
                if curve.has(*covariates) and curve.has(*params):
                    found = Curve(target, curve, y, params, covariates)
                    return found if found.bent else None
        return None

    @cached_property
    def polynomial_slopes(self) -> Any:
        """Computes the gradients of the polynomial parts, one after another."""
        logpdf, y, params, covariates, _ = self._recipe
        parts = dict.fromkeys(_polynomials(logpdf, y, params))
        slopes = [part.diff(s) for part in parts if part.has(*params) for s in params]
        return compiled((*params, *covariates), slopes)

    def arguments(self, z: Array, covariates: Array) -> list[Array]:
        """The parameters, each (B, 1), and the covariates, each (n,)."""
        theta = np.exp(z, out=z.astype(float), where=self.positive)
        return [*theta.T[..., None], *covariates.T]

    def value(self, at: Nodes, arguments: Sequence[Array]) -> Array:
        return self._value(at.y, at.anchor, at.offset, *arguments)[0]

    def slopes(self, at: Nodes, arguments: Sequence[Array]) -> tuple[Array, list, list]:
        """The value, the scores, and a second derivative for each of `pairs`."""
        value, *rest = self._everything(at.y, at.anchor, at.offset, *arguments)
        return value, rest[: len(self.positive)], rest[len(self.positive) :]

    def square(self, entries: Sequence[Any]) -> list[list[Any]]:
        """The symmetric matrix with one entry given for each of `pairs`."""
        lower, axis = dict(zip(self.pairs, entries, strict=True)), range(len(self.positive))
        return [[lower[max(i, j), min(i, j)] for j in axis] for i in axis]

    def ends(self, covariates: Array) -> Array:
        """The ends of each row's support, (2, n)."""
        return np.array(
            [end + np.zeros(len(covariates)) for end in self._ends(*covariates.T)]
        )


@lru_cache(maxsize=64)
def log_density(*recipe: Any) -> LogDensity:
    """A `LogDensity`, compiled only if it is new."""
    return LogDensity(*recipe)
