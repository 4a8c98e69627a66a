# Generated from nbs/internals/symbolic/comparison.ipynb. Edit the notebook.
"""A search for a counterexample, an attempt at a proof, and a guess at what went wrong."""

__all__ = ["compare"]

import contextlib
import itertools
from collections.abc import Iterable
from functools import partial

import sympy as sp

from dpdwald.symbolic.domain import (
    Domain,
    Point,
    explosive,
    jumps,
    random_points,
    switch_points,
)

from .algebra import residue, within
from .intervals import Enclosure, ends
from .laws import TAU
from .quadrature import NoValue
from .verdict import Verdict

_UNKNOWN = ArithmeticError, TypeError, ValueError  # No useful bounds at this point.
_CLOSE = 1e-10  # A point counts as agreement if the bounds are this tight, relatively.


class _Search:
    """A search for a counterexample, which keeps its count if it is interrupted."""

    def __init__(self, theirs: sp.Matrix, ours: sp.Matrix, slack: sp.Matrix | None) -> None:
        self.theirs, self.ours, self.slack = theirs, ours, slack
        self.integrals = sp.Tuple(theirs, ours).atoms(sp.Integral, sp.Sum)
        nested = (a.function.atoms(sp.Integral, sp.Sum) for a in self.integrals)
        self.integrals -= set().union(*nested)
        self.agreed, self.unreached = 0, 0
        self._bounds: dict[tuple, Enclosure] = {}

    def at(self, point: Point) -> Enclosure:
        key = tuple(point.items())
        if key not in self._bounds:
            bound = Enclosure(point)
            bound.integrate(self.integrals)
            self._bounds[key] = bound
        return self._bounds[key]

    def run(self, gaps: sp.Matrix, points: Iterable[Point]) -> tuple | None:
        """The first entry that differs, with the bounds at that point and its gap."""
        for point in points:
            try:
                bound, close = self.at(point), 0
            except NoValue:
                self.unreached += 1
                continue
            for i, gap in enumerate(gaps):
                try:
                    size, slack = abs(bound(self.ours[i])).a, self._slack(bound, i)
                except (LookupError, *_UNKNOWN):
                    continue
                try:
                    value = bound(gap)
                except LookupError:
                    return i, bound, gap
                except _UNKNOWN:
                    continue
                if abs(value.real).a > slack or 0 not in value.imag:
                    return i, bound, gap
                # An integral that is truly 0 comes out as noise of its integrand's size.
                floor = 1e-14 if self.integrals else 1e-30
                close += bool(abs(value).b < _CLOSE * size + floor + slack)
            self.agreed += close == len(gaps)
        return None

    def _slack(self, bound: Enclosure, i: int) -> float:
        return 0 if self.slack is None else abs(bound(self.slack[i])).b


def _values(search: _Search, point: Point) -> list[tuple[sp.Float, sp.Float]]:
    """Both formulas at a point, entry by entry."""
    bound, values = search.at(point), []
    for pair in zip(search.theirs, search.ours, strict=True):
        both = [bound(entry) for entry in pair]
        if not all(
            x.imag == 0 and x.real.delta.b < _CLOSE * abs(x).a + 1e-14 for x in both
        ):
            raise ArithmeticError("The value is complex or too uncertain.")
        a, b = (sp.S.Zero if 0 in x.real else ends(x.real.mid)[0] for x in both)
        values.append((a, b))
    return values


def _hint(search: _Search, points: list[Point], entries: slice) -> str:
    """Name the kind of mistake in some entries, if it is a common one."""

    def values(change: Point) -> Iterable[tuple]:
        return (x for point in points for x in _values(search, point | change)[entries])

    def agree(pairs: Iterable[tuple], factor: sp.Expr = 1, floor: float = 0) -> bool:
        return all(abs(a - factor * b) <= _CLOSE * abs(a) + floor for a, b in pairs)

    with contextlib.suppress(LookupError, *_UNKNOWN):
        if any(agree(_values(search, point)[entries]) for point in points):
            return ""
        factor = next((a / b for a, b in values({}) if b != 0), 0)
        if factor != 0 and agree(values({}), factor):
            name = sp.nsimplify(factor, [sp.pi], tolerance=1e-15)
            named = len(str(name)) < 16 and abs(name / factor - 1) < 1e-15
            shown = name if named else f"{float(factor):.15g}"
            return f"off by a constant factor: yours is {shown} times the derived formula."
        if TAU not in points[0] or entries != slice(None):
            return ""
        tiny = {TAU: sp.Rational(1, 10**30)}
        # Some quantities go to 0 with τ, and some to infinity.
        if agree(values(tiny), floor=1e-14) and all(abs(b) < 1e12 for _, b in values(tiny)):
            with contextlib.suppress(LookupError, *_UNKNOWN):
                if agree(values({TAU: sp.S.One})):  # As when τ² is printed for τ.
                    return "right only at τ = 0 and at τ = 1."
            return "right only at τ = 0."
    return ""


