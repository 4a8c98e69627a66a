# Generated from nbs/internals/symbolic/checker.ipynb. Edit the notebook.
"""One call says whether a formula is proved, agrees in numbers only, or is wrong."""

__all__ = ["check"]

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from dpdwald.symbolic.derivations import (
    check_request,
    derive,
    read_setting,
    restrictions,
    symbols,
)
from dpdwald.symbolic.matrices import (
    OF_ONE_ROW,
    equal_for_any_size,
    in_general_symbols,
    matrix_symbols,
    trials,
    write_out,
)

from ..base.checks import listing
from .algebra import as_matrix, as_restrictions, within
from .comparison import compare
from .domain import jumps
from .formulas import work_out
from .notation import carry_out, match, plain, translate
from .verdict import Verdict

_READING = (
    4  # Seconds. However little time is allowed, a formula gets this long to be read.
)


def _read(
    formula: Any,
    free: set[str],
    names: dict,
    matrices: dict,
    seconds: float,
    quadrature: bool,
) -> sp.Matrix:
    """An explicit matrix in our symbols."""
    if formula.has(sp.MatrixSymbol):
        formula, free = write_out(formula, matrices, list(names), free)
    matched = match(as_matrix(formula, "expression"), names, free)
    limit = max(0.2 * seconds, _READING * quadrature)
    if (theirs := within(limit, lambda: carry_out(matched, quadrature))) is None:
        raise ValueError(
            "expression took too long to work out. Simplify it, or allow more seconds."
        )
    return theirs.T if theirs.rows == 1 else theirs


def _part(name: str, theirs: sp.Matrix, ours: Any, k: int, theta: str) -> sp.Matrix:
    """The whole of our formula or its β block, whichever has the shape of theirs."""
    ours = as_matrix(ours, name)
    if theirs.shape not in (ours.shape, ours[:k, :k].shape):
        block = f", or give the β block {ours[:k, :k].shape}" if 0 < k < ours.rows else ""
        raise ValueError(
            f"expression has shape {theirs.shape}, but {name} has shape {ours.shape}. "
            f"Matrices and vectors are for θ = ({theta}){block}."
        )
    return ours[: theirs.rows, : theirs.cols]


def _shown(verdict: Verdict, theirs: sp.Matrix, ours: sp.Matrix) -> Verdict:
    scalar = len(ours) == 1
    return replace(
        verdict,
        expression=theirs[0] if scalar else theirs,
        derived=ours[0] if scalar else ours,
    )


def _allowing_rounding(
    comparing: Callable[..., Verdict],
    deriving: Callable[[Any], Any],
    X: Any,
    theirs: sp.Matrix,
) -> Verdict:
    """Compare exactly, and then again if floating point may explain the difference."""
    if (verdict := comparing()) or X is None or (X := as_matrix(X, "X")).free_symbols:
        return verdict
    if not (theirs.has(sp.Float) or X.has(sp.Float)):
        return verdict

    def ours(design: Any) -> sp.Matrix:
        return as_matrix(deriving(design), "")[: theirs.rows, : theirs.cols]

    numbers, rng = np.array(X, float), np.random.default_rng(0)
    scales, size = np.abs(numbers).max(axis=0), partial(sp.Abs, evaluate=False)
    # A thousand rounding errors, and more as solving with XᵀX magnifies them.
    share = min(1e-13 * np.linalg.cond(numbers / scales), 1e-7)
    slack = ours(X).applyfunc(size) * sp.Rational(share)
    for _ in range(2):  # One disturbance might, by chance, change nothing.
        moved = numbers + share * scales * rng.normal(size=X.shape)
        slack += (ours(sp.Matrix(moved).applyfunc(sp.Rational)) - ours(X)).applyfunc(size)
    return comparing(slack=slack)


def _matrices(name: str, s: Any, L: Any) -> dict[str, Any]:
    """What each MatrixSymbol of the normal model stands for."""
    tilt = 0 if name.endswith("_limit") else s.tau
    pulls = s.r.applyfunc(lambda r: r * sp.exp(-tilt * r**2 / (2 * s.phi)))
    m = s.X[:1, :].T * pulls[:1, :] if name.endswith("_one") else s.X.T * pulls
    return {"X": s.X, "r": s.r, "d": s.d, "m": m} | ({} if L is None else {"L": L})


def _check_normal(
    name: str, formula: Any, free: set[str], X: Any, L: Any, seconds: float
) -> Verdict:
    s = symbols(X)
    L, names = restrictions(L, s.X.cols), {x.name: x for x in sp.Tuple(*s).free_symbols}
    matrices = _matrices(name, s, L) | {"C": s.X.T * s.X / s.X.rows}
    theirs = _read(formula, free, names, matrices, seconds, quadrature=False)
    ours = _part(name, theirs, derive(name, X, L=L), s.X.cols, "β, φ")
    comparing = partial(compare, name, theirs, ours, seconds)
    verdict = _allowing_rounding(comparing, partial(derive, name, L=L), X, theirs)
    return _shown(verdict, theirs, ours)


