# Generated from nbs/internals/symbolic/checker.ipynb. Edit the notebook.
"""One call says whether a formula is proved, agrees in numbers only, or is wrong."""

__all__ = ["check"]

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from dpdwald.symbolic.matrices import (
    equal_for_any_size,
    in_general_symbols,
    matrix_symbols,
    trials,
    write_out,
)

from ..base.checks import listing
from .algebra import as_matrix, as_restrictions, within
from .comparison import compare
from .derivations import OF_ONE_ROW, check_request, derive, read_setting
from .domain import jumps
from .notation import carry_out, match, plain, translate
from .verdict import Verdict

_READING = (
    4  # Seconds. However little time is allowed, a formula gets this long to be read.
)


def _read(
    name: str, formula: Any, free: set[str], setting: Any, L: Any, seconds: float
) -> sp.Matrix:
    """An explicit matrix in our symbols."""
    if formula.has(sp.MatrixSymbol):
        matrices = setting.matrices(name)
        if L is not None:
            matrices["L"] = as_restrictions(L, setting.k, np.shape(getattr(L, "L", L))[-1])
        formula, free = write_out(formula, matrices, list(setting.names), free)
    matched = match(as_matrix(formula, "expression"), setting.names, free)
    limit = max(0.2 * seconds, _READING)
    if (theirs := within(limit, lambda: carry_out(matched, setting.quadrature))) is None:
        raise ValueError(
            "expression took too long to work out. Simplify it, or allow more seconds."
        )
    return theirs.T if theirs.rows == 1 else theirs


def _part(name: str, theirs: sp.Matrix, ours: Any, setting: Any) -> sp.Matrix:
    """The whole of our formula or its β block, whichever has the shape of theirs."""
    ours, k = as_matrix(ours, name), setting.k
    if theirs.shape not in (ours.shape, ours[:k, :k].shape):
        block = f", or give the β block {ours[:k, :k].shape}" if 0 < k < ours.rows else ""
        raise ValueError(
            f"expression has shape {theirs.shape}, but {name} has shape {ours.shape}. "
            f"Matrices and vectors are for θ = ({listing(setting.theta)}){block}."
        )
    return ours[: theirs.rows, : theirs.cols]


def _given(formula: sp.Matrix, conditions: list[Any]) -> sp.Matrix:
    """Drop the conditions that only repeat where the integrals converge."""

    def margin(condition: Any) -> sp.Expr:
        return sp.expand(condition.gts - condition.lts).as_content_primitive()[1]

    known = set(map(margin, conditions))
    strict = formula.atoms(sp.StrictLessThan, sp.StrictGreaterThan) if known else []
    return formula.xreplace({c: sp.true for c in strict if margin(c) in known})


def _rounding(X: sp.Matrix, ours: Callable[[Any], sp.Matrix]) -> sp.Matrix:
    """How far the rounding of a design can move each entry of a formula."""
    numbers, rng = np.array(X, float), np.random.default_rng(0)
    scales = np.abs(numbers).max(axis=0)
    # A thousand rounding errors, and more as solving with XᵀX magnifies them.
    share = min(1e-13 * np.linalg.cond(numbers / scales), 1e-7)
    changes = [ours(X) * sp.Rational(share)]
    for _ in range(2):  # One disturbance might, by chance, change nothing.
        moved = numbers + share * scales * rng.normal(size=X.shape)
        changes.append(ours(sp.Matrix(moved).applyfunc(sp.Rational)) - ours(X))
    sizes = [change.applyfunc(lambda x: sp.Abs(x, evaluate=False)) for change in changes]
    return sum(sizes[1:], sizes[0])


def _check(
    name: str, formula: Any, free: set[str], X: Any, density: Any, L: Any, seconds: float
) -> Verdict:
    setting = read_setting(X, density)
    derived, conditions = setting.work_out(name, L, seconds)
    theirs = _given(_read(name, formula, free, setting, L, seconds), conditions)
    ours, domain = _part(name, theirs, derived, setting), setting.domain(conditions)
    verdict = compare(name, theirs, ours, seconds, domain)

    def for_design(design: Any) -> sp.Matrix:
        value, _ = read_setting(design, density).work_out(name, L, seconds)
        return _part(name, theirs, value, setting)

    numbers = X is not None and not (X := as_matrix(X, "X")).free_symbols
    if not verdict and numbers and sp.Tuple(theirs, X).has(sp.Float):
        verdict = compare(name, theirs, ours, seconds, domain, _rounding(X, for_design))
    reason = verdict.reason
    if conditions:
        reason += f" The integrals converge where {listing(conditions, 4)}."
    theirs, ours = (x[0] if len(x) == 1 else x for x in (theirs, ours))
    return replace(verdict, reason=reason, expression=theirs, derived=ours)


