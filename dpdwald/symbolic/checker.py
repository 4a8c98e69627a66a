# Generated from nbs/theory/checker.ipynb. Edit the notebook.
"""One call says whether a formula is proved, agrees in numbers only, or is wrong."""

__all__ = ["Verdict", "check"]

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..base.checks import as_number, listing
from .algebra import as_matrix, residue, within
from .derivations import Symbols, derive, symbols
from .intervals import Enclosure, ends

_Point = dict[sp.Symbol, sp.Rational]


@dataclass(frozen=True, repr=False)
class Verdict:
    """The answer of `check`. It is false if the formula differs, and true otherwise.

    Attributes
    ----------
    name : str
        The quantity that was checked.
    status : {"proved", "numerical", "differs"}
    reason : str
        The evidence, in words.
    counterexample : dict or None
        If the formula differs, exact values of the symbols at which it does, by name.

    Examples
    --------
    The variance of least squares is not that of the robust estimate:

    >>> verdict = dw.symbolic.check("upsilon_beta", dw.symbolic.symbols().phi)
    >>> verdict.status, sorted(verdict.counterexample)
    ('differs', ['phi', 'tau'])
    """

    name: str
    status: str
    reason: str
    counterexample: dict[str, sp.Rational] | None = None

    def __bool__(self) -> bool:
        return self.status != "differs"

    def __repr__(self) -> str:
        return f"{self.name}: {self.reason}"


def _plain(name: str) -> str:
    greek = {"τ": "tau", "φ": "phi", "ϕ": "phi", "δ": "delta"}
    return greek.get(name, name).translate(str.maketrans("", "", "\\_{}"))


def _read(expression: Any, s: Symbols) -> sp.Matrix:
    """Rewrite the caller's formula in our symbols, with its integrals and sums done."""
    matrix = as_matrix(expression, "expression")
    ours = {symbol.name: symbol for symbol in sp.Tuple(*s).free_symbols}
    loosely = {_plain(name): symbol for name, symbol in ours.items()}
    match = {
        theirs: ours.get(str(theirs), loosely.get(_plain(str(theirs))))
        for theirs in matrix.free_symbols
    }
    unknown = [theirs for theirs, symbol in match.items() if symbol is None]
    if unknown := unknown + list(matrix.atoms(AppliedUndef)):
        raise ValueError(
            f"expression uses the unknown {listing(sorted(map(str, unknown)))}. Write it "
            f"in {listing(sorted(ours), 20)}; help(dw.symbolic.symbols) explains them."
        )
    matrix = matrix.subs({a: b for a, b in match.items() if a != b}, simultaneous=True)
    if matrix.has(sp.Order, sp.DiracDelta):
        raise ValueError("expression holds an O(...) or DiracDelta term. Remove it.")
    matrix = matrix.replace(sp.Contains, lambda x, values: values.as_relational(x))
    undone = sp.Integral, sp.Sum, sp.Product, sp.Derivative, sp.Limit, sp.UnevaluatedExpr
    if matrix.has(*undone) and (matrix := matrix.doit()).has(*undone):
        raise ValueError(
            "expression holds an integral, sum or limit that SymPy cannot do. "
            "Give it in closed form."
        )
    return matrix


def _random_points(variables: list[sp.Symbol], count: int, spread: float) -> list[_Point]:
    """Points with short coordinates between 10^-spread and 10^spread in size."""
    rng = np.random.default_rng(0)

    def draw(variable: sp.Symbol) -> sp.Rational:
        if variable.is_integer:
            return sp.Integer(int(10 ** rng.uniform(-0.3, 1 + spread / 4)))
        sign = 1 if variable.is_positive else rng.choice([-1, 1])
        value = sp.Rational(f"{sign * 10 ** rng.uniform(-spread, spread):.3g}")
        return value * sp.Rational(102, 101) if spread > 1 else value

    return [{variable: draw(variable) for variable in variables} for _ in range(count)]