def _check_any_size(
    name: str, formula: Any, free: set[str], L: Any, seconds: float
) -> Verdict:
    dimensions = sp.Tuple(*(x.shape for x in formula.atoms(sp.MatrixSymbol))).free_symbols
    if any(jump.free_symbols & dimensions for jump in jumps(formula)):
        raise ValueError("expression changes its form with the size. Check it for one X.")
    shapes = []
    for X, drawn in trials(formula, L):
        if not (verdict := _check_normal(name, formula, free, X, drawn, seconds)):
            case = f"n = {X.rows}, k = {X.cols}, X = {X.tolist()}"
            case += "" if drawn is L else f", L = {drawn.tolist()}"
            return replace(verdict, reason=f"{verdict.reason} This is for {case}.")
        shapes.append(X.shape)

    n, k, q = sp.symbols("n k q", positive=True, integer=True)
    s = matrix_symbols(sp.MatrixSymbol("X", n, k))
    any_L = sp.MatrixSymbol("L", q, k) if isinstance(L, sp.MatrixSymbol) else None
    theirs = in_general_symbols(formula, s, any_L, limit=name.endswith("_limit"))
    if theirs is not None and (L is None or any_L is not None) and name not in OF_ONE_ROW:
        ours = derive(name, s.X, L=any_L)
        verdict = replace(verdict, expression=theirs, derived=ours)
        if ours.is_Matrix and within(
            0.4 * seconds, lambda: equal_for_any_size(theirs, ours)
        ):
            reason = "proved equal to the derived expression, for every n and k."
            return replace(verdict, status="proved", reason=reason)
    reason = (
        f"agrees for designs of shape {listing(dict.fromkeys(shapes))}, but no proof for "
        "every design was found."
    )
    return replace(verdict, status="numerical", reason=reason)


def _check_density(
    name: str, formula: Any, free: set[str], X: Any, density: Any, L: Any, seconds: float
) -> Verdict:
    setting = read_setting(X, density)
    law, k, p = setting.law, len(setting.beta), len(setting.theta)
    ours, conditions = work_out(name, setting, L, seconds)
    names = {x.name: x for x in setting.symbols}
    names = {law.y.name: setting.t[0], "t": setting.t[0]} | names
    if X is None:
        names = {"d": setting.d[0]} | names if p == 1 else names
        names = {"mu": law.params[0]} | names if density == "binomial" else names
    matrices = {"d": setting.d, "t": setting.t}
    matrices |= {} if X is None else {"X": setting.X, "beta": setting.beta}
    matrices |= {} if L is None else {"L": as_restrictions(L, k or p, p)}
    theirs = _read(formula, free, names, matrices, seconds, quadrature=True)
    ours = _part(name, theirs, ours, k, listing(setting.theta))
    theirs = _given(theirs, conditions)

    def deriving(design: Any) -> Any:
        return work_out(name, read_setting(design, density), L, seconds)[0]

    comparing = partial(compare, name, theirs, ours, seconds, setting.domain(conditions))
    verdict = _allowing_rounding(comparing, deriving, X, theirs)
    if conditions:
        where = f" The integrals converge where {' and '.join(map(str, conditions[:4]))}"
        verdict = replace(
            verdict,
            reason=verdict.reason
            + where
            + ("." if len(conditions) < 5 else ", and so on."),
        )
    return _shown(verdict, theirs, ours)


def _given(formula: sp.Matrix, conditions: list[Any]) -> sp.Matrix:
    """Drop the conditions that only repeat where the integrals converge."""
    margins = [sp.expand(c.gts - c.lts) for c in conditions]
    strict = formula.atoms(sp.StrictLessThan, sp.StrictGreaterThan)
    return formula.xreplace(
        {c: sp.true for c in strict if sp.expand(c.gts - c.lts) in margins}
    )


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

        In the normal linear model, the ``MatrixSymbol`` names X, C (for XᵀX/n), r, d, m
        and L make it a formula for any n and k. With `density`, it may hold an
        unevaluated ``Integral`` or ``Sum``.
    X, density, L : optional
        The design, the density and the restrictions, as in `derive`.
    notation : dict, optional
        Maps each of your symbols to what it stands for, in ours.
    seconds : float, default 20
        Roughly the most processor time to spend on closed forms, and again on a proof.
        With `density`, too little can only turn "proved" into "numerical".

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
    if density is not None:
        return _check_density(name, formula, free, X, density, L, seconds)
    # A MatrixSymbol given as X or L plays that part, whatever its name.
    parts = {x: part for part, x in [("X", X), ("L", L)] if isinstance(x, sp.MatrixSymbol)}
    formula = formula.xreplace({x: sp.MatrixSymbol(parts[x], *x.shape) for x in parts})
    named = {plain(x.name): x for x in formula.atoms(sp.MatrixSymbol)}
    if isinstance(X, sp.MatrixSymbol) or (X is None and named):
        L = named.get("L") if L is None else L
        return _check_any_size(name, formula, free, L, seconds)
    return _check_normal(name, formula, free, X, L, seconds)
