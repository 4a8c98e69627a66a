# Generated from nbs/internals/formula/syntax.ipynb. Edit the notebook.
"""From text to a response and a list of terms."""

__all__ = ["Piece", "read_formula"]

import ast
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from .frames import normal_form
from .misreads import no_column

_STAND_IN = re.compile(r"(?<!\w)_(\d+)_(?!\w)")
_WORDS = re.compile(r"(?![\d.]+([eE]\d*)?$)[\w.]+( [\w.]+)*")
_QUOTED = (
    r"""\bQ\((?P<mark>['"])(?P<q>.*?)(?P=mark)\)|'[^']*'|"[^"]*"|`(?P<ticked>[^`]*)`"""
)


def _disguise(formula: str, names: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The formula with stand-ins for its columns, and how each was spelt."""
    bare = [n for n in names if n in formula and (n.isidentifier() or _WORDS.fullmatch(n))]
    choices = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or "(?!)"
    spellings: dict[str, str] = {}

    def swap(match: re.Match[str]) -> str:
        name = match["q"] or match["ticked"] or match["bare"]
        if name is None:
            return match[0]
        if name not in names:
            raise no_column(name, names)
        spellings.setdefault(stand_in := f"_{names.index(name)}_", match[0])
        return stand_in

    # A name before "(" is a function, and one before "=" is a keyword argument.
    pattern = rf"{_QUOTED}|(?<![\w.])(?P<bare>{choices}|_\d+_)(?!\w|\s*\(|\s*=(?!=))"
    return re.sub(pattern, swap, formula), spellings


def _check_powers(words: list[str], ncolumns: int) -> None:
    """Refuse a power of a sum that would take the parser minutes to expand."""
    counts, last = [0], 0  # the variables in each open bracket, and in the last operand
    for word, after in zip(words, words[1:], strict=False):
        if word == "(":
            counts.append(0)
        elif word == ")" and len(counts) > 1:
            counts[-1] += (last := counts.pop())
        elif word == "." or _STAND_IN.search(word):
            counts[-1] += (last := ncolumns if word == "." else 1)
        elif (
            word in ("**", "^") and after.isdecimal() and last ** min(int(after), 99) > 1e5
        ):
            raise SyntaxError("a power has too many terms to expand; list those needed")


def _check_tokens(text: str, names: Sequence[str]) -> None:
    tokens = [(str(token), token.kind and token.kind.value) for token in tokenize(text)]
    signs = [word if kind == "operator" else "" for word, kind in tokens]
    tildes = [j for j, sign in enumerate(signs) if "~" in sign]
    if len(tildes) != 1 or tildes[0] == 0 or text.rstrip().endswith("~"):
        raise SyntaxError("it needs a response, one ~ and the terms, as in 'y ~ x + z'")
    _check_powers([word for word, _ in tokens], len(names))
    for (before, _), (word, _) in zip(tokens, tokens[1:], strict=False):
        if before.endswith(")") and re.match(r"\.\w", word):
            raise SyntaxError("a chain of methods goes in I(), as in I(x.abs().clip(0, 1))")
    left = tokens[: tildes[0]]
    if any(kind not in ("name", "python") and word != "+" for word, kind in left):
        raise SyntaxError("arithmetic on the response goes in I(), as in 'I(a - b) ~ x'")
    if any("|" in sign for sign in signs):
        raise SyntaxError("there are no random effects or parts with |; see clusters=")
    for (word, kind), before, after in zip(
        tokens, ["", *signs[:-1]], [*signs[1:], ""], strict=True
    ):
        if word.startswith("offset(") and "-" in before:
            raise SyntaxError("an offset is added; to subtract one write + offset(-x)")
        if kind == "name" and word != "." and not _STAND_IN.match(word):
            raise no_column(word, names)
        if kind in ("name", "python") and word != "." and after in ("**", "^"):
            raise SyntaxError("a power of a variable goes in I(), as in I(x**2)")


def _terms(side: Any) -> list[list[str]]:
    """The code of each term's factors; the intercept has none."""
    assert isinstance(side, SimpleFormula)
    terms = [[] if term == "1" else list(term.factors) for term in side]
    if any(f.eval_method.value == "literal" for term in terms for f in term):
        raise SyntaxError("a multiple of a variable goes in I(), as in I(2 * x)")
    if not terms:
        raise SyntaxError("it has no terms; for a mean alone write 'y ~ 1'")
    return [[factor.expr for factor in term] for term in terms]


@dataclass(frozen=True)
class Piece:
    """One variable of a formula: a column, or an expression in columns."""

    code: str
    label: str
    columns: tuple[tuple[str, str], ...]  # each stand-in with its column's name

    @property
    def bare(self) -> bool:
        """Whether this is a column as it stands."""
        return bool(_STAND_IN.fullmatch(self.code))

    def tree(self) -> ast.expr:
        """The code, parsed."""
        return ast.parse(self.code, mode="eval").body

    def spell(self, code: str) -> str:
        """Some of the code, with the columns' names for their stand-ins."""
        names = dict(self.columns)
        return _STAND_IN.sub(lambda match: names[match[0]], code)


def _piece(code: str, names: Sequence[str], spellings: dict[str, str]) -> Piece:
    columns = {m[0]: names[int(m[1])] for m in _STAND_IN.finditer(code)}
    label = columns.get(code) or _STAND_IN.sub(lambda m: spellings.get(m[0], m[0]), code)
    return Piece(code, label, tuple(columns.items()))


def read_formula(
    formula: str,
    names: Sequence[str],
    reserved: Collection[str] = (),
    response: bool = True,
) -> tuple[list[Piece], list[tuple[Piece, ...]]]:
    """The response's pieces and each term's. A dot stands for the unreserved columns.

    Without a `response`, the left side names a parameter and is not read.
    """
    text = normal_form(formula if response else formula.partition("~")[2])
    text, spellings = _disguise(re.sub(r"\bas\.factor\(", "factor(", text), names)
    if not response:
        text = f"_{len(names)}_ ~ {text}"
    taken = text.partition("~")[0] + "".join(re.findall(r"\boffset\([^)]*", text))
    free = [f"_{j}_" for j, name in enumerate(names) if name not in reserved]
    context = {"__formulaic_variables_available__": [s for s in free if s not in taken]}
    try:
        _check_tokens(text, names)
        sides: Any = Formula.from_spec(text, context=context)
        left, terms = _terms(sides.lhs), _terms(sides.rhs)
    except (FormulaicError, SyntaxError) as error:
        cause = str(getattr(error, "msg", error)).partition("\n")[0].rstrip(".")
        cause = _STAND_IN.sub(lambda m: spellings.get(m[0], m[0]), cause)
        unread = [
            n for j, n in enumerate(names) if f"_{j}_" not in spellings and n in formula
        ]
        hint = "".join(f" Write `{n}` in backticks." for n in unread if re.search(r"\W", n))
        raise ValueError(f"Cannot read the formula {formula!r}: {cause}.{hint}") from None
    return (
        [_piece(code, names, spellings) for (code,) in left if response],
        [tuple(_piece(code, names, spellings) for code in term) for term in terms],
    )