def _short(value: sp.Rational) -> str:
    """A decimal if a short one is exact, and otherwise the fraction."""
    decimal = f"{float(value):.12g}"
    return decimal if abs(value) < 1e300 and sp.Rational(decimal) == value else str(value)


def _show(bound: Enclosure, expression: sp.Expr) -> str:
    try:
        value = bound(expression)
    except (LookupError, *_UNKNOWN):
        return "undefined"
    if 0 not in value.imag:
        return "not real"
    middle = sp.S.Zero if 0 in value.real else ends(value.real.mid)[0].evalf(8)
    return sp.sstr(middle, full_prec=False, min=-5, max=9)


def _differs(name: str, search: _Search, found: tuple, points: list[Point]) -> Verdict:
    (i, bound, gap), ours = found, search.ours
    where = ", ".join(f"{x} = {_short(value)}" for x, value in bound.point.items())
    entry = f" in entry {divmod(i, ours.cols)}" if len(ours) > 1 else ""
    yours, derived, by = (_show(bound, e) for e in (search.theirs[i], ours[i], gap))
    hint = within(_PATIENCE, partial(_hint, search, points, slice(None))) or ""
    if entry and "factor" not in hint:
        alone = within(_PATIENCE, partial(_hint, search, points, slice(i, i + 1))) or ""
        hint = f"{entry[1:]}, {alone}" if alone else hint
    reason = (
        f"{hint + ' It ' if hint else ''}differs{entry} at {where or 'every point'}: yours "
        f"is {yours}, the derived value is {derived}, and the difference is {by}."
    )
    point = {x.name: value for x, value in bound.point.items()}
    return Verdict(name, "differs", reason, point)


_PATIENCE = 120  # Seconds for a search by quadrature, which ends by itself.
_SEARCH = 3  # Seconds, at least, for any other search. Most take a tenth of that.
_SWITCH_POINTS = 40  # The most that quadrature is asked to visit.


def _remainder(gap: sp.Expr) -> sp.Expr:
    return residue(sp.expand_func(gap) if gap.has(sp.gamma) else gap)


def compare(
    name: str,
    theirs: sp.Matrix,
    ours: sp.Matrix,
    seconds: float,
    domain: Domain,
    slack: sp.Matrix | None = None,
) -> Verdict:
    """Compare two matrices of one shape."""
    search, gaps = _Search(theirs, ours, slack), theirs - ours
    share = _PATIENCE if search.integrals else max(0.15 * seconds, _SEARCH)
    variables = sorted(sp.Tuple(theirs, ours, *domain.conditions).free_symbols, key=str)
    count, wide_count, spread, enough = (
        (12, 12, 1.5, 8) if search.integrals else (40, 120, 8, 20)
    )
    ordinary = random_points(variables, domain, count, 0.5)
    if not ordinary:
        raise ValueError(
            "No values of the symbols were found at which the formula applies."
        )
    differs = partial(_differs, name, search, points=ordinary[:3])
    if found := within(share, lambda: search.run(gaps, ordinary[:4])):
        return differs(found)

    # A float is not an exact number, so nothing can be proved about it.
    rounded = sp.Tuple(theirs, ours).has(sp.Float)
    exact = not (rounded or explosive(theirs) or search.integrals or slack)
    proved = Verdict(name, "proved", "proved equal to the derived expression.")
    reduced = within(0.4 * seconds, lambda: gaps.applyfunc(_remainder)) if exact else None
    if reduced is not None and not any(reduced) and search.agreed:
        return proved

    left = gaps if reduced is None or not any(reduced) else reduced
    switches, search.unreached = switch_points(theirs, ours, ordinary[0], domain), 0
    if search.integrals:
        switches = itertools.islice(switches, _SWITCH_POINTS)
    if found := within(share, partial(search.run, left, switches)):
        return differs(found)
    if search.unreached and jumps(theirs) - jumps(ours):
        raise ValueError(
            "expression changes its form at values where the integrals cannot be "
            "evaluated, so there is no verdict. Check each branch as a formula of its own."
        )
    others = random_points(variables, domain, wide_count, spread) + ordinary[4:]
    if found := within(share, partial(search.run, left, others)):
        return differs(found)
    if search.agreed < enough:
        remedy = (
            "Check that its integrals and sums converge"
            if search.integrals
            else "Simplify it, or allow more seconds"
        )
        raise ValueError(
            f"expression could be evaluated at only {search.agreed} points, too few for a "
            f"verdict. {remedy}."
        )

    cases = (case for gap in left for case in domain.cases(gap))
    if exact and within(0.2 * seconds, lambda: all(map(_vanishes, cases))):
        return proved
    cause = "no proof was found"
    if search.integrals:
        cause = "only by quadrature, as an integral or a sum is left"
    elif slack:
        cause = "only to within the rounding of X; build it from symbols(X).X for a proof"
    elif rounded:
        cause = "it holds a rounded float; write sympy.sqrt(2) or sympy.pi for a proof"
    return Verdict(
        name, "numerical", f"agrees numerically at {search.agreed} points, but {cause}."
    )


def _vanishes(gap: sp.Expr) -> bool:
    return _remainder(gap) == 0 or sp.simplify(gap) == 0
