# Generated from nbs/internals/models/density/declaration.ipynb. Edit the notebook.
"""Checks on the expression, its symbols, its support and its covariates."""

__all__ = ["Declaration", "read_covariates", "new_covariates", "check_ends"]

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from ...base.checks import Array, as_column, as_floats, listing, refuse_rows
from ...base.tables import read_table
from .axes import Nodes
from .expressions import LogDensity, log_density


def _expression(value: Any, name: str) -> sp.Expr:
    if isinstance(value, Real) and not isinstance(value, sp.Basic):
        value = sp.Integer(value) if isinstance(value, Integral) else sp.Float(float(value))
    if not isinstance(value, sp.Expr) or value.is_Matrix:
        raise ValueError(
            f"{name} must be a SymPy expression, not {type(value).__name__}. Strings are "
            "never evaluated: build it from sympy.symbols and SymPy's functions."
        )
    for part in sp.preorder_traversal(value):
        foreign = not str(type(part).__module__).startswith("sympy.")
        unevaluated = isinstance(part, sp.Derivative | sp.Indexed | sp.MatrixExpr)
        if foreign or unevaluated or getattr(part, "bound_symbols", None):
            raise ValueError(
                f"{name} holds {part}, which cannot be computed. Write it out in plain "
                "symbols and SymPy's own functions, or call .doit() first."
            )
    return value


def _symbols(values: Any, name: str) -> tuple[sp.Symbol, ...]:
    values = values if isinstance(values, list | tuple | sp.Tuple | sp.Matrix) else [values]
    for value in values:
        if not isinstance(value, sp.Symbol):
            raise ValueError(
                f"{name} must be given as SymPy symbols, in order; got {value!r}. Make "
                "them with sympy.symbols."
            )
    return tuple(values)


def _check_roles(
    logpdf: sp.Expr, y: sp.Symbol, params: tuple, covariates: tuple, support: tuple
) -> None:
    names = [symbol.name for symbol in (y, *params, *covariates)]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(
            f"{listing(repeated)} is listed more than once among response, params and "
            "covariates. Give each symbol one role and its own name."
        )
    in_ends = support[0].free_symbols | support[1].free_symbols
    if moving := in_ends & {y, *params}:
        raise ValueError(
            f"support depends on {listing(sorted(map(str, moving)))}. Its ends may depend "
            "on covariates only: the theory fails if they move with the parameters."
        )
    if stray := sorted(
        map(str, (logpdf.free_symbols | in_ends) - {y, *params, *covariates})
    ):
        twins = " Symbols with one name but different assumptions are different symbols."
        raise ValueError(
            f"The model holds {listing(stray)}, which is not the response, a parameter or "
            "a covariate. List it in params or covariates, or substitute a number."
            + twins
            * bool(set(stray) & set(names))
        )
    if not params:
        raise ValueError("params is empty. List the symbols to estimate.")
    if absent := [symbol for symbol in (y, *params) if not logpdf.has(symbol)]:
        raise ValueError(
            f"logpdf does not depend on {listing(absent)}. It must hold the response, and "
            "a parameter that it lacks is not identified: remove that from params."
        )
    for symbol in params:
        if symbol.is_integer or symbol.is_nonpositive:
            raise ValueError(
                f"The parameter {symbol} must be declared real or positive, not integer or "
                "negative. For a negative one, write minus a positive symbol."
            )
    if logpdf.has(sp.oo, sp.zoo, sp.nan, sp.I):
        raise ValueError(
            "logpdf holds an infinite, undefined or complex number. Write the density "
            "where it is positive, and give that range, free of parameters, as support=."
        )


def _support(support: Any, y: sp.Symbol, discrete: bool) -> tuple[sp.Expr, sp.Expr]:
    if support is None:
        gap = int(discrete and bool(y.is_nonzero))
        support = (gap if y.is_nonnegative else -sp.oo, -gap if y.is_nonpositive else sp.oo)
    if isinstance(support, sp.Interval) and not discrete:
        support = support.start, support.end
    if not isinstance(support, tuple | list | sp.Tuple) or len(support) != 2:
        raise ValueError(
            f"support must be a pair of ends, such as (0, sympy.oo); got {support!r}."
        )
    return _expression(support[0], "support"), _expression(support[1], "support")


def _compile(parts: tuple, discrete: bool, scales: Mapping[sp.Symbol, str]) -> LogDensity:
    logpdf, y, params, covariates, support = parts

    def renamed(name: str, positive: Any) -> sp.Symbol:
        return sp.Symbol(name, positive=True) if positive else sp.Symbol(name, real=True)

    ours = {y: renamed("y", support[0].is_positive)}
    ours |= {s: renamed(f"p{j}", scales[s] == "log") for j, s in enumerate(params)}
    ours |= {s: renamed(f"c{j}", s.is_positive) for j, s in enumerate(covariates)}
    chances = {s: 1 / (1 + sp.exp(-ours[s])) for s in params if scales[s] == "logit"}
    symbols = map(tuple, sp.Tuple(params, covariates, support).xreplace(ours))
    try:
        density = log_density(logpdf.xreplace(ours | chances), ours[y], *symbols, discrete)
        trial = [np.full(2, 0.5)] * (len(params) + len(covariates))
        with np.errstate(all="ignore"):
            value, first, second = density.slopes(Nodes(np.ones((3, 2))), trial)
            density.ends(trial[len(params) :], 2)
            np.asarray(sum(first + second, value)).astype(float, casting="same_kind")
    except (KeyError, NameError, NotImplementedError, TypeError, ValueError) as error:
        used = sorted({type(f).__name__ for f in logpdf.atoms(sp.Function)})
        raise ValueError(
            "logpdf or its derivatives cannot be computed as real numbers with NumPy and "
            f"SciPy. It uses {listing(used, 12)}: rewrite the unusual ones."
        ) from error
    return density


