# Generated from nbs/internals/inference/parser.ipynb. Edit the notebook.
"""From "a = 0, b = 2 * c" to a matrix, without evaluating anything."""

__all__ = ["Token", "match_name", "parse"]

import ast
import re
import unicodedata
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..base.checks import Array, listing


def _top_level(text: str) -> Iterator[int]:
    """The lengths of those beginnings of a text that leave no bracket open."""
    depth = 0
    for position, sign in enumerate(text):
        depth = max(0, depth + (sign in "([{") - (sign in ")]}"))
        if not depth:
            yield position + 1


def _standard(code: str) -> str:
    """Code in Python's own spelling. It is parsed, and never run."""
    try:
        return ast.unparse(ast.parse(code, mode="eval"))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return code


def _bare(text: str) -> str:
    """A text without its spaces, quotes and NumPy prefixes."""
    text = re.sub(r"""\bQ\((['"])(.*?)\1\)|\bnp\.""", r"\2", text)
    return re.sub(r"""[\s'"`{}]""", "", text)


@lru_cache(4096)
def _skeleton(name: str) -> tuple[str, ...]:
    """What all spellings of a name share: its parameter, then its factors in order."""
    name = unicodedata.normalize("NFC", name).replace("as.factor(", "factor(")
    ends = [0, *_top_level(name), len(name)]
    parameter, factors = "", [""]
    for start, end in pairwise(ends):
        part = name[start:end]  # one character, or a bracket with all that it holds
        if part == "~":
            parameter, factors = "".join(factors), [""]
        elif part == ":":
            factors.append("")
        elif part.startswith("("):
            factors[-1] += _standard("f" + part)[1:]
        else:
            factors[-1] += _standard(part) if part.startswith("{") else part
    return _bare(parameter), *sorted(map(_bare, factors))


def match_name(text: str, names: Sequence[str]) -> str | None:
    """The name that a text spells, whatever its spaces or quotes; None if there is none."""
    if text in names or not isinstance(text, str):
        return text if text in names else None
    found = list(dict.fromkeys(n for n in names if _skeleton(n) == _skeleton(text)))
    if len(found) > 1:
        raise ValueError(
            f"{text!r} could be {' or '.join(map(repr, found))}. Spell it as one of them."
        )
    return found[0] if found else None


_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_OPERATOR = re.compile(r"==|[-+*/(),=]")
_FOLLOWER = re.compile(r"\s*($|[-+/),=]|\*(?!\*))")  # what may come after a name
Token = str | Array  # an operator, or a linear form: its coefficients, then a constant


def _unknown(rest: str, names: Sequence[str]) -> ValueError:
    if rest[0] in "<>!":
        return ValueError(
            "A hypothesis states equalities. For a one-sided test write the boundary, such "
            "as 'x = 0', and pass alternative='greater' or 'less'."
        )
    word = re.split(r"[\s=,+*/]", rest.strip("`"))[0].rstrip("`") or rest
    close = [name for name in names if name.startswith(word + "[")]
    close = close or get_close_matches(word, names, 3)
    hint = f"Did you mean {listing(close)}?" if close else f"They are {listing(names, 12)}."
    return ValueError(f"{word!r} in the hypothesis is not the name of a parameter. {hint}")


def _loose_name(text: str, names: Sequence[str]) -> tuple[str, int] | None:
    """The longest name that a text begins with in any spelling, and its length there."""
    # Spaces, brackets and zeros can lengthen a name, but hardly beyond this.
    reach = 3 * max(map(len, names)) + 20
    for end in reversed(list(_top_level(text[:reach]))):
        inside_word = re.fullmatch(r"\w\w", text[end - 1 : end + 1])
        if not inside_word and (name := match_name(text[:end], names)):
            return name, end
    return None


