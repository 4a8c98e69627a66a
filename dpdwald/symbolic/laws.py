# Generated from nbs/internals/symbolic/laws.ipynb. Edit the notebook.
"""The built-in families in SymPy, and a reader's own density made ready for algebra."""

__all__ = ["TAU", "TEXTBOOK", "ETA", "MEAN", "LINKS", "Law", "read_density"]

from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from ..base.checks import check_choice
from ..models.density.density import Density
from .algebra import as_matrix
from .domain import Domain, must_be_positive

TAU = sp.Symbol("tau", positive=True)
_mu, _phi, _p, _zero, _scale = sp.symbols("mu phi p zero scale", positive=True)
_location, _real = sp.Symbol("mu", real=True), sp.Symbol("y", real=True)
_y, _count = sp.Symbol("y", positive=True), sp.Symbol("y", integer=True, nonnegative=True)


def _normal(x: sp.Expr) -> sp.Expr:
    return -((x - _location) ** 2) / (2 * _phi) - sp.log(2 * sp.pi * _phi) / 2


def _inflated(logpdf: sp.Expr) -> sp.Expr:
    at_zero = sp.log(_zero + (1 - _zero) * sp.exp(logpdf.subs(_count, 0)))
    return sp.Piecewise((at_zero, sp.Eq(_count, 0)), (sp.log(1 - _zero) + logpdf, True))


def _families() -> dict[str, tuple]:
    """The log-density, response, links and upper end of each built-in family."""
    y, count, mu, phi, log, lgamma = _y, _count, _mu, _phi, sp.log, sp.loggamma
    k, a, b = 1 / phi, mu / phi, (1 - mu) / phi
    poisson = count * log(mu) - mu - lgamma(count + 1)
    negative_binomial = lgamma(count + k) - lgamma(k) - lgamma(count + 1)
    negative_binomial += count * log(phi * mu) - (count + k) * log(1 + phi * mu)
    bernoulli = count * log(_p) + (1 - count) * log(1 - _p)
    gamma = k * log(k * y / mu) - k * y / mu - log(y) - lgamma(k)
    wald = -((y - mu) ** 2) / (2 * phi * mu**2 * y) - log(2 * sp.pi * phi * y**3) / 2
    beta = (a - 1) * log(y) + (b - 1) * log(1 - y) + lgamma(k) - lgamma(a) - lgamma(b)
    weibull = log(k / y) + k * log(y / _scale) - (y / _scale) ** k
    mean, dispersion, zero = {mu: "log"}, {phi: "log"}, {_zero: "logit"}
    location = {_location: "identity"} | dispersion
    return {
        "gaussian": (_normal(_real), _real, location),
        "poisson": (poisson, count, mean),
        "binomial": (bernoulli, count, {_p: "logit"}, 1),
        "gamma": (gamma, y, mean | dispersion),
        "inverse_gaussian": (wald, y, mean | dispersion),
        "negative_binomial": (negative_binomial, count, mean | dispersion),
        "zero_inflated_poisson": (_inflated(poisson), count, mean | zero),
        "zero_inflated_negative_binomial": (
            _inflated(negative_binomial),
            count,
            mean | dispersion | zero,
        ),
        "beta": (beta, y, {mu: "logit"} | dispersion, 1),
        "lognormal": (_normal(log(y)) - log(y), y, location),
        "weibull": (weibull, y, {_scale: "log"} | dispersion),
    }


TEXTBOOK = _families()

ETA, MEAN = sp.Dummy("eta", real=True), sp.Dummy("m", positive=True)
_POSITIVE, _UNIT = (sp.S.Zero, sp.oo), (sp.S.Zero, sp.S.One)


class _Link(NamedTuple):
    inverse: sp.Expr
    slope: sp.Expr
    range: tuple[sp.Expr, sp.Expr] | None


LINKS = {
    "identity": _Link(ETA, sp.S.One, None),
    "log": _Link(sp.exp(ETA), MEAN, _POSITIVE),
    "logit": _Link(1 / (1 + sp.exp(-ETA)), MEAN * (1 - MEAN), _UNIT),
    "probit": _Link(
        (1 + sp.erf(ETA / sp.sqrt(2))) / 2,
        sp.exp(-(sp.erfinv(2 * MEAN - 1) ** 2)) / sp.sqrt(2 * sp.pi),
        _UNIT,
    ),
    "cloglog": _Link(1 - sp.exp(-sp.exp(ETA)), (MEAN - 1) * sp.log(1 - MEAN), _UNIT),
    "inverse": _Link(1 / ETA, -(MEAN**2), None),
    "inverse_squared": _Link(1 / sp.sqrt(ETA), -(MEAN**3) / 2, _POSITIVE),
    "sqrt": _Link(ETA**2, 2 * sp.sqrt(MEAN), _POSITIVE),
}