class Declaration:
    """A checked and compiled density, with the user's own symbols.

    Derivatives are taken on each parameter's scale: "identity", "log" or "logit". Those
    not named in `scales` have the log if they are declared positive.
    """

    def __init__(
        self,
        logpdf: Any,
        response: Any,
        params: Any,
        covariates: Any,
        support: Any,
        discrete: Any,
        scales: Mapping[sp.Symbol, str] | None = None,
    ) -> None:
        logpdf, (y,) = _expression(logpdf, "logpdf"), _symbols([response], "response")
        if not isinstance(covariates, Mapping):
            raise ValueError(
                "covariates must be a dict from each symbol to its values, not "
                f"{type(covariates).__name__}."
            )
        if discrete not in (None, True, False):
            raise ValueError(f"discrete must be True, False or None; got {discrete!r}.")
        self.discrete = bool(y.is_integer if discrete is None else discrete)
        self.params = _symbols(params, "params")
        self.covariates = _symbols(list(covariates), "The keys of covariates")
        self.support = _support(support, y, self.discrete)
        parts = logpdf, y, self.params, self.covariates, self.support
        _check_roles(*parts)
        usual = {s: "log" if s.is_nonnegative else "identity" for s in self.params}
        self.scales = usual | dict(scales or {})
        self.density = _compile(parts, self.discrete, self.scales)


_ASSUMPTIONS = {
    "positive": lambda x: x > 0,
    "nonnegative": lambda x: x >= 0,
    "negative": lambda x: x < 0,
    "nonpositive": lambda x: x <= 0,
    "integer": lambda x: x == np.floor(x),
}


def read_covariates(
    columns: Mapping[sp.Symbol, Any], nrows: int | None
) -> tuple[Array, pd.Index | None, bool]:
    """A table (n, covariates), its row labels, and whether anything has fixed n."""
    arrays = [as_floats(value, f"Covariate {symbol}") for symbol, value in columns.items()]
    lengths = [len(array) for array in arrays if array.ndim]
    n = nrows or (lengths[0] if lengths else 1)
    if n == 0:
        raise ValueError("The covariates have no rows. Give one value for each response.")
    indexes = [value.index for value in columns.values() if isinstance(value, pd.Series)]
    labels = indexes[0] if indexes else None
    table = np.empty((n, len(columns)))
    for column, (symbol, value) in zip(table.T, columns.items(), strict=True):
        column[:] = as_column(value, f"Covariate {symbol}", n, labels)
        for word, holds in _ASSUMPTIONS.items():
            if symbol.assumptions0.get(word):
                fault = f"Covariate {symbol} is declared {word}"
                remedy = "Correct those rows, or drop the assumption."
                refuse_rows(~holds(column), column, fault, remedy, labels)
    return table, labels, bool(nrows or lengths)


def new_covariates(
    new: Any, symbols: tuple[sp.Symbol, ...]
) -> tuple[dict[sp.Symbol, Any], int | None, pd.Index | None]:
    """The covariates' columns in a frame or dict, and a frame's length and labels."""
    table = None if isinstance(new, Mapping) else read_table(new)
    if table is None and not isinstance(new, Mapping):
        raise ValueError(
            "new must be a frame, or a dict from the covariates' symbols or names to "
            f"their values; got {type(new).__name__}."
        )
    names = [str(key) for key in new] if table is None else table.names
    if absent := [symbol for symbol in symbols if str(symbol) not in names]:
        raise ValueError(f"new lacks the covariates {listing(absent)}. Add them.")
    if repeated := [symbol for symbol in symbols if names.count(str(symbol)) > 1]:
        raise ValueError(f"new holds {listing(repeated)} more than once. Keep one of each.")
    where = {symbol: names.index(str(symbol)) for symbol in symbols}
    if table is None:
        return {s: list(new.values())[j] for s, j in where.items()}, None, None
    return {s: table.column(j) for s, j in where.items()}, table.nrows, table.labels


def check_ends(ends: Array, discrete: bool, labels: pd.Index | None) -> None:
    """Refuse supports, (2, n), that are empty or, for counts, not whole."""
    lower, upper = ends
    empty = ~(lower < upper + discrete) | (np.isinf(ends) != np.isinf(ends[:, :1])).any(
        axis=0
    )
    fault = "The lower end of support must be a number below its upper end"
    refuse_rows(empty, lower, fault, "Correct support or its covariates.", labels)
    for end in ends if discrete else ():
        fault = "The ends of a discrete support must be whole numbers"
        refuse_rows(end != np.floor(end), end, fault, "Both ends are included.", labels)
