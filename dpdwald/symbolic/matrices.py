# Generated from nbs/internals/symbolic/matrices.ipynb. Edit the notebook.
"""Formulas in `MatrixSymbol`s: written out for particular designs, and proved for all."""

__all__ = [
    "bind_sizes",
    "write_out",
    "trials",
    "matrix_symbols",
    "in_general_symbols",
    "equal_for_any_size",
]

import itertools
import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from .algebra import as_matrix, inverse, residue
from .notation import plain, refuse_unknown


def bind_sizes(formula: sp.Basic, matrices: dict[str, Any], taken: list[str]) -> dict:
    """The value of each symbol that stands for a size."""
    n, k = matrices["X"].shape if "X" in matrices else (None, None)
    sizes: dict = {}
    for matrix in formula.atoms(sp.MatrixSymbol):
        ours = matrices.get(plain(matrix.name), matrix)
        for theirs, size in zip(matrix.shape, ours.shape, strict=True):
            if str(theirs) in taken:
                raise ValueError(
                    f"{matrix} has a symbolic shape that uses {theirs}, which has another "
                    "meaning. Name its sizes n and k."
                )
            if theirs.is_Symbol and ours is not matrix:
                theirs = sizes.setdefault(theirs, sp.S(size))
            if ours is not matrix and theirs != size:
                raise ValueError(
                    f"{matrix} has shape {matrix.shape}, but it stands for a matrix of "
                    f"shape {ours.shape} here. Use a different symbol for each size."
                )
    named = {"n": n, "k": k}
    symbols = [x for x in formula.atoms(sp.Symbol) if x.name not in taken]
    bound = {x for part in formula.atoms(sp.Sum) for x in part.variables}
    return {
        x: sp.S(named[x.name]) for x in set(symbols) - bound if named.get(x.name)
    } | sizes


def write_out(
    formula: sp.Basic, matrices: dict[str, Any], taken: list[str], free: set[str]
) -> tuple[sp.Matrix, set[str]]:
    """Put in explicit matrices. Those named in `free` get free symbols as entries."""
    symbols = formula.atoms(sp.MatrixSymbol)
    unknown = [
        x.name for x in symbols if plain(x.name) not in matrices and x.name not in free
    ]
    refuse_unknown(unknown, list(matrices))
    formula = formula.xreplace(bind_sizes(formula, matrices, taken))
    formula = formula.replace(
        lambda x: isinstance(x, sp.Sum) and x.has(sp.MatrixSymbol), _add_up
    )
    values, free = {}, set(free)
    for x in formula.atoms(sp.MatrixSymbol):
        if (value := matrices.get(plain(x.name))) is None:
            value = sp.ImmutableMatrix(
                *x.shape, sp.symbols(f"{x}_:{x.rows * x.cols}", real=True)
            )
            free |= {entry.name for entry in value}
        values[x] = sp.ImmutableMatrix(value)
    return as_matrix(_multiplied(formula, values), "expression"), free


def _add_up(total: sp.Sum) -> Any:
    ranges = [range(low, high + 1) for _, low, high in total.limits]
    indices = (
        dict(zip(total.variables, map(sp.S, at), strict=True))
        for at in itertools.product(*ranges)
    )
    terms = [total.function.xreplace(at) for at in indices]
    return sum(terms[1:], terms[0])


def _multiplied(part: Any, values: dict) -> Any:
    if part in values:
        return values[part]
    if not part.has(sp.MatrixSymbol):
        return part.as_explicit() if isinstance(part, sp.MatrixExpr) else part
    if isinstance(part, sp.MatrixBase):
        return part.applyfunc(lambda entry: _multiplied(entry, values))
    if isinstance(part, sp.BlockMatrix):
        rows = part.blocks.tolist()
        return sp.ImmutableMatrix(
            [[_multiplied(block, values) for block in row] for row in rows]
        )
    arguments = [_multiplied(argument, values) for argument in part.args]
    if isinstance(part, sp.MatPow) and arguments[1].is_Integer and arguments[1] < 0:
        if sp.expand(arguments[0].det()) == 0:
            raise ValueError(f"expression inverts {part.args[0]}, which is singular.")
        return inverse(arguments[0]) ** -arguments[1]
    if isinstance(part, sp.MatMul):
        return math.prod(arguments)
    result = part.func(*arguments)
    if isinstance(result, sp.MatrixExpr):
        return result.doit(deep=False).as_explicit()
    return (
        result.doit(deep=False) if isinstance(result, sp.Trace | sp.Determinant) else result
    )


_SIZES = [(3, 2, 1), (4, 1, 1), (7, 3, 2), (9, 4, 2)]  # Rows, columns, restrictions.
_SHAPES = {"X": "nk", "C": "kk", "L": "qk", "r": "n", "d": "k", "m": "k"}


