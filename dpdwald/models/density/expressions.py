# Generated from nbs/internals/models/density/expressions.ipynb. Edit the notebook.
"""Making a log-density safe for floating point, and compiling its derivatives."""

__all__ = ["stabilise", "zero_safe", "compiled", "LogDensity", "log_density"]

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from ...base.checks import Array
from ...families.family import Moments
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
        elif isinstance(base, sp.gamma):
            g += power * sp.loggamma(base.args[0])
        else:
            c *= factor
    return c, g


def _log_of_sum(total: sp.Expr) -> sp.Expr:
    if total.has(sp.Piecewise) and (cases := sp.piecewise_fold(total)).is_Piecewise:
        return _log(cases)  # a term that is 0 in some case must not set the exponent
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


def zero_safe(
    expression: sp.Expr, y: sp.Symbol, covariates: Sequence[sp.Symbol]
) -> sp.Expr:
    """The same expression, with logarithms that stay finite where a covariate is 0."""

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
    "logical_and": SimpleNamespace(reduce=partial(reduce, np.logical_and)),
    "logical_or": SimpleNamespace(reduce=partial(reduce, np.logical_or)),
}


def compiled(symbols: Sequence[sp.Symbol], expressions: Sequence[sp.Expr]) -> Any:
    """A NumPy function of the symbols that returns a list of the expressions' values."""
    modules = [_FUNCTIONS, "scipy", "numpy"]
    rare = sp.Xor, sp.Implies, sp.Equivalent, sp.ITE
    plain = [
        sp.S(entry).replace(lambda part: isinstance(part, rare), sp.to_nnf)
        for entry in expressions
    ]
    return sp.lambdify(symbols, plain, modules, cse=True, docstring_limit=0)


class LogDensity:
    """A log-density and its support, as functions of arrays."""

    def __init__(
        self,
        logpdf: sp.Expr,
        y: sp.Symbol,
        params: tuple[sp.Symbol, ...],
        covariates: tuple[sp.Symbol, ...],
        support: tuple[sp.Expr, sp.Expr],
        discrete: bool = False,
        scale: str = "",
    ) -> None:
        self.logpdf, self.y, self.params, self.covariates = logpdf, y, params, covariates
        self.support, self.discrete, self.scale = support, discrete, scale
        self._recipe = logpdf, y, params, covariates, support, discrete
        self.positive = np.array([bool(symbol.is_positive) for symbol in params])
        # The lower triangle of a symmetric matrix, with the diagonal first.
        self.pairs = [(j, j) for j in range(len(params))]
        self.pairs += [(i, j) for i in range(len(params)) for j in range(i)]
        everything = [_anchored(entry, y) for entry in self.differentiate(logpdf)]
        symbols = (y, _ANCHOR, _OFFSET, *params, *covariates)
        self._value = compiled(symbols, everything[:1])
        self._everything = compiled(symbols, everything)
        self._ends = compiled(covariates, support)

    def __reduce__(self) -> tuple[Any, ...]:
        return log_density, (*self._recipe, self.scale)

    def guard_scale(self) -> str:
        """The scale that suits a continuous support: log for (0, oo), logit for (0, 1)."""
        lower, upper = map(sp.S, self.support)
        if self.discrete or not lower.is_zero:
            return ""
        return "log" if upper == sp.oo else "logit" if (upper - 1).is_zero else ""

    def on_guard_scale(self) -> "LogDensity":
        return log_density(*self._recipe, scale) if (scale := self.guard_scale()) else self

    def log_jacobian(self, at: Nodes) -> Any:
        """What the change of scale adds to the log-density."""
        if self.scale == "logit":
            return np.log(at.y) + np.log((1 - at.anchor) - at.offset)
        return np.log(at.y) if self.scale else 0.0

    def differentiate(self, expression: sp.Expr) -> list[sp.Expr]:
        """An expression, its slopes in z, and a second derivative for each of `pairs`."""

        def slope(entry: sp.Expr, j: int) -> sp.Expr:
            found = entry.diff(self.params[j]).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
            return found * self.params[j] if self.positive[j] else found

        value = stabilise(expression)
        first = [slope(value, j) for j in range(len(self.params))]
        second = [slope(first[i], j) for i, j in self.pairs]
        return [zero_safe(e, self.y, self.covariates) for e in (value, *first, *second)]

    def working(self, theta: Array) -> Array:
        """The solver's coordinates z, for guesses whose signs may be wrong."""
        return np.where(self.positive, np.log(abs(theta) + (theta == 0)), theta)

    def arguments(self, z: Array, covariates: Array) -> list[Array]:
        """The parameters, each (B, 1), and the covariates, each (n,)."""
        theta = np.exp(z, out=z.astype(float), where=self.positive)
        return [*theta.T[..., None], *covariates.T]

    def value(self, at: Nodes, arguments: Sequence[Array]) -> Array:
        """The log-density of y itself, whatever the scale."""
        return self._value(at.y, at.anchor, at.offset, *arguments)[0]

    def slopes(self, at: Nodes, arguments: Sequence[Array]) -> tuple[Array, list, list]:
        """The value, the scores, and a second derivative for each of `pairs`."""
        value, *rest = self._everything(at.y, at.anchor, at.offset, *arguments)
        return value, rest[: len(self.positive)], rest[len(self.positive) :]

    def square(self, entries: Any) -> list[list[Any]]:
        """The symmetric matrix with one entry given for each of `pairs`."""
        lower, axis = dict(zip(self.pairs, entries, strict=True)), range(len(self.positive))
        return [[lower[max(i, j), min(i, j)] for j in axis] for i in axis]

    def unpack(self, values: Array) -> Moments:
        """Moments from their entries: the mass, outer product, score and slope in turn."""
        outer, score, slope = np.split(values[1:], [len(self.pairs), -len(self.pairs)])
        return Moments(values[0], list(score), self.square(outer), self.square(slope))

    def ends(self, covariates: Sequence[Array], shape: Any) -> Array:
        """The ends of the support, (2, *shape), given each covariate's values."""
        return np.array([end + np.zeros(shape) for end in self._ends(*covariates)])


@lru_cache(maxsize=64)
def log_density(*recipe: Any) -> LogDensity:
    """A `LogDensity`, compiled only if it is new."""
    return LogDensity(*recipe)
