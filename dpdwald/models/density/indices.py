# Generated from nbs/internals/models/density/indices.ipynb. Edit the notebook.
"""The few numbers through which a row's covariates reach its density."""

__all__ = ["find_indices", "Reduction", "reduction"]

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
import sympy as sp

from ...base.checks import Array
from .expressions import LogDensity, compiled, log_density


def _groups(part: Any, y: sp.Symbol, by_row: set) -> Iterator[sp.Expr]:
    """Every part that is free of y and holds two or more of the symbols `by_row`."""
    for inner in sp.preorder_traversal(part):
        if isinstance(inner, sp.Add | sp.Mul):
            terms = (t for t in inner.args if t.free_symbols & by_row and not t.has(y))
            inner = inner.func(*terms)
        joins = isinstance(inner, sp.Expr) and len(inner.free_symbols & by_row) > 1
        if joins and not inner.has(y):
            yield inner


def _factored(group: sp.Expr, by_row: set) -> tuple[sp.Expr, sp.Expr]:
    """A factor that is the same in all rows, and the rest."""
    factor, rest = sp.factor_terms(group).as_independent(*by_row, as_Add=False)
    return (-factor, -rest) if rest.could_extract_minus_sign() else (factor, rest)


def find_indices(density: LogDensity) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """The log-density in terms of new symbols, and what each of them stands for."""
    logpdf, by_row = density.logpdf, set(density.covariates)
    meanings: dict[sp.Symbol, sp.Expr] = {}
    in_support = sp.Tuple(*density.support).free_symbols
    stages = []
    for number in count():
        stages.append((len(logpdf.free_symbols & by_row | in_support), number, logpdf))
        groups = sorted(set(_groups(logpdf, density.y, by_row)), key=sp.default_sort_key)
        if not groups or number > len(density.params) + 2 * len(density.covariates):
            break  # a formula that defeats the substitution would go on for ever
        index = sp.Symbol(f"g{number}", real=True)
        core = _factored(min(groups, key=sp.count_ops), by_row)[1]
        alike = [g for g in groups if g.free_symbols & by_row <= core.free_symbols]
        for group in (*alike, core):
            factor, rest = _factored(group, by_row)
            if rest == core:
                logpdf = logpdf.subs(group, factor * index)
        meanings[index] = core.xreplace(meanings)
        by_row.add(index)
    logpdf = min(stages)[2]
    return logpdf, {g: meaning for g, meaning in meanings.items() if logpdf.has(g)}


def _combine(terms: Any) -> Any:
    """A sum of products, without the work for those whose first factor is just 0."""
    return sum(c * entry for c, entry in terms if np.ndim(c) or c != 0)


class Reduction:
    """A log-density rewritten in its indices, and the way there and back."""

    def __init__(self, full: LogDensity) -> None:
        logpdf, meanings = find_indices(full)
        self.full = self.density = full
        if not meanings:
            return
        used = sp.Tuple(logpdf, *full.support).free_symbols
        stands_for = {
            s: s for s in (*full.params, *full.covariates) if s in used
        } | meanings
        params = tuple(s for s in stands_for if stands_for[s].has(*full.params))
        covariates = tuple(s for s in stands_for if s not in params)
        self.density = log_density(
            logpdf, full.y, params, covariates, full.support, full.discrete, full.scale
        )
        symbols = *full.params, *full.covariates
        values = [full.differentiate(stands_for[s])[0] for s in (*params, *covariates)]
        self._arguments = compiled(symbols, values)
        coordinates = [sp.log(s) if s.is_positive else stands_for[s] for s in params]
        self._slopes = [compiled(symbols, full.differentiate(v)[1:]) for v in coordinates]

    def arguments(self, arguments: Sequence[Array]) -> Sequence[Array]:
        """The arguments of the reduced density, given those of the full one."""
        return arguments if self.density is self.full else self._arguments(*arguments)

    def chain(self, moments: Array, arguments: Sequence[Array]) -> Array:
        """The reduced density's moments, (function, B, n), in the coordinates z."""
        if self.density is self.full:
            return moments
        slopes = [function(*arguments) for function in self._slopes]
        p, pairs = len(self.full.params), self.full.pairs
        columns = list(zip(*slopes, strict=True))
        jacobian, bends = columns[:p], columns[p:]
        mass, score, outer, slope = self.density.unpack(moments)

        def times(vector: Sequence[Any], column: Sequence[Any]) -> Any:
            return _combine(zip(column, vector, strict=True))

        def sandwich(matrix: Sequence[Sequence[Any]]) -> list[Any]:
            half = [[times(row, column) for row in matrix] for column in jacobian]
            return [times(half[i], jacobian[j]) for i, j in pairs]

        entries = [mass, *sandwich(outer), *(times(score, column) for column in jacobian)]
        entries += [
            s + times(score, b) for s, b in zip(sandwich(slope), bends, strict=True)
        ]
        return np.array(np.broadcast_arrays(*entries))


@lru_cache(maxsize=64)
def reduction(density: LogDensity) -> Reduction:
    """A `Reduction`, worked out only if it is new."""
    return Reduction(density)