def _switches(matrix: sp.Matrix) -> list[sp.Expr]:
    """Expressions at whose zeros the formula may change its form."""
    found = {relation.lhs - relation.rhs for relation in matrix.atoms(sp.Rel)}
    found |= {part.args[0] for part in matrix.atoms(sp.Abs, sp.sign, sp.Heaviside, sp.log)}
    found |= {part.base for part in matrix.atoms(sp.Pow) if not part.exp.is_integer}
    for part in matrix.atoms(sp.floor, sp.ceiling):
        found |= {part.args[0] + step for step in (-1, 0, 1)}
    for part in matrix.atoms(sp.Max, sp.Min, sp.KroneckerDelta):
        found |= {a - b for a, b in itertools.combinations(part.args, 2)}
    return sorted((g for g in found if not g.is_positive), key=sp.default_sort_key)


def _landmarks(switches: list[sp.Expr], x: sp.Symbol, base: _Point) -> list[sp.Rational]:
    """Values of x at, between and beyond the switches, with the rest held at `base`."""
    others = {symbol: value for symbol, value in base.items() if symbol != x}
    roots = set()
    for switch in switches:
        if switch.has(x) and not _explosive(switch):
            with contextlib.suppress(NotImplementedError, TypeError, ValueError):
                for root in sp.solve(switch.xreplace(others), x, check=False):
                    if (
                        value := root.evalf(50, chop=not root.is_real)
                    ).is_Float or root == 0:
                        roots.add(root if root.is_Rational else sp.Rational(value))
    if not roots:
        return []
    cuts = sorted(roots | {sp.S.Zero})
    marks = [*cuts, *((a + b) / 2 for a, b in itertools.pairwise(cuts))]
    marks += [2 * cuts[0] - 1, 2 * cuts[-1] + 1]
    if x.is_integer:
        marks = [rounded(mark) for mark in marks for rounded in (sp.floor, sp.ceiling)]
    return [mark for mark in marks if sp.check_assumptions(mark, x)]


def _switch_points(matrix: sp.Matrix, base: _Point) -> Iterator[_Point]:
    """Move one symbol at a time to its landmarks, then two, then three."""
    switches = _switches(matrix)

    def moves(point: _Point, variables: list[sp.Symbol], depth: int) -> Iterator[_Point]:
        for x in variables:
            for mark in _landmarks(switches, x, point):
                if depth == 1:
                    yield point | {x: mark}
                else:
                    rest = [other for other in variables if other != x]
                    yield from moves(point | {x: mark}, rest, depth - 1)

    for depth in (1, 2, 3):
        yield from moves(base, list(base), depth)


def _explosive(expression: sp.Basic) -> bool:
    """Whether exact arithmetic could build an integer too long to interrupt."""
    exponents = sp.Tuple(*(power.exp for power in expression.atoms(sp.Pow)))
    return any(abs(number) > 100 for number in exponents.atoms(sp.Rational))


class _Search:
    """A search for a counterexample, which keeps its count if it is interrupted."""

    def __init__(self, name: str, theirs: sp.Matrix, ours: sp.Matrix) -> None:
        self.name, self.theirs, self.ours, self.agreed = name, theirs, ours, 0

    def run(self, gaps: sp.Matrix, points: Iterable[_Point]) -> Verdict | None:
        for point in points:
            bound, close = Enclosure(point), 0
            for i, gap in enumerate(gaps):
                try:
                    size = abs(bound(self.ours[i]))
                    value = bound(gap)
                except LookupError:
                    return self._differs(i, bound, gap)
                except (ArithmeticError, TypeError, ValueError):
                    continue
                if 0 not in value.real or 0 not in value.imag:
                    return self._differs(i, bound, gap)
                close += bool(abs(value).b < 1e-10 * size.a + 1e-30)
            self.agreed += close == len(gaps)
        return None

    def _differs(self, i: int, bound: Enclosure, gap: sp.Expr) -> Verdict:
        where = ", ".join(f"{x} = {_short(value)}" for x, value in bound.point.items())
        entry = f" in entry {divmod(i, self.ours.cols)}" if len(self.ours) > 1 else ""
        yours, derived, by = (_show(bound, e) for e in (self.theirs[i], self.ours[i], gap))
        reason = (
            f"differs{entry} at {where or 'every point'}: yours is {yours}, the derived "
            f"value is {derived}, and the difference is {by}."
        )
        point = {x.name: value for x, value in bound.point.items()}
        return Verdict(self.name, "differs", reason, point)