def trials(formula: sp.Basic, L: Any) -> Iterator[tuple[sp.Matrix, Any]]:
    """Designs of several sizes, each with its own restrictions if L is a MatrixSymbol."""
    any_L = isinstance(L, sp.MatrixSymbol)
    named = {plain(x.name): x for x in formula.atoms(sp.MatrixSymbol)}
    fixed = {} if L is None or any_L else {"k": np.shape(getattr(L, "L", L))[-1]}
    for name in named.keys() & _SHAPES.keys():
        pairs = zip(_SHAPES[name], named[name].shape, strict=False)
        fixed |= {letter: int(size) for letter, size in pairs if size.is_Integer}
    rng = np.random.default_rng(0)

    def draw(rows: int, columns: int) -> sp.Matrix:
        M = sp.ImmutableMatrix(rng.integers(-9, 10, (rows, columns)))
        return M if M.rank() == min(M.shape) else draw(rows, columns)

    for n, k, q in _SIZES:
        k = fixed.get("k", min(max(k, fixed.get("q", 1)), fixed.get("n", k + n)))
        n, q = fixed.get("n", max(n, k + 1)), fixed.get("q", min(q, k))
        yield draw(n, k), draw(q, k) if any_L else L


def matrix_symbols(X: sp.MatrixSymbol) -> SimpleNamespace:
    """The symbols that go with a design of unknown size."""
    n, k = X.shape
    r, d, m = (
        sp.MatrixSymbol(name, size, 1) for name, size in [("r", n), ("d", k), ("m", k)]
    )
    tau, phi, K = sp.symbols("tau phi K", positive=True)
    return SimpleNamespace(tau=tau, phi=phi, K=K, X=X, n=n, k=k, r=r, d=d, m=m)


def in_general_symbols(formula: sp.Basic, s: SimpleNamespace, L: Any, name: str) -> Any:
    """Rewrite in the symbols of `matrix_symbols`; None if the formula fixes a size."""
    m = s.X.T * s.r if name.endswith("_limit") else s.m
    matrices = {"X": s.X, "C": s.X.T * s.X / s.n, "r": s.r, "d": s.d, "m": m, "L": L}
    named = {x: matrices.get(plain(x.name)) for x in formula.atoms(sp.MatrixSymbol)}
    try:
        sizes = bind_sizes(formula, matrices, [])
    except ValueError:
        return None
    scalars = {"tau": s.tau, "phi": s.phi, "K": s.K}
    named |= {x: scalars.get(plain(x.name)) for x in formula.atoms(sp.Symbol)}
    return formula.xreplace({a: b for a, b in named.items() if b is not None} | sizes)


_Word = tuple


def _transposed(word: _Word) -> _Word:
    return tuple((a, _transposed(b) if a == "inverse" else not b) for a, b in word[::-1])


def _cancelled(word: _Word) -> _Word:
    for i, (name, inner) in enumerate(word):
        if name == "inverse":
            if word[i + 1 : i + 1 + len(inner)] == inner:
                return _cancelled(word[:i] + word[i + 1 + len(inner) :])
            if word[:i][-len(inner) :] == inner:
                return _cancelled(word[: i - len(inner)] + word[i + 1 :])
    return word


def _words(part: Any) -> list[tuple[sp.Expr, _Word]]:
    """Multiply out into coefficients and words."""
    if not part.is_Matrix and not part.has(sp.MatrixSymbol):
        return [(part, ())]
    if isinstance(part, sp.MatrixSymbol):
        return [(sp.S.One, ((plain(part.name), False),))]
    if isinstance(part, sp.Identity):
        return [(sp.S.One, ())]
    if isinstance(part, sp.Transpose):
        return [(c, _transposed(word)) for c, word in _words(part.arg)]
    if isinstance(part, sp.MatAdd):
        return [term for argument in part.args for term in _words(argument)]
    if isinstance(part, sp.MatMul):
        products = itertools.product(*map(_words, part.args))
        return [
            (sp.Mul(*(c for c, _ in p)), _cancelled(sum((w for _, w in p), ())))
            for p in products
        ]
    if isinstance(part, sp.MatPow) and part.exp.is_Integer and part.exp != 0:
        if part.exp != -1:
            base = part.base if part.exp > 0 else sp.Inverse(part.base)
            return _words(sp.MatMul(*[base] * abs(part.exp)))
        if len(terms := _words(part.base)) == 1:
            ((c, word),) = terms
            twice = len(word) == 1 and word[0][0] == "inverse"
            return [(1 / c, word[0][1] if twice else (("inverse", word),) if word else ())]
    if isinstance(part, sp.MatrixBase) and part.shape == (1, 1):
        return _words(part[0])
    raise NotImplementedError(f"{part.func} is beyond this algebra.")


def equal_for_any_size(theirs: Any, ours: Any) -> bool:
    """Try to prove two matrix expressions equal; `theirs` may be the first block alone."""
    if isinstance(ours, sp.BlockDiagMatrix):
        if not isinstance(theirs, sp.BlockDiagMatrix):
            return equal_for_any_size(theirs, ours.args[0])
        pairs = zip(theirs.args, ours.args, strict=False)
        return len(theirs.args) == 2 and all(equal_for_any_size(*pair) for pair in pairs)
    totals: dict[_Word, sp.Expr] = {}
    try:
        for sign, side in (1, theirs), (-1, ours):
            for c, word in _words(side):
                if ours.shape == (1, 1):
                    word = min(word, _transposed(word), key=str)
                totals[word] = totals.get(word, 0) + sign * c
    except NotImplementedError:
        return False
    return all(residue(total) == 0 for total in totals.values())
