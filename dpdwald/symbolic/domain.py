# Generated from nbs/internals/symbolic/domain.ipynb. Edit the notebook.
"""The values that a formula's symbols may take, and the points among them worth trying."""

__all__ = [
    "Point",
    "Domain",
    "random_points",
    "explosive",
    "jumps",
    "must_be_positive",
    "switch_points",
]

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from .intervals import Enclosure

Point = dict[sp.Symbol, sp.Rational]
_FEW = 8  # A proof may go through this many values of a count, one by one.


@dataclass(frozen=True)
class Domain:
    """The values that the symbols may take, beyond what their assumptions say."""

    ranges: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]] = field(default_factory=dict)
    conditions: tuple[Any, ...] = ()
    # Coefficients are drawn small, since a mean is the exponential of their products.
    coefficients: tuple[sp.Symbol, ...] = ()

    def allows(self, x: sp.Symbol, value: sp.Rational) -> bool:
        """Whether one symbol may take a value. Only a count may be at an end."""
        low, high = self.ranges.get(x, (-sp.oo, sp.oo))
        inside = low <= value <= high if x.is_integer else low < value < high
        return bool(inside and sp.check_assumptions(value, x))

    def holds(self, point: Point) -> bool:
        """Whether the conditions are met for certain."""
        bound = Enclosure(point)
        with contextlib.suppress(ArithmeticError, LookupError, TypeError, ValueError):
            return all(bound(c.gts - c.lts).a > 0 for c in self.conditions)
        return False

    def place(self, x: sp.Symbol, value: sp.Rational) -> sp.Rational:
        """Move a random number into the range of a symbol."""
        if x in self.coefficients:
            return value / 5
        low, high = self.ranges.get(x, (-sp.oo, sp.oo))
        if low.is_infinite:
            return value if high.is_infinite else sp.floor(high) - abs(value)
        if high.is_infinite:
            return sp.ceiling(low) + abs(value)
        if x.is_integer:
            return low + value % (high - low + 1)
        share = sp.Rational(f"{float(min(abs(value), 1 / abs(value))) / 2:.3g}")
        inside = low + (high - low) * (share if abs(value) < 1 else 1 - share)
        return inside if inside.is_Rational else sp.Rational(str(inside.evalf(15)))

    def cases(self, expression: sp.Expr) -> list[sp.Expr]:
        """The expression in symbols whose ranges SymPy can know, case by case."""
        cases = [expression]
        for x, (low, high) in self.ranges.items():
            w = sp.Dummy(positive=True)
            if x.is_integer:
                values = range(low, high + 1) if high - low < _FEW else [x]
            elif low.is_finite:
                values = [low + w if high.is_infinite else low + (high - low) * w / (1 + w)]
            else:
                values = [x if high.is_infinite else high - w]
            if expression.has(x):
                cases = [case.subs(x, value) for case in cases for value in values]
        return cases


def random_points(
    variables: list[sp.Symbol], domain: Domain, count: int, spread: float
) -> list[Point]:
    """Points with short coordinates between 10^-spread and 10^spread in size."""
    rng = np.random.default_rng(0)

    def draw(variable: sp.Symbol) -> sp.Rational:
        if variable.is_integer:
            value = sp.Integer(int(10 ** rng.uniform(-0.3, 1 + spread / 4)))
            unbounded = domain.ranges.get(variable) == (-sp.oo, sp.oo)
            return value * rng.choice([-1, 1]) if unbounded else value
        sign = 1 if variable.is_positive else rng.choice([-1, 1])
        value = sp.Rational(f"{sign * 10 ** rng.uniform(-spread, spread):.3g}")
        return value * sp.Rational(102, 101) if spread > 1 else value

    attempts = 50 * count  # Enough for conditions that hold at one point in twenty.
    points = ({x: domain.place(x, draw(x)) for x in variables} for _ in range(attempts))
    return list(itertools.islice(filter(domain.holds, points), count))


def explosive(expression: sp.Basic) -> bool:
    """Whether exact arithmetic could build an integer too long to interrupt."""
    exponents = sp.Tuple(*(power.exp for power in expression.atoms(sp.Pow)))
    return any(abs(number) > 100 for number in exponents.atoms(sp.Rational))


def jumps(matrix: sp.Matrix) -> set[sp.Expr]:
    """Expressions at whose zeros the formula says that it changes its form."""
    found = {relation.lhs - relation.rhs for relation in matrix.atoms(sp.Rel)}
    found |= {part.args[0] for part in matrix.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    for part in matrix.atoms(sp.floor, sp.ceiling):
        found |= {part.args[0] + step for step in (-1, 0, 1)}
    for part in matrix.atoms(sp.Max, sp.Min, sp.KroneckerDelta):
        found |= {a - b for a, b in itertools.combinations(part.args, 2)}
    return found


def must_be_positive(formula: sp.Basic) -> set[sp.Expr]:
    """The arguments of a formula's logarithms and roots."""
    found = {part.args[0] for part in formula.atoms(sp.log, sp.loggamma)}
    return found | {part.base for part in formula.atoms(sp.Pow) if not part.exp.is_integer}


def _switches(matrix: sp.Matrix, ours: sp.Matrix) -> list[sp.Expr]:
    """The jumps, and the logarithms and roots that may hide one: those that ours lacks."""
    found = jumps(matrix) | (must_be_positive(matrix) - must_be_positive(ours))
    free = matrix.free_symbols
    solvable = (
        g for g in found if g.free_symbols <= free and not g.has(sp.Integral, sp.Sum)
    )
    return sorted((g for g in solvable if not g.is_positive), key=sp.default_sort_key)


def _landmarks(
    switches: list[sp.Expr], x: sp.Symbol, base: Point, domain: Domain
) -> list[sp.Rational]:
    """Values of x at, between and beyond the switches, with the rest held at `base`."""
    others = {symbol: value for symbol, value in base.items() if symbol != x}
    roots = set()
    for switch in switches:
        if switch.has(x) and not explosive(switch):
            with contextlib.suppress(NotImplementedError, TypeError, ValueError):
                for root in sp.solve(switch.xreplace(others), x, check=False):
                    value = root.evalf(50, chop=not root.is_real)
                    if value.is_Float or root == 0:
                        roots.add(root if root.is_Rational else sp.Rational(value))
    if not roots:
        return []
    ends = {end for end in domain.ranges.get(x, ()) if end.is_Rational}
    cuts = sorted(roots | ends | {sp.S.Zero})
    marks = [*cuts, *((a + b) / 2 for a, b in itertools.pairwise(cuts))]
    marks += [2 * cuts[0] - 1, 2 * cuts[-1] + 1]
    if x.is_integer:
        marks = [rounded(mark) for mark in marks for rounded in (sp.floor, sp.ceiling)]
    return [mark for mark in dict.fromkeys(marks) if domain.allows(x, mark)]


def switch_points(
    matrix: sp.Matrix, ours: sp.Matrix, base: Point, domain: Domain
) -> Iterator[Point]:
    """Move one symbol at a time to its landmarks, then two, then three."""
    switches = _switches(matrix, ours)

    def moves(point: Point, variables: list[sp.Symbol], depth: int) -> Iterator[Point]:
        for x in variables:
            for mark in _landmarks(switches, x, point, domain):
                if depth == 1:
                    yield point | {x: mark}
                else:
                    rest = [other for other in variables if other != x]
                    yield from moves(point | {x: mark}, rest, depth - 1)

    for depth in (1, 2, 3):
        yield from filter(domain.holds, moves(base, list(base), depth))
