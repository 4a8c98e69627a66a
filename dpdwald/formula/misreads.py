# Generated from nbs/internals/formula/misreads.ipynb. Edit the notebook.
"""Telling labels from numbers left as text, and naming the real cause of a fault."""

__all__ = ["FEW_LEVELS", "no_column", "looks_numeric", "units_row"]

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

import pandas as pd

from ..base.checks import listing


def _separator(name: str, names: Sequence[str]) -> str | None:
    """The separator that would have made a column of this name."""
    alone = len(names) == 1  # otherwise a comma or a space is just part of a name
    for header in names:
        for sign in ";\t|" + ", " * alone:
            fields = [field.strip(" \"'\ufeff") for field in header.split(sign)]
            if len(fields) > 1 and (name in fields or (alone and sign != " ")):
                return sign
    return None


def no_column(name: str, names: Sequence[str], where: str = "data") -> ValueError:
    """The error for a column that is not there."""
    fault = f"{where} has no column {name!r}."
    if names and (stated := re.match(r"\ufeff?sep=", names[0])):
        return ValueError(
            f"{fault} The file's first line, {stated[0]!r}, only names its separator. Read "
            "it again with skiprows=1 and that sep=."
        )
    if sign := _separator(name, names):
        return ValueError(
            f"{fault} The file seems to have been read with the wrong separator, since "
            f"one column is called {max(names, key=lambda n: n.count(sign))[:80]!r}. Read "
            f"it again with sep={sign!r}."
        )
    close = [n for n in names if n.strip().casefold().startswith(name.casefold())]
    close = get_close_matches(name, names, 3) or close
    shown = listing(map(repr, close or names), 12)
    if close:
        signs = any(re.search(r"[^\w. ]", n) for n in close) and where == "data"
        ticks = " In a formula, a name with signs in it goes in backticks." * signs
        return ValueError(f"{fault} Did you mean {shown}?{ticks}")
    hint = ""
    unnamed = [re.match(r"Unnamed: \d|_duplicated_\d|$", n) for n in names[1:]]
    if names and all(unnamed) and (unnamed or " " in names[0]):
        hint = " If the file has a title above its header, read it with skiprows=."
    elif names and 2 * sum(bool(_NUMBER.fullmatch(n)) for n in names) > len(names):
        hint = " If the file has no header, name the columns as you read it."
    return ValueError(f"{fault} Its columns are {shown}.{hint}")


FEW_LEVELS = 12  # more distinct numbers than this are hardly a list of labels

_AMOUNT = r"[$€£]?(-?\d[\d,]*(?:\.\d+)?)\s*([^\W\d]*|%)"
_BETWEEN = r"\s*(?:[-–—]|to|,\s)\s*<?"
_RANGE = re.compile(rf"[(\[]?{_AMOUNT}{_BETWEEN}{_AMOUNT}[)\]]?[^\d]*")
_BELOW = re.compile(rf"(?:<=?|≤|under|below|less than|up to)\s*{_AMOUNT}[^\d]*")
_ABOVE = re.compile(
    rf"(?:>=?|≥|over|above|more than)\s*{_AMOUNT}[^\d]*|{_AMOUNT}\s*(?:\+|and|or)[^\d]*"
)
_WHOLE = re.compile(r"(\d+)(?:\s*%|\s+[^\W\d]+)?")


def _are_bands(texts: Sequence[str]) -> bool:
    texts = [text.strip().casefold() for text in texts if re.search(r"\d", text)]
    ranges, whole, below, above = [], [], 0, 0
    for text in texts:
        if match := _RANGE.fullmatch(text):
            pair = (re.sub(r"^(\d+),(\d\d?)$", r"\1.\2", match[j]) for j in (1, 3))  # 18,5
            ranges.append([float(end.replace(",", "")) for end in pair])
        elif _BELOW.fullmatch(text):
            below += 1
        elif _ABOVE.fullmatch(text):
            above += 1
        elif match := _WHOLE.fullmatch(text):
            whole.append(float(match[1]))
        else:
            return False
    ends = [end for pair in sorted(ranges) for end in pair]
    if any(low > high for low, high in pairwise(ends)) or below + above > FEW_LEVELS:
        return False
    if whole and max(whole) - min(whole) >= FEW_LEVELS:
        return False
    # A scale of three or more numbers that is open only below has a limit of detection.
    return bool(ranges or above or (below and len(whole) < 3))


_NUMBER = re.compile(
    r"[\s<>≤≥~(+\-−$€£'\"=]*[.,]?\d[\d\s.,'’_]*([eE][-+]?\d+)?[\s%$€£)*\"+-]*"
)
_GAP = re.compile(r"\W*(n\W?a|nan|nd|null|none|missing|unknown|inf)?\W*", re.IGNORECASE)


def looks_numeric(values: Sequence[Any]) -> bool:
    """Whether these distinct values are probably numbers or dates left as text."""
    texts = [text for text in map(str, values) if not _GAP.fullmatch(text)]
    numbers = sum(bool(_NUMBER.fullmatch(text)) for text in texts)
    digits = sum(text.lstrip(" +-")[:1].isdigit() for text in texts)
    many = len(texts) > FEW_LEVELS and 2 * digits > len(texts)
    return (2 * numbers >= len(texts) > 0 or many) and not _are_bands(texts)


def units_row(head: Mapping[str, pd.Series]) -> dict[str, str]:
    """The units by column, if the first of these few rows seems to hold units."""
    units = {}
    for name, column in head.items():
        if column.isna().iloc[0]:
            continue
        first, *rest = (str(value) for value in column.dropna())
        if _NUMBER.fullmatch(first):
            return {}
        rest = [text for text in rest if not _GAP.fullmatch(text)]
        # "%" and "-" are units, but "n/a" and a blank are gaps.
        spelt_gap = _GAP.fullmatch(first) and re.search(r"\w|^\s*$", first)
        if rest and all(map(_NUMBER.fullmatch, rest)) and not spelt_gap:
            units[name] = first
    return units
