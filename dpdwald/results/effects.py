# Generated from nbs/internals/results/effects.ipynb. Edit the notebook.
"""Answers on the scale of the response."""

__all__ = [
    "MOST_CELLS",
    "SHIFT",
    "NEAR_ZERO",
    "JUMP",
    "FEW_VALUES",
    "Rows",
    "Noted",
    "effects",
    "means",
]

import html
import textwrap
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from dpdwald.results.testing import (
    errors_of,
    read_method,
    reliability_notes,
    separate_references,
)

from ..base.checks import Array, check_probability, listing, name_rows
from ..base.errors import UndefinedError
from ..base.tables import read_column
from ..families.links import LINKS
from ..inference.parser import match_name
from .averages import covariates_of, row_counts, total
from .state import State

MOST_CELLS = 5000  # each is a pass over its rows; more is a sign of a continuous `by`


class Rows:
    """The rows of a fit that are averaged."""

    def __init__(self, fit: State) -> None:
        if fit.infinite.any():
            raise UndefinedError(f"Effects and means are undefined. {fit.warnings[0]}")
        self.fit, self.covariates = fit, covariates_of(fit)
        self.frame = self.covariates.frame()
        self.counts = row_counts(fit, self.frame)
        self.labels = self.frame.index if fit.labels is None else fit.labels

    def name(self, typed: Any, remedy: str = "Name one as it is in the data.") -> str:
        """The column that the user means."""
        if isinstance(typed, str) and typed in self.frame:
            return typed
        names: dict[str, str] = {}
        for name in self.frame.columns:
            names.setdefault(name.removesuffix("="), name)
        if isinstance(typed, str) and (found := match_name(typed, list(names))):
            return names[found]
        shown = repr(typed) if isinstance(typed, str) else f"This {type(typed).__name__}"
        raise ValueError(
            f"{shown} is not a variable of the model, which has "
            f"{listing(names, 12) or 'none'}. {remedy}"
        )

    def settings(self, at: Any) -> dict[str, Any]:
        """The value, or the list of values, for each column in `at`."""
        if not isinstance(at := {} if at is None else at, Mapping):
            raise ValueError(f"at must be a dict such as {{'x': [0, 1]}}; got {at!r}.")
        found = {}
        for typed, values in at.items():
            if np.ndim(values) > 1 or not np.size(values) or np.any(pd.isna(values)):
                raise ValueError(f"at must give {typed} a value or a list, with no gaps.")
            self.covariates.check(self.frame, name := self.name(typed), slope=False)
            found[name] = list(values) if np.ndim(values) else values
        return found

    def _grouping(self, by: Any) -> pd.Series:
        if not isinstance(by, pd.Series) and (column := read_column(by)) is not None:
            if len(column) == len(self.labels):
                by = column.set_axis(self.labels)
            elif self.labels.is_monotonic_increasing:  # the positions of the rows kept
                by = column
        if not isinstance(by, pd.Series):
            remedy = "To group by another column, give that Series, as in by=data['site']."
            return self.frame[self.name(by, remedy)]
        if not by.index.equals(self.labels) and by.index.is_unique:
            by = by.reindex(self.labels)
        if not by.index.equals(self.labels) or by.isna().any():
            raise ValueError(
                "by must have a value for each fitted row, under the labels of "
                "fit.fittedvalues. Align it with those, and fill its gaps."
            )
        return by.set_axis(self.frame.index).rename("by" if by.name is None else by.name)

    def groups(self, by: Any) -> Iterator[tuple[dict[Any, Any], Array]]:
        """Each group's values, and the positions of its rows."""
        used = np.flatnonzero(self.counts)
        if by is None:
            yield {}, used
            return
        keys = [self._grouping(key) for key in (by if isinstance(by, list) else [by])]
        grouped = pd.Series(used, used).groupby([k.iloc[used] for k in keys], observed=True)
        if grouped.ngroups > MOST_CELLS:
            raise ValueError(f"by makes {grouped.ngroups:,} groups. Use at= for a number.")
        for values, rows in grouped:
            yield dict(zip([k.name for k in keys], values, strict=True)), rows.to_numpy()

    def cells(self, by: Any, at: dict[str, Any]) -> Iterator[tuple[dict, Array, dict]]:
        """Each cell's label, the positions of its rows, and the values that they take."""
        lists = {name: values for name, values in at.items() if isinstance(values, list)}
        if (size := prod(map(len, lists.values()))) > MOST_CELLS:
            raise ValueError(
                f"{size:,} combinations of values are too many. Ask for fewer."
            )
        for group, rows in self.groups(by):
            if both := [name for name in group if name in at]:
                raise ValueError(
                    f"{both[0]} is both set and grouped by. Remove it from by."
                )
            for values in product(*lists.values()):
                chosen = dict(zip(lists, values, strict=True))
                yield group | chosen, rows, at | chosen

    def average(self, rows: Array, values: dict[str, Any], factor: Any = 1) -> Array:
        """The average mean, times a factor, with these values; and then its gradient."""
        frame = self.frame.take(rows).set_axis(self.labels[rows])
        for name, value in values.items():
            frame[name] = value
        weights = self.counts[rows] / self.counts[rows].sum() * factor
        try:
            return total(self.fit, self.covariates.model(frame), weights)
        except ValueError as error:
            fixed = listing(f"{k} = {v}" for k, v in values.items() if not np.ndim(v))
            kind = UndefinedError if isinstance(error, UndefinedError) else ValueError
            raise kind(
                f"The rows cannot be averaged{f' at {fixed}' * bool(fixed)}. {error}"
            ) from None