def _tokens(text: str, names: Sequence[str]) -> list[Token]:
    spellings = {name.replace("`", ""): j for j, name in enumerate(names)}
    spellings |= {spelt: j for j, name in enumerate(names) for spelt in (name, f"`{name}`")}
    ordered = sorted(filter(None, spellings), key=len, reverse=True)
    pattern = re.compile(
        "|".join(re.escape(s) + r"(?!\w)" * s[-1].isalnum() for s in ordered)
    )
    tokens: list[Token] = []
    while text := text.lstrip():
        form = np.zeros(len(names) + 1)
        exact, number = pattern.match(text), _NUMBER.match(text)
        position, end = (spellings[exact[0]], exact.end()) if exact else (-1, 0)
        if number and number.end() >= end:
            position, end = -1, number.end()
        # What is read so far stands if an operator follows: a - b is not a column "a-b".
        settled = _FOLLOWER.match(text, end) if end else _OPERATOR.match(text)
        if not settled and (loose := _loose_name(text, names)) and loose[1] > end:
            position, end = list(names).index(loose[0]), loose[1]
        if end:
            form[position] = 1 if position >= 0 else float(text[:end])
            tokens.append(form)
        elif operator := _OPERATOR.match(text):
            tokens.append(operator[0][0])
            end = operator.end()
        else:
            raise _unknown(text, names)
        text = text[end:]
    return tokens


class _Reader:
    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text, self.tokens = text, _tokens(text, names)[::-1]

    def fail(self, cause: str) -> ValueError:
        return ValueError(f"Cannot read the hypothesis {self.text[:200]!r}: {cause}.")

    def accept(self, operators: str) -> str:
        head = self.tokens[-1] if self.tokens else None
        if isinstance(head, str) and head in operators:
            self.tokens.pop()
            return head
        return ""

    def factor(self) -> Array:
        if sign := self.accept("+-"):
            return self.factor() * (1 if sign == "+" else -1)
        if self.accept("("):
            inner = self.sum()
            if not self.accept(")"):
                raise self.fail("a bracket is not closed")
            return inner
        head = self.tokens.pop() if self.tokens else ""
        if isinstance(head, str):
            raise self.fail("a name or number is missing. Write it like 'a = 0, b = 2 * c'")
        return head

    def product(self) -> Array:
        left = self.factor()
        while operator := self.accept("*/"):
            if self.accept("*"):
                raise self.fail("a power is not linear. Use dw.Nonlinear")
            right = self.factor()
            if operator == "*" and not left[:-1].any():
                left, right = right, left
            if right[:-1].any():
                raise self.fail("it is not linear in the parameters. Use dw.Nonlinear")
            left = left * right[-1] if operator == "*" else left / right[-1]
        return left

    def sum(self) -> Array:
        total = self.product()
        while sign := self.accept("+-"):
            total = total + self.product() * (1 if sign == "+" else -1)
        return total

    def equations(self) -> list[Array]:
        # Look ahead for a bracket around the whole equation, as statsmodels writes it.
        tokens = self.tokens.copy()
        whole = self.accept("(") and self.sum().size and self.accept("=")
        self.tokens = tokens[:-1] if whole else tokens
        sides = [self.sum()]
        while self.accept("="):
            sides.append(self.sum())
        if whole and not self.accept(")"):
            raise self.fail("a bracket is not closed")
        rows = [side - sides[-1] for side in sides[:-1]] or sides
        if self.tokens and not (isinstance(self.tokens[-1], str) and self.accept(",")):
            raise self.fail("an operator or comma is missing, or a bracket is not opened")
        return rows


def parse(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    """L and l0 such that the text says L theta = l0."""
    reader = _Reader(text, names)
    try:
        with np.errstate(all="ignore"):
            rows = reader.equations()
            while reader.tokens:
                rows += reader.equations()
    except RecursionError:
        raise reader.fail("it is nested too deeply. Simplify it") from None
    table = np.array(rows)
    if not np.isfinite(table).all():
        raise reader.fail("it divides by zero or overflows")
    return table[:, :-1], 0 - table[:, -1]