def _check_any_size(
    name: str, formula: Any, free: set[str], density: Any, L: Any, seconds: float
) -> Verdict:
    dimensions = sp.Tuple(*(x.shape for x in formula.atoms(sp.MatrixSymbol))).free_symbols
    if any(jump.free_symbols & dimensions for jump in jumps(formula)):
        raise ValueError("expression changes its form with the size. Check it for one X.")
    designs = list(trials(formula, L))
    if density is not None:  # Each row costs a quadrature, and a large x overflows a link.
        designs = [(X / 4, drawn) for X, drawn in designs[:3]]
    verdicts = (_check(name, formula, free, X, density, L, seconds) for X, L in designs)
    for (X, drawn), verdict in zip(designs, verdicts, strict=True):
        if not verdict:
            hint, found, rest = verdict.reason.rpartition(" It differs")
            if designs[0][0] != X or not all(v.reason.startswith(hint) for v in verdicts):
                hint, found = "", "differs" if found else ""  # It holds for this X alone.
            case = f"n = {X.rows}, k = {X.cols}, X = {X.tolist()}"
            case += "" if drawn is L else f", L = {drawn.tolist()}"
            return replace(verdict, reason=f"{hint}{found}{rest} This is for {case}.")

    n, k, q = sp.symbols("n k q", positive=True, integer=True)
    s = matrix_symbols(sp.MatrixSymbol("X", n, k))
    any_L = sp.MatrixSymbol("L", q, k) if isinstance(L, sp.MatrixSymbol) else None
    general = (
        density is None and (L is None or any_L is not None) and name not in OF_ONE_ROW
    )
    if general and (theirs := in_general_symbols(formula, s, any_L, name)) is not None:
        ours = derive(name, s.X, L=any_L)
        verdict = replace(verdict, expression=theirs, derived=ours)
        if ours.is_Matrix and within(seconds, partial(equal_for_any_size, theirs, ours)):
            reason = "proved equal to the derived expression, for every n and k."
            return replace(verdict, status="proved", reason=reason)
    shapes = [X.shape for X, _ in designs]
    reason = (
        f"agrees for designs of shape {listing(dict.fromkeys(shapes))}, but no proof for "
        "every design was found."
    )
    return replace(verdict, status="numerical", reason=reason)


def check(
    name: str,
    expression: Any,
    X: Any = None,
    *,
    density: Any = None,
    notation: Any = None,
    L: Any = None,
    seconds: float = 20.0,
) -> Verdict:
    """Test a formula against the derived one.

    Parameters
    ----------
    name : str
        One of the keys of ``quantities(density)``.
    expression : SymPy expression or matrix
        Written in the symbols of `symbols`, or in your own of the same names, whatever
        their assumptions. Strings are refused. A float such as 1.5 or 1/3 is read as
        the exact number. Of a matrix or a vector, the β block alone will do.

        ``MatrixSymbol``s named X, C (for XᵀX/n), d and L make it a formula for any n
        and k. The normal linear model also knows r and m, and a density beta and t.
        With `density`, it may hold an unevaluated ``Integral`` or ``Sum``.
    X, density, L : optional
        The design, the density and the restrictions, as in `derive`.
    notation : dict, optional
        Maps each of your symbols to what it stands for, in ours.
    seconds : float, default 20
        Roughly the most processor time to spend on closed forms, and again on a proof.
        Too little can turn "proved" into "numerical".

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

    The same in another notation:

    >>> alpha, sigma = sympy.symbols("alpha sigma")
    >>> theirs = sigma**2 * (1 + alpha) ** 3 / (1 + 2 * alpha) ** (3 / 2)
    >>> notation = {alpha: tau, sigma: sympy.sqrt(phi)}
    >>> dw.symbolic.check("upsilon_beta", theirs, notation=notation).status
    'proved'
    """
    check_request(name, density, seconds)
    formula, free = translate(expression, notation)
    # A MatrixSymbol given as X or L plays that part, whatever its name.
    parts = {x: part for part, x in [("X", X), ("L", L)] if isinstance(x, sp.MatrixSymbol)}
    formula = formula.xreplace({x: sp.MatrixSymbol(parts[x], *x.shape) for x in parts})
    named = {plain(x.name): x for x in formula.atoms(sp.MatrixSymbol)}
    # A density may have no design, and then its d and L are still matrices.
    general = named.keys() - (set() if density is None else {"d", "L"})
    if isinstance(X, sp.MatrixSymbol) or (X is None and general):
        L = named.get("L") if L is None else L
        return _check_any_size(name, formula, free, density, L, seconds)
    return _check(name, formula, free, X, density, L, seconds)