SHIFT = 1e-4  # of the spread: the errors of curvature and of rounding are both below 1e-7
NEAR_ZERO = 1e-4  # of the spread: a step that shrank further would be lost in rounding
JUMP = 0.01  # the relative gap between the two differences; a smooth mean gives under 1e-4


def _slope(data: Rows, name: str, rows: Array, values: dict[str, Any]) -> Array:
    seen = data.frame[name].to_numpy(float)[data.counts > 0]
    x = data.frame[name].to_numpy(float)[rows]
    if name in values:
        data.average(rows[:1], values)  # to refuse a value that is no number
        x = np.full(len(rows), float(values[name]))
    deviations = abs(seen - np.median(seen))
    spread = np.median(deviations) or deviations.max() or abs(seen[0]) or 1
    step = SHIFT * np.clip(abs(x), NEAR_ZERO * spread, spread)

    def difference(step: Array, low: float, high: float) -> Array:
        up, down = np.minimum(x + step, high), np.maximum(x - step, low)
        above, below = (
            data.average(rows, values | {name: v}, 1 / (up - down)) for v in (up, down)
        )
        return above - below

    try:
        coarse, fine = (difference(h, -np.inf, np.inf) for h in (step, step / 2))
    except ValueError:
        ends = min(seen.min(), x.min()), max(seen.max(), x.max())
        coarse, fine = (difference(h, *ends) for h in (step, step / 2))
    error = 0 if data.fit.undefined else errors_of(fine[None, 1:] @ data.fit.inference())[0]
    if error and abs(fine[0] - coarse[0]) > JUMP * (abs(fine[0]) + error):
        raise UndefinedError(
            f"The mean jumps or is infinitely steep at some values of {name}, so it has no "
            f"average slope. Compare its values with means({name!r}, at=...)."
        )
    return 2 * fine - coarse


class Noted(pd.DataFrame):
    """A frame that prints ``attrs["notes"]``."""

    @property
    def _constructor(self) -> type["Noted"]:
        return Noted

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 79) for note in self.attrs.get("notes", ()))
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> str | None:
        table = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return (
            table and f"{table}<p>{html.escape(' '.join(self.attrs.get('notes', ())))}</p>"
        )


def _coverage(data: Rows, what: str, at: dict[str, Any]) -> str:
    fixed = listing(
        f"{k.rstrip('=')} = {v}" for k, v in at.items() if not isinstance(v, list)
    )
    text = f"{what}{f' at {fixed}' * bool(fixed)}, averaged over"
    if data.counts.all():
        return f"{text} all {len(data.counts):,} rows."
    weights = data.fit.model.weights()
    why = "as rejected and extreme"
    why += ", or of weight 0" * (weights is not None and not weights.all())
    return (
        f"{text} {np.count_nonzero(data.counts):,} of {len(data.counts):,} rows. Left out "
        f"{why}: {name_rows(data.counts == 0, data.labels)}."
    )


