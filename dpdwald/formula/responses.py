# Generated from nbs/internals/formula/responses.ipynb. Edit the notebook.
"""Numbers, yes and no, or successes and failures."""

__all__ = ["IMPLAUSIBLE", "Response", "read_response"]

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, listing, refuse_rows
from ..families.binomial import are_shares, successes
from .encoding import find_levels, level_codes
from .evaluation import Declared, Expression, as_finite, as_parts
from .frames import Sample

_VERDICTS = {
    **dict.fromkeys(["yes", "y", "true", "success", "present", "positive", "case"], 1),
    **dict.fromkeys(["0", "no", "false", "failure", "absent", "negative", "control"], -1),
}


def _success(levels: list[Any], name: str) -> int:
    """The position of the success among the levels; -1 if it never occurs."""
    verdicts = [_VERDICTS.get(str(level).strip().casefold(), 0) for level in levels]

    if len(levels) == 1 and verdicts[0]:
        return 0 if verdicts[0] > 0 else -1
    if len(levels) != 2 or verdicts[0] == verdicts[1] != 0:
        raise ValueError(
            f"A binomial response needs two distinct outcomes, but {name} has "
            f"{listing(map(repr, levels))}. Correct any misspelt ones, or name the "
            f"success, as in I({name} == 'label')."
        )
    return 0 if verdicts[0] > verdicts[1] else 1


@dataclass(frozen=True)
class Response:
    """The left side of a formula, as numbers."""

    name: str
    y: Array
    notes: tuple[str, ...] = ()
    trials: Array | None = None
    coding: dict[str, str] = field(default_factory=dict)  # which outcome is the success
    doubts: tuple[str, ...] = ()


def _from_labels(
    column: pd.Series, name: str, labels: pd.Index, declared: bool
) -> Response:
    levels = find_levels(column, name, labels, declared)
    success = _success(levels, name)
    y = (level_codes(column, levels, name, labels) == success) * 1.0
    relation = "=" if success >= 0 else "other than"
    note = f"Success is {name} {relation} {levels[success]!r}."
    word = str(levels[success]).strip().casefold()
    plain_yes = success < 0 or _VERDICTS.get(word, 0) > 0 or word in ("1", "1.0")
    meaning = "yes" if plain_yes else word
    return Response(name, y, (note,), coding={"The success": repr(meaning)})


def _from_counts(columns: list[tuple[str, pd.Series]], labels: pd.Index) -> Response:
    counts = [as_finite(column, name, labels) for name, column in columns]
    for (name, _), count in zip(columns, counts, strict=True):
        fault = f"{name} must hold whole numbers that are not negative"
        remedy = "The response counts successes, then failures."
        refuse_rows((count < 0) | (count % 1 != 0), count, fault, remedy, labels)
    note = f"{columns[0][0]} counts the successes and {columns[1][0]} the failures."
    roles = {
        f"The count {columns[0][0]}": "successes",
        f"The count {columns[1][0]}": "failures",
    }
    return Response(columns[0][0], counts[0], (note,), counts[0] + counts[1], roles)


IMPLAUSIBLE = 0.01  # the chance that no row has two successes


def _from_trials(column: pd.Series, name: str, labels: pd.Index, trials: Array) -> Response:
    if floats := column.dtype.kind == "f":
        column = column.mask(column.isna() & (trials == 0), 0)  # the share 0 / 0
    y = as_finite(column, name, labels)
    if are_shares(y):
        note = f"{name} is the share of successes among the trials."
        return Response(name, successes(y, trials, name, labels), (note,))
    if not (floats and np.isin(y, (0, 1)).all() and (y * trials > 1).any()):
        return Response(name, y)
    note = f"{name} is always 0 or 1, and was read as a count of successes, not a share."
    with np.errstate(all="ignore"):
        p, m = y.sum() / trials.sum(), trials[trials > 1]
        chance = np.prod((1 - p) ** (m - 1) * (1 - p + m * p))
    doubt = (
        f"{name} was read as a count of successes, but it is unlikely that no row would "
        "have more than one. If it is a share, multiply it by the trials."
    )
    return Response(name, y, (note,), doubts=(doubt,) * bool(chance < IMPLAUSIBLE))


def read_response(
    sides: Sequence[Expression], sample: Sample, binomial: bool, trials: Array | None = None
) -> Response:
    """Evaluate the left side of a formula, given any trials= argument."""
    values, labels = {side.piece.label: side(sample) for side in sides}, sample.labels
    columns = [
        (name + suffix, column)
        for name, value in values.items()
        for suffix, column in as_parts(value, name, labels).items()
    ]
    if len(columns) == 2 and binomial:
        if trials is not None:
            raise ValueError("Give successes + failures, or trials=, but not both.")
        return _from_counts(columns, labels)
    if len(columns) > 1:
        raise ValueError(
            f"The response {' + '.join(values)} has {len(columns)} columns. Only a "
            "binomial takes two, as 'successes + failures'. For a sum write I(a + b)."
        )
    name, column = columns[0]
    declared = isinstance(values.get(name), Declared)
    if trials is not None:
        return _from_trials(column, name, labels, trials)
    if binomial and (declared or column.dtype.kind == "O"):
        return _from_labels(column, name, labels, declared)
    if declared or (column.dtype.kind == "O" and column.nunique() == 2):
        levels = listing(map(repr, find_levels(column, name, labels, declared)))
        raise ValueError(
            f"The response {name} holds the labels {levels}. Use family='binomial', or "
            "convert it to numbers."
        )
    notes = (f"Success is {name} = True.",) * (binomial and column.dtype.kind == "b")
    return Response(name, as_finite(column, name, labels), notes)