class Law(NamedTuple):
    """A density in symbols that know their signs."""

    logpdf: sp.Expr
    y: sp.Symbol
    params: tuple[sp.Symbol, ...]
    declared: tuple[sp.Symbol, ...]  # The reader's own symbols for the parameters.
    link: str  # That of the first parameter.
    support: tuple[sp.Expr, sp.Expr]
    probabilities: tuple[sp.Symbol, ...]
    conditions: tuple[Any, ...]  # Whatever else the parameters must satisfy.

    def total(self, integrand: sp.Expr) -> sp.Expr:
        """The integral or the sum over the support, unevaluated."""
        return (sp.Sum if self.y.is_integer else sp.Integral)(
            integrand, (self.y, *self.support)
        )

    def score(self) -> sp.Matrix:
        logpdf = sp.expand_log(self.logpdf)
        return sp.ImmutableMatrix([sp.factor_terms(logpdf.diff(x)) for x in self.params])

    def domain(self, *conditions: Any) -> Domain:
        return Domain(
            dict.fromkeys(self.probabilities, _UNIT), self.conditions + conditions
        )


def _constraints(logpdf: sp.Expr, y: sp.Symbol, support: tuple) -> set[sp.Expr]:
    """The functions of the parameters whose logarithms or roots the density takes."""
    arguments, ends = must_be_positive(logpdf), [end for end in support if end.is_finite]
    found = {g.subs(y, end) for g in arguments if g.is_polynomial(y) for end in ends}
    found |= {g for g in arguments if not g.has(y)}
    factors = (sp.factor_terms(g).as_independent(sp.Symbol, as_Add=False) for g in found)
    return {sp.sign(constant) * g for constant, g in factors if g.free_symbols}


@lru_cache(maxsize=32)
def _ready(logpdf: sp.Expr, response: sp.Symbol, links: tuple, support: tuple) -> Law:
    logpdf, support = as_matrix(logpdf, "logpdf")[0], tuple(as_matrix(support, "support"))
    if sp.Tuple(*support).free_symbols:
        raise ValueError(
            f"The support {support} depends on a parameter, and the formulas hold only "
            "where it does not. Give a density with a fixed support."
        )
    positive, ours, probabilities = _constraints(logpdf, response, support), {}, []
    for x, link in links:
        unit = LINKS[link].range == _UNIT or {x, 1 - x} <= positive
        sign = (
            "positive" if x.is_nonnegative or LINKS[link].range or x in positive else "real"
        )
        ours[x] = sp.Symbol(x.name, **{sign: True})
        if unit:
            probabilities.append(ours[x])
    y = sp.Symbol(response.name, **_kind(bool(response.is_integer), support))
    conditions = {g.xreplace(ours) > 0 for g in positive} | {
        x < 0 for x in ours if x.is_negative
    }
    conditions -= {sp.true, *(1 - x > 0 for x in probabilities)}
    return Law(
        logpdf.xreplace(ours | {response: y}),
        y,
        tuple(ours.values()),
        tuple(ours),
        links[0][1],
        support,
        tuple(probabilities),
        tuple(c.xreplace(ours) for c in sorted(conditions, key=sp.default_sort_key)),
    )


def _kind(discrete: bool, support: tuple) -> dict[str, bool]:
    """The assumptions on a response."""
    if discrete:
        return {"integer": True} | ({"nonnegative": True} if support[0] >= 0 else {})
    return {"positive" if support[0] >= 0 else "real": True}


def read_density(density: Any) -> Law:
    """Prepare a `Density`, or the built-in family of that name."""
    if isinstance(density, str):
        logpdf, y, params, *end = TEXTBOOK[check_choice(density, "family", TEXTBOOK)]
        support = (0 if y.is_nonnegative else -sp.oo, *(end or [sp.oo]))
        return _ready(logpdf, y, tuple(params.items()), support)
    if not isinstance(density, Density):
        raise ValueError(
            f"density must be a dw.Density or a family's name; got {density!r}. "
            "Wrap a SymPy log-density in dw.Density(logpdf, response, params)."
        )
    links = tuple(density.params.items())
    return _ready(density.logpdf, density.response, links, tuple(density.support))