def _table(
    data: Rows, cells: list[tuple[dict, Array]], term: str, notes: list[str], options: tuple
) -> pd.DataFrame:
    fit, (alpha, method, draws, rng) = data.fit, options
    alpha, method = check_probability(alpha, "alpha"), read_method(fit, method)
    found = np.array([value for _, value in cells])
    estimate, L = found[:, 0], found[:, 1:]
    columns = {"estimate": estimate}
    if not fit.undefined:
        error = errors_of(L @ fit.inference())
        # What has no error needs no reference; any restriction will do in its place.
        reference = separate_references(fit, method, L + (error == 0)[:, None], draws, rng)
        ratio, half = (
            estimate / np.where(error, error, np.nan),
            reference.width(alpha) * error,
        )
        columns |= {"std_error": error, "statistic": ratio}
        columns["p_value"] = np.where(error, reference.pvalue(ratio[:, None]), np.nan)
        columns |= {"lower": estimate - half, "upper": estimate + half}
    keys = pd.DataFrame([label or {"term": term} for label, _ in cells])
    table = Noted(columns, keys.set_index(list(keys)).index)
    notes += [f"Warning: {warning}" for warning in fit.warnings]
    table.attrs["notes"] = [*notes, *reliability_notes(fit, 1, method)]
    table.attrs["left_out"] = data.labels[data.counts == 0].tolist()
    return table


@np.errstate(all="ignore")
def effects(fit: State, term: Any, by: Any, at: Any, *options: Any) -> pd.DataFrame:
    """The work of `Fit.effects`."""
    data = Rows(fit)
    name, at, response = data.name(term), data.settings(at), fit.source.response
    if (factor := data.covariates.levels(data.frame, name)) is None:
        data.covariates.check(data.frame, name, slope=True)
        cells = [(k, _slope(data, name, rows, v)) for k, rows, v in data.cells(by, at)]
        if not any(value.any() for _, value in cells):
            raise ValueError(
                f"A small change in {name} does not move the mean, so it has no slope. If "
                f"it acts in steps, compare its values with means({name!r}, at=...)."
            )
        notes = [_coverage(data, f"The slope of the mean of {response} in {name}", at)]
        if fit.source.formula and data.frame[name].isin([0, 1]).all():
            notes.append(f"For the change from 0 to 1, write C({name}) in the formula.")
        return _table(data, cells, name, notes, options)
    levels, reference = factor
    if name in at or len(levels) == 1:
        raise ValueError(f"{name} is held at one level, or by at=, so it has no effect.")
    cells, others = [], [level for level in levels if level != reference]
    for key, rows, values in data.cells(by, at | {name: others}):
        if key[name] == others[0]:  # the levels vary fastest
            base = data.average(rows, values | {name: reference})
        cells.append((key, data.average(rows, values) - base))
    what = f"The change in the mean of {response} from {name} = {reference}"
    return _table(data, cells, name, [_coverage(data, what, at)], options)


FEW_VALUES = 10  # a number with no more is shown at each; any other, at its quartiles


@np.errstate(all="ignore")
def means(fit: State, term: Any, by: Any, at: Any, *options: Any) -> pd.DataFrame:
    """The work of `Fit.means`."""
    data, response = Rows(fit), fit.source.response
    at = data.settings(at)
    if term is not None:
        name = data.name(term)
        data.covariates.check(data.frame, name, slope=False)
        values = at.pop(name) if name in at else _usual_values(data, name)
        at[name] = values if isinstance(values, list) else [values]
    cells = [(key, data.average(rows, values)) for key, rows, values in data.cells(by, at)]
    notes = [_coverage(data, f"The mean of {response}", at)]
    table = _table(data, cells, response, notes, options)
    if not fit.undefined:
        _keep_in_range(table, fit.model)
    return table


def _keep_in_range(table: pd.DataFrame, glm: Any) -> None:
    """Make the intervals symmetric on the family's scale, such as the logit of a chance."""
    link = LINKS[glm.family.mean_link or glm.family.scale]
    centre = link.predictor(mean := table["estimate"].to_numpy())
    for end in ("lower", "upper"):
        moved = centre + (table[end].to_numpy() - mean) / link.mean(centre).first
        table[end] = np.where(np.isfinite(moved), link.mean(moved).value, table[end])


def _usual_values(data: Rows, name: str) -> list[Any]:
    if factor := data.covariates.levels(data.frame, name):
        return list(factor[0])
    x, counts = data.frame[name].to_numpy()[data.counts > 0], data.counts[data.counts > 0]
    if len(distinct := np.unique(x)) > FEW_VALUES:
        quartiles = np.quantile(x, [0.25, 0.5, 0.75], method="inverted_cdf", weights=counts)
        distinct = np.unique(quartiles)
    return distinct.tolist()
