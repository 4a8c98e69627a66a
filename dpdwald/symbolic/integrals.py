# Generated from nbs/internals/symbolic/integrals.ipynb. Edit the notebook.
"""Helping SymPy with the integrals of a density, and checking what it returns."""

__all__ = ["power", "tidy", "Tilted", "tilted_moments"]

import contextlib
import itertools
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import sympy as sp

from .algebra import split_powers, within
from .domain import random_points
from .intervals import Enclosure
from .laws import TAU, Law
from .quadrature import NoValue, kinks


def _split(expression: sp.Expr, y: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The functions of y in a sum, each with its coefficient."""
    expression = expression.replace(sp.log, lambda x: sp.expand_log(sp.log(sp.factor(x))))
    # Hiding the denominators keeps `expand` from multiplying them out.
    hidden = {
        x: sp.Dummy()
        for x in expression.atoms(sp.Pow)
        if x.base.is_Add and x.exp.is_negative
    }
    expanded = sp.expand(expression.xreplace(hidden), log=False, power_exp=False)
    shown = {dummy: sp.factor(x) for x, dummy in hidden.items()}
    terms: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expanded):
        c, T = term.xreplace(shown).as_independent(y, as_Add=False)
        terms[T] = terms.get(T, 0) + c
    return {T: c for T, c in terms.items() if c != 0}


def _spread(expression: sp.Expr) -> sp.Expr:
    """Multiply out the brackets that hold logarithms, and no others."""
    factors = sp.Mul.make_args(expression)
    if expression.is_Add:
        return sp.Add(*map(_spread, expression.args))
    for bracket in (factor for factor in factors if factor.is_Add and factor.has(sp.log)):
        return sp.Add(*(_spread(expression / bracket * term) for term in bracket.args))
    return expression


def power(logpdf: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """f^exponent, as a product of powers rather than the exponential of a sum."""
    if isinstance(logpdf, sp.Piecewise):
        return sp.Piecewise(
            *((power(value, exponent), when) for value, when in logpdf.args)
        )
    logpdf = logpdf.replace(sp.loggamma, lambda x: sp.log(sp.gamma(x)))
    bases: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(_spread(sp.expand_log(logpdf))):
        logs = [x for x in sp.Mul.make_args(term) if isinstance(x, sp.log)]
        base, c = (logs[0].args[0], term / logs[0]) if len(logs) == 1 else (sp.E, term)
        bases[base] = bases.get(base, 0) + c
    return sp.Mul(*(base ** sp.factor_terms(c * exponent) for base, c in bases.items()))


_w, _z = sp.Dummy("w", positive=True), sp.Dummy("z", real=True)


def _standard(law: Law) -> tuple[list[sp.Expr], tuple[sp.Expr, sp.Expr]]:
    """The response as functions of w that together cover the support, and w's range."""
    (low, high), half_line = law.support, (sp.S.Zero, sp.oo)

    def terms(y: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        found = _split(law.logpdf.subs(law.y, y), _z if y.has(_z) else _w)
        return {T: c for T, c in found.items() if T != 1}

    def statistics(y: sp.Expr) -> sp.Tuple:
        return sp.Tuple(*terms(y))

    def clutter(y: sp.Expr) -> tuple[int, int, int]:
        """The parameters left in the T, the number of T, and the parameters in the c."""
        T, c = statistics(y), sp.Tuple(*terms(y).values())
        return len(T.free_symbols), len(T), len(c.free_symbols)

    scales = [sp.S.One, *(x for x in law.params if x.is_positive)]
    if low.is_finite and high.is_finite:
        if all(isinstance(T, sp.log) for T in statistics(_w)):
            return [low + (high - low) * _w / (1 + _w)], half_line
        return [low + _w], (sp.S.Zero, high - low)
    if low.is_finite or high.is_finite:
        end, sign = (low, 1) if low.is_finite else (high, -1)
        y = min((end + sign * scale * _w for scale in scales), key=clutter)
        if not statistics(y).has(sp.log(_w) ** 2):
            return [y], half_line
        line = y.subs(_w, sp.exp(_z))  # A log-normal is a normal in log y.
    else:
        line = _z
    moves = [a + b * _z for a in [0, *law.params] for b in scales if a != b]
    y = min((line.subs(_z, move) for move in moves), key=clutter)
    if all(T.is_polynomial(_z) for T in statistics(y)):
        return [y.subs(_z, _w)], (-sp.oo, sp.oo)
    if statistics(y).has(sp.exp):  # As in the logistic and the Gumbel.
        return [y.subs(_z, -sp.log(_w))], half_line
    return [y.subs(_z, _w), y.subs(_z, -_w)], half_line


@cache
def _kernel(integrand: sp.Expr, limits: tuple) -> sp.Expr:
    variable = _w if limits[0] == 0 else _z
    Z = sp.integrate(integrand.subs(_w, variable), (variable, *limits), conds="none")
    return (
        sp.factor_terms(Z.replace(sp.erfc, lambda x: 1 - sp.erf(x)).expand())
        if Z.has(sp.erfc)
        else Z
    )


@cache
def _coefficient(j: int, positive: bool) -> sp.Symbol:
    return sp.Dummy(f"c{j}", **{"positive" if positive else "real": True})


def _integral(factor: sp.Expr, exponent: sp.Expr, limits: tuple) -> sp.Expr:
    """∫ factor × exp(exponent) dw, where the factor is a product."""
    # A power of w is one more term in log w or, on the whole line, a derivative.
    terms = {sp.log(_w) if limits[0] == 0 else _w: sp.S.Zero} | _split(exponent, _w)
    constant, orders, rest = power(terms.pop(sp.S.One, sp.S.Zero), 1), {}, sp.S.One
    for base, m in factor.as_powers_dict().items():
        if sp.log(base) in terms:
            terms[sp.log(base)] += m
        elif base in terms and sp.S(m).is_Integer and m > 0:
            orders[base] = m
        else:
            rest *= base**m

    integrand, values, derivatives = rest, {}, []
    for j, (T, c) in enumerate(terms.items()):
        c = sp.factor(c)
        if isinstance(T, sp.log):
            symbol, sign = _coefficient(j, False), 1
            integrand *= T.args[0] ** symbol
        else:
            symbol, sign = _coefficient(j, bool(c.is_nonzero)), -1 if c.is_negative else 1
            integrand *= sp.exp(sign * symbol * T)
        values[symbol], constant = sign * c, constant * sign ** orders.get(T, 0)
        derivatives += [symbol] * orders.get(T, 0)
    Z = _kernel(integrand, limits)
    if Z.has(sp.Integral):
        raise NotImplementedError("SymPy found no closed form.")
    return constant * (Z.diff(*derivatives) if derivatives else Z).subs(values)


_FEW_TERMS = 12  # A longer sum is more readable with its summation sign.


def _closed(law: Law, g: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """The integral or the sum of g f^exponent."""
    y, (low, high) = law.y, law.support
    if y.is_integer:
        summand = g * power(law.logpdf, exponent)
        if high - low < _FEW_TERMS:
            return sum(summand.subs(y, value) for value in range(low, high + 1))
        return sum(
            c * _sum(T, y, low, high)
            for T, c in _split(sp.expand_power_exp(summand), y).items()
        )
    pieces, limits = _standard(law)
    total = sp.S.Zero
    for piece in pieces:
        logpdf, factor = law.logpdf.subs(y, piece), g.subs(y, piece)
        slope = sp.factor(piece.diff(_w))
        tilted = exponent * logpdf + sp.log(-slope if slope.is_negative else slope)
        total += sum(
            c * _integral(T, tilted, limits) for T, c in _split(factor, _w).items()
        )
    return total


def _sum(summand: sp.Expr, y: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """Sum with one plain symbol for everything that is raised to the power y."""
    ratio, rest = sp.S.One, sp.S.One
    for base, m in summand.as_powers_dict().items():
        if not base.has(y) and not sp.diff(m, y).has(y):
            ratio *= base ** sp.diff(m, y)
            rest *= base ** sp.S(m).subs(y, 0)
        else:
            rest *= base**m
    rest = rest.replace(sp.gamma, lambda x: sp.factorial(x - 1))
    total = sp.summation(rest * _w**y, (y, low, high))
    total = total.replace(sp.Piecewise, lambda *branches: branches[0][0])
    if total.has(sp.Sum):
        raise NotImplementedError("SymPy found no closed form.")
    return total.subs(_w, ratio)


def _information(law: Law, j: int, k: int) -> sp.Expr:
    """An entry of Fisher's information, from the score's mean of zero."""
    means: dict[sp.Expr, sp.Expr] = {sp.S.One: sp.S.One}

    def mean(g: sp.Expr) -> sp.Expr:
        terms = _split(g, law.y).items()
        return sp.Add(*(c * means.setdefault(T, sp.Dummy()) for T, c in terms))

    equations, entry = list(map(mean, law.score())), law.score()[j].diff(law.params[k])
    value, unknowns = mean(-entry), list(means.values())[1:]
    (solution,) = sp.linsolve(equations, unknowns)
    value = sp.cancel(value.xreplace(dict(zip(unknowns, solution, strict=True))))
    if value.has(*unknowns):
        raise NotImplementedError("The score's mean does not determine this entry.")
    return value


def _one_form(part: sp.Expr) -> sp.Expr:
    """Write gamma functions whose arguments differ by whole numbers in terms of one."""
    *order, argument = part.args
    shift, rest = sp.expand(argument).as_coeff_Add()
    if not (shift.is_Integer and rest.has(TAU)):
        return sp.expand_func(part.func(*order, shift + rest))
    # Γ(1 + τ) rather than τ Γ(τ), which could not be evaluated at τ = 0.
    x = sp.Dummy()
    return sp.expand_func(part.func(*order, x + shift - 1)).subs(x, 1 + rest)


def _masked(expression: sp.Expr) -> tuple[sp.Expr, dict]:
    """Make a rational function, by naming each symbolic power and special function."""
    masks = {}
    names: dict[sp.Expr, sp.Dummy] = {}
    for part in sorted(expression.atoms(sp.Pow, sp.Function), key=sp.default_sort_key):
        base, exponent = part.as_base_exp()
        multiple, rest = exponent.as_coeff_Mul(rational=True)
        if part.is_Function or not exponent.is_Rational:
            masks[part] = names.setdefault(base**rest, sp.Dummy(positive=True)) ** multiple
        elif base.is_Add and not exponent.is_Integer:
            root = base ** sp.Rational(1, exponent.q)
            masks[part] = names.setdefault(root, sp.Dummy(positive=True)) ** exponent.p
    return expression.xreplace(masks), {name: part for part, name in names.items()}


def _grouped(expression: sp.Expr, names: list[sp.Symbol]) -> sp.Expr:
    """Factorise, and within each factor gather the terms that share their functions."""

    def gather(part: sp.Expr) -> sp.Expr:
        shares: dict[sp.Expr, sp.Expr] = {}
        for term in part.args:
            c, functions = term.as_independent(*names, as_Add=False)
            shares[functions] = shares.get(functions, 0) + c
        return sp.Add(*(sp.factor(c) * functions for functions, c in shares.items()))

    factored = sp.factor(expression)
    return factored.xreplace(
        {x: gather(x) for x in factored.atoms(sp.Add) if x.has(*names)}
    )


_LONG = 400  # Operations. Multiplying out a longer formula is slow, and seldom shortens it.


def tidy(expression: sp.Expr, law: Law) -> sp.Expr:
    """The shortest of a few ways to write an expression."""
    if expression.has(sp.Integral, sp.Sum):
        return expression
    complements = {p: sp.Dummy(positive=True) for p in law.probabilities}
    hide = {p - 1: -q for p, q in complements.items()} | {
        1 - p: q for p, q in complements.items()
    }
    show = {q: 1 - p for p, q in complements.items()}
    split = expression.replace(lambda x: isinstance(x, sp.gamma | sp.polygamma), _one_form)
    split = split.replace(sp.log, lambda x: sp.expand_log(sp.log(x)))
    masked, names = _masked(split_powers(split.xreplace(hide)).xreplace(show))
    forms = [sp.factor_terms(masked)]
    if sp.count_ops(forms[0]) < _LONG:
        forms.insert(0, _grouped(forms[0], list(names) or [TAU]))

    def shown(form: sp.Expr) -> sp.Expr:
        return sp.powsimp(form.xreplace(names).xreplace(hide), combine="exp").xreplace(show)

    # A ratio of polynomials has one standard form, which is the one to look for in print.
    return min(map(shown, forms if names else forms[:1]), key=sp.count_ops)


def _convergence(law: Law, tilt: sp.Expr) -> tuple[Any, ...]:
    """The conditions for the integral of f^(1+tilt) to be finite."""
    if law.y.is_integer or tilt == 0:
        return ()
    (low, high), conditions = law.support, []
    inside = [(kink, 1) for kink in kinks(law.logpdf, law.y) if kink not in law.support]
    for end, sign in [(low, 1), (high, -1), *inside]:
        if end.is_infinite:
            continue
        near = _split(law.logpdf.subs(law.y, end + sign * _w), _w)
        order = sp.Add(*(c * sp.limit(T / sp.log(_w), _w, 0) for T, c in near.items()))
        if order.has(sp.Limit, sp.AccumBounds):
            raise NotImplementedError("The density's behaviour at an end is unknown.")
        if order.has(sp.oo, -sp.oo, sp.zoo, sp.nan):
            continue  # The density vanishes faster than any power.
        margin, denominator = sp.together((1 + tilt) * order + 1).as_numer_denom()
        margin = sp.expand(margin) if denominator.is_positive else margin / denominator
        if not margin.is_positive:
            lost = sum(
                term for term in sp.Add.make_args(margin) if term.could_extract_minus_sign()
            )
            conditions.append(sp.Lt(-lost, margin - lost, evaluate=False))
    return tuple(conditions)


class Tilted(NamedTuple):
    """The integrals of u and uu' against f^(1+a), and where they converge."""

    score: sp.Matrix
    outer: sp.Matrix
    conditions: tuple[Any, ...]


# Forms in these functions say no more than the integral, and often have false poles.
_UNREADABLE = sp.hyper, sp.meijerg, sp.besseli, sp.Piecewise, sp.exp_polar, sp.I
_UNIT_MASS = 1e-12  # Leaves room for constants that were typed as floats.
_LIMIT_SECONDS = 10  # The limits at the ends take milliseconds; this guards against a hang.


def _confirmed(law: Law, closed: dict, conditions: tuple, variables: list) -> dict:
    """Keep the closed forms that quadrature bears out, and refuse an improper density."""
    mass, masses, agreed = law.total(power(law.logpdf, 1)), [], []
    for point in random_points(variables, law.domain(*conditions), 8, 0.5):
        bound = Enclosure(point)
        with contextlib.suppress(NoValue):
            bound.integrate([mass, *closed])
            masses.append(bound(mass))
            if abs(masses[-1] - 1).b < _UNIT_MASS:
                agreed.append(
                    {part for part in closed if _meets(bound, part - closed[part])}
                )
        if len(agreed) == 3:
            break
    if masses and not agreed:
        raise ValueError(
            f"The density integrates to {float(masses[0].mid):.6g} over {law.support}, not "
            "to 1. Include every constant in logpdf, and check the support."
        )
    return {part: closed[part] for part in set.intersection(*agreed or [set()])}


def _meets(bound: Enclosure, gap: sp.Expr) -> bool:
    with contextlib.suppress(ArithmeticError, LookupError, TypeError, ValueError):
        return 0 in bound(gap).real and 0 in bound(gap).imag and bound(gap).real.delta < 1
    return False


@lru_cache(maxsize=32)
def tilted_moments(law: Law, tilt: sp.Expr, seconds: float) -> Tilted:
    """The moments at a tilt of 0 or τ, in closed form if possible."""
    u, size = law.score(), len(law.params)
    pairs = list(itertools.combinations_with_replacement(range(size), 2))
    factors: dict[tuple, sp.Expr] = {(j, k): u[j] * u[k] for j, k in pairs}
    if tilt != 0:  # Without a tilt the score has mean zero.
        factors |= {(j,): u[j] for j in range(size)}
    parts = {key: law.total(g * power(law.logpdf, 1 + tilt)) for key, g in factors.items()}
    closed, conditions = {}, None
    # SymPy gives up with errors of every kind. Any of them leaves the integral as it is.
    with contextlib.suppress(Exception):
        conditions = within(_LIMIT_SECONDS, partial(_convergence, law, tilt))

    def attempt() -> None:
        for key, g in factors.items():
            ways = [partial(_information, law, *key)] if tilt == 0 else []
            for way in *ways, partial(_closed, law, g, 1 + tilt):
                with contextlib.suppress(Exception):
                    if not (value := way()).has(*_UNREADABLE, sp.nan, sp.zoo):
                        closed[parts[key]] = value
                        break
        for part, value in closed.items():  # Last, so that it cannot cost a closed form.
            closed[part] = tidy(value, law)

    # A closed form has a value even where the integral diverges, so it needs conditions.
    if conditions is not None:
        within(seconds, attempt)
    variables = [*law.params, *tilt.free_symbols]
    closed = _confirmed(law, closed, conditions or (), variables)
    values = {key: closed.get(part, part) for key, part in parts.items()}
    return Tilted(
        sp.ImmutableMatrix([values.get((j,), 0) for j in range(size)]),
        sp.ImmutableMatrix(size, size, lambda j, k: values[min(j, k), max(j, k)]),
        conditions or (),
    )
