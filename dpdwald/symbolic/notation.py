# Generated from nbs/internals/symbolic/notation.ipynb. Edit the notebook.
"""Rewriting a formula in the symbols of the derived one."""

__all__ = ["plain", "translate", "replace_free", "refuse_unknown", "match", "carry_out"]

import difflib
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..base.checks import listing
from .algebra import as_matrix, read_floats


def plain(name: str) -> str:
    """Spell a name without Greek letters, subscripts or TeX."""

    def spell(letter: re.Match) -> str:
        return unicodedata.name(letter[0]).split()[-1].lower()

    name = re.sub("[α-ω]", spell, unicodedata.normalize("NFKC", name))
    return re.sub(r"[\\_{}]", "", name).replace("lambda", "lamda")


def _pairs(notation: Any) -> dict[str, Any]:
    """The meaning of each name; a column of symbols is matched entry by entry."""
    if not isinstance(notation, Mapping):
        raise ValueError(
            "notation must be a dict from your symbols to ours, such as {alpha: s.tau}; "
            f"got {type(notation).__name__}."
        )
    meanings = {}
    for key, value in notation.items():
        if isinstance(key, sp.MatrixSymbol):
            meanings[key.name] = (
                value if isinstance(value, sp.MatrixExpr) else as_matrix(value, "notation")
            )
            continue
        keys = list(key) if isinstance(key, tuple | sp.MatrixBase) else [key]
        if (
            isinstance(value, sp.Basic)
            and value.has(sp.MatrixSymbol)
            and not value.is_Matrix
        ):
            values = [value]
        else:
            values = list(as_matrix(value, f"notation[{key}]"))
        if len(keys) != len(values) or not all(
            isinstance(x, str | sp.Symbol | sp.Indexed) for x in keys
        ):
            raise ValueError(
                f"notation must map each of your symbols to one expression; got {key}: "
                f"{value}. For σ² = φ, write {{sigma: sympy.sqrt(s.phi)}}."
            )
        meanings |= dict(zip(map(str, keys), values, strict=True))
    return meanings


def translate(formula: Any, notation: Any) -> tuple[Any, set[str]]:
    """Apply `notation`, and name the symbols that it may bring in as free numbers."""
    meanings = _pairs({} if notation is None else notation)
    if isinstance(formula, sp.Basic) and formula.has(sp.MatrixSymbol):
        formula = read_floats(formula)
    else:
        formula = as_matrix(formula, "expression")
    theirs = formula.free_symbols | formula.atoms(sp.Indexed)
    used = {x: meanings[str(x)] for x in theirs if str(x) in meanings}
    for x, meaning in list(used.items()):
        if x.is_Matrix != meaning.is_Matrix:
            raise ValueError(f"notation maps {x} to {meaning}, but only one is a matrix.")
        if x.is_Matrix:  # The symbols in its shape take the shape of its meaning.
            sizes = zip(x.shape, meaning.shape, strict=True)
            used |= {a: sp.S(b) for a, b in sizes if a.is_Symbol and a != b}
    brought = [{str(x) for x in meaning.free_symbols} for meaning in used.values()]
    kept = {str(x) for x in theirs - set(used)}
    free = {name for names in brought for name in names if len(names) > 1 or name in kept}
    return replace_free(formula, used), free


def replace_free(formula: Any, meanings: dict) -> Any:
    """Replace all at once, leaving alone the variables of integrals, sums and limits."""
    if not formula.has(sp.Integral, sp.Sum, sp.Product, sp.Derivative, sp.Limit):
        return formula.xreplace(meanings)
    whole = {x: value for x, value in meanings.items() if not isinstance(x, sp.Symbol)}
    holders = {x: sp.Dummy(**x.assumptions0) for x in meanings if x not in whole}
    held = formula.subs(holders).xreplace(whole)
    if held.has(sp.Derivative):  # A derivative in σ must be taken while σ is a symbol.
        held = held.replace(
            lambda part: part.is_Derivative, lambda part: part.doit(integrals=False)
        )
    return held.subs({holder: meanings[x] for x, holder in holders.items()})


_HABITS = {"alpha": "tau", "beta": "tau", "gamma": "tau", "sigma2": "phi", "lamda": "mu"}


def _guess(name: str, known: list[str]) -> str:
    name = plain(name)
    if name == "sigma" and "phi" in known:
        return "sympy.sqrt(s.phi)"
    if name in ("t", "y") and "r" in known:
        return "r + X * beta0"
    if (row := re.fullmatch(r"[ty]([1-9]\d*)", name)) and f"r{row[1]}" in known:
        return f"s.r[{int(row[1]) - 1}] + its null mean"
    whole = [other for other in known if not other[-1].isdigit()]
    close = difflib.get_close_matches(_HABITS.get(name, name), whole, n=1, cutoff=0.65)
    return f"s.{close[0]}" if close else "..."


def refuse_unknown(unknown: list[str], known: list[str]) -> None:
    """Raise an error that suggests `notation`, if there are unknown names."""
    if unknown:
        pairs = [f"{name}: {_guess(name, known)}" for name in sorted(unknown)]
        guesses = ", ".join(sorted(pairs, key=lambda pair: pair.endswith("..."))[:3])
        raise ValueError(
            f"expression uses the unknown {listing(sorted(unknown))}. Write it in "
            f"{listing(sorted(known), 20)}, or say what each stands for, as in "
            f"notation={{{guesses}}} with s = dw.symbolic.symbols(...)."
        )


def match(formula: sp.Matrix, ours: dict[str, sp.Expr], free: set[str]) -> sp.Matrix:
    """Rewrite in our symbols, given by name. Those named in `free` may be any real."""
    loosely = {plain(name): symbol for name, symbol in ours.items()}
    loosely = {plain(name): sp.Symbol(name, real=True) for name in free} | loosely
    found = {x: ours.get(str(x), loosely.get(plain(str(x)))) for x in formula.free_symbols}
    unknown = [x for x, symbol in found.items() if symbol is None]
    refuse_unknown([str(x) for x in [*unknown, *formula.atoms(AppliedUndef)]], list(ours))
    formula = replace_free(formula, {a: b for a, b in found.items() if a != b})
    if formula.has(sp.Order, sp.DiracDelta):
        raise ValueError("expression holds an O(...) or DiracDelta term. Remove it.")
    return formula.replace(sp.Contains, lambda x, values: values.as_relational(x))


def carry_out(formula: sp.Matrix, quadrature: bool) -> sp.Matrix:
    """Do the operations that were left undone."""
    undone: tuple = sp.Product, sp.Derivative, sp.Limit, sp.UnevaluatedExpr
    if quadrature:
        for kind in filter(formula.has, undone):
            formula = formula.replace(
                kind, lambda *args, kind=kind: kind(*args).doit(deep=False)
            )
    else:
        undone += sp.Integral, sp.Sum
        formula = formula.doit() if formula.has(*undone) else formula
    if formula.has(*undone):
        raise ValueError(
            "expression holds an integral, sum or limit that SymPy cannot do. "
            "Give it in closed form."
        )
    return formula