def _short(value: sp.Rational) -> str:
    """A decimal if a short one is exact, and otherwise the fraction."""
    decimal = f"{float(value):.12g}"
    return decimal if abs(value) < 1e300 and sp.Rational(decimal) == value else str(value)


def _show(bound: Enclosure, expression: sp.Expr) -> str:
    try:
        value = bound(expression)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return "undefined"
    if 0 not in value.imag:
        return "not real"
    return sp.sstr(ends(value.real.mid)[0].evalf(8), full_prec=False, min=-5, max=9)


def _compare(name: str, theirs: sp.Matrix, ours: sp.Matrix, seconds: float) -> Verdict:
    variables = sorted(theirs.free_symbols | ours.free_symbols, key=str)
    ordinary, search = _random_points(variables, 40, 0.5), _Search(name, theirs, ours)
    gaps = theirs - ours
    if (found := within(0.1 * seconds, lambda: search.run(gaps, ordinary[:4]))) is not None:
        return found

    # A float is not an exact number, so nothing can be proved about it.
    exact = not theirs.has(sp.Float) and not _explosive(theirs)
    proved = Verdict(name, "proved", "proved equal to the derived expression.")
    reduced = within(0.4 * seconds, lambda: gaps.applyfunc(residue)) if exact else None
    if reduced is not None and not any(reduced) and search.agreed:
        return proved

    left = gaps if reduced is None or not any(reduced) else reduced
    wide = _random_points(variables, 120, 8)
    for points in _switch_points(theirs, ordinary[0]), wide + ordinary[4:]:
        found = within(0.15 * seconds, partial(search.run, left, points))
        if found is not None:
            return found
    if search.agreed < 20:
        raise ValueError(
            f"expression could be evaluated at only {search.agreed} points, too few for a "
            "verdict. Simplify it, or allow more seconds."
        )
    if exact and within(0.1 * seconds, lambda: not any(map(sp.simplify, left))):
        return proved
    cause = "no proof was found"
    if theirs.has(sp.Float):
        cause = "it holds a rounded float; write sympy.sqrt(2) or sympy.pi for a proof"
    reason = f"agrees numerically at {search.agreed} points, but {cause}."
    return Verdict(name, "numerical", reason)


def check(name: str, expression: Any, X: Any = None, *, seconds: float = 20.0) -> Verdict:
    """Test a formula for the normal linear model against the derived one.

    Parameters
    ----------
    name : str
        One of the keys of `quantities`.
    expression : SymPy expression or matrix
        Written in the symbols of `symbols`, or in your own of the same names, whatever
        their assumptions. Strings are refused. A float such as 1.5 or 1/3 is read as
        the exact number.
    X : matrix, optional
        The design, as in `symbols`.
    seconds : float, default 20
        Roughly the most processor time to spend on the comparison.

    Returns
    -------
    Verdict
        Proved equal; in numerical agreement only; or different, with a counterexample.

    Examples
    --------
    With an exponent of 3/2 this is the variance factor of β. With 1/2 it is not:

    >>> import sympy
    >>> tau, phi = sympy.symbols("tau phi")
    >>> dw.symbolic.check("upsilon_beta", phi * (1 + tau**2 / (1 + 2 * tau)) ** (3 / 2))
    upsilon_beta: proved equal to the derived expression.
    >>> wrong = phi * (1 + tau**2 / (1 + 2 * tau)) ** (1 / 2)
    >>> dw.symbolic.check("upsilon_beta", wrong).status
    'differs'
    """
    if as_number(seconds, "seconds") <= 0:
        raise ValueError(f"seconds must be positive; got {seconds}.")
    ours, s = as_matrix(derive(name, X), name), symbols(X)
    theirs = within(0.2 * seconds, lambda: _read(expression, s))
    if theirs is None:
        raise ValueError(
            "expression took too long to work out. Simplify it, or allow more seconds."
        )
    if theirs.rows == 1:
        theirs = theirs.T
    if theirs.shape != ours.shape:
        raise ValueError(
            f"expression has shape {theirs.shape}, but {name} has shape {ours.shape}. "
            "Matrices and vectors are for θ = (β, φ), with φ last."
        )
    return _compare(name, theirs, ours, seconds)
