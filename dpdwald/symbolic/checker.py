# Generated from nbs/theory/checker.ipynb. Edit the notebook.
"""One call says whether a formula is proved, agrees in numbers only, or is wrong."""

__all__ = ["check"]

from dataclasses import replace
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
    bind_sizes,
    equal_for_any_size,
    matrix_symbols,
    trials,
    write_out,
)

from ..base.checks import listing
from .algebra import as_matrix, as_restrictions, within
from .comparison import compare
from .formulas import work_out
from .notation import carry_out, match, plain, replace_free, translate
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


def _rounding(name: str, X: sp.Matrix, L: Any, ours: sp.Matrix) -> sp.Matrix:
    """How far each entry moves when a numerical design moves by more than rounding."""
    numbers, rng = np.array(X, float), np.random.default_rng(0)
    scales = np.abs(numbers).max(axis=0)
    # Solving with XᵀX loses more digits than the design's own sensitivity accounts for.
    size = min(1e-13 * np.linalg.cond(numbers / scales), 1e-7)
    slack = ours.applyfunc(lambda entry: sp.Abs(entry, evaluate=False) * sp.Rational(size))
    for _ in range(2):  # One disturbance might, by chance, change nothing.
        moved = numbers + size * scales * rng.normal(size=X.shape)
        exact = sp.Matrix(moved).applyfunc(sp.Rational)
        change = as_matrix(derive(name, exact, L=L), name)[: ours.rows, : ours.cols] - ours
        slack += change.applyfunc(lambda entry: sp.Abs(entry, evaluate=False))
    return slack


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
    verdict = compare(name, theirs, ours, seconds)
    if not verdict and X is not None and not s.X.free_symbols and _inexact(X, theirs):
        verdict = compare(name, theirs, ours, seconds, slack=_rounding(name, s.X, L, ours))
    return _shown(verdict, theirs, ours)


def _inexact(X: Any, theirs: sp.Matrix) -> bool:
    """Whether floating-point arithmetic on the design may have gone into a formula."""
    return theirs.has(sp.Float) or as_matrix(X, "X").has(sp.Float)


def _check_any_size(
    name: str, formula: Any, free: set[str], L: Any, seconds: float
) -> Verdict:
    sizes = []
    for X, restricted in trials(formula, L):
        verdict = _check_normal(name, formula, free, X, restricted, seconds / 4)
        if not verdict:
            case = f"X = {X.tolist()}" + (
                "" if restricted is L else f" and L = {restricted.tolist()}"
            )
            return replace(verdict, reason=f"{verdict.reason} This is for {case}.")
        sizes.append(X.shape)

    n, k, q = sp.symbols("n k q", positive=True, integer=True)
    s, named = matrix_symbols(sp.MatrixSymbol("X", n, k)), formula.atoms(sp.MatrixSymbol)
    any_L = sp.MatrixSymbol("L", q, k) if any(plain(x.name) == "L" for x in named) else None
    matrices = {"X": s.X, "r": s.r, "d": s.d, "C": s.X.T * s.X / n, "L": any_L}
    matrices["m"] = s.X.T * s.r if name.endswith("_limit") else s.m
    if (
        L is None
        and all(plain(x.name) in matrices for x in named)
        and (ours := _general(name, s.X, any_L)) is not None
    ):
        try:
            meanings = bind_sizes(formula, matrices, [])
        except ValueError:  # The formula fixes a size, so it is not about every design.
            meanings = {}
        scalars = {"tau": s.tau, "phi": s.phi, "K": s.K}
        if meanings:
            meanings |= {
                x: scalars[plain(x.name)]
                for x in formula.atoms(sp.Symbol)
                if plain(x.name) in scalars
            }
            theirs = formula.xreplace(
                meanings | {x: matrices[plain(x.name)] for x in named}
            )
            verdict = replace(verdict, expression=theirs, derived=ours)
            if within(seconds / 4, lambda: equal_for_any_size(theirs, ours)):
                reason = "proved equal to the derived expression, for every n and k."
                return replace(verdict, status="proved", reason=reason)
    reason = (
        f"agrees for designs of shape {listing(dict.fromkeys(sizes))}, but no proof for "
        "every design was found."
    )
    return replace(verdict, status="numerical", reason=reason)


def _general(name: str, X: sp.MatrixSymbol, L: Any) -> Any:
    """Our formula for every design, if it is a matrix expression."""
    ours = None if name in ("xi", "if2_max") else derive(name, X, L=L)
    return ours if isinstance(ours, sp.MatrixExpr) else None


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
    verdict = compare(name, theirs, ours, seconds, setting.domain(conditions))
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
    general = isinstance(expression, sp.Basic) and expression.has(sp.MatrixSymbol)
    formula, free = translate(
        expression if general else as_matrix(expression, "expression"), notation
    )
    if density is not None:
        return _check_density(name, formula, free, X, density, L, seconds)
    # The symbols X and L say no more than their names in the formula do.
    if isinstance(L, sp.MatrixSymbol) and not formula.has(L):
        raise ValueError(f"L is the MatrixSymbol {L}, but expression does not use it.")
    renamed = {
        x: sp.MatrixSymbol(ours, *x.shape)
        for ours, x in [("X", X), ("L", L)]
        if isinstance(x, sp.MatrixSymbol)
    }
    formula, any_size = (
        replace_free(formula, renamed),
        X is None and formula.has(sp.MatrixSymbol),
    )
    L = None if isinstance(L, sp.MatrixSymbol) else L
    if any_size or isinstance(X, sp.MatrixSymbol):
        return _check_any_size(name, formula, free, L, seconds)
    return _check_normal(name, formula, free, X, L, seconds)
