# Generated from nbs/internals/formula/assembly.ipynb. Edit the notebook.
"""The steps between the arguments of `dw.glm` and a `GLM` with its response."""

__all__ = ["Problem", "assemble"]

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array
from ..base.errors import DPDWarning
from ..families.family import Family
from ..families.registry import find_link
from ..models.regression.glm import GLM
from ..results.state import Source
from .arguments import drop_empty, file_under, gather, total_offset
from .encoder import NEEDED, OPTIONAL, Encoder
from .encoding import Numeric
from .evaluation import Expression
from .frames import Frame, Sample, complete_rows, find_gaps
from .meanings import coefficient_codings
from .predictors import Predictor
from .responses import Response, read_response
from .syntax import Piece, read_formula
from .underlying import variable_table
from .variables import Variable


def _by_parameter(formulas: Sequence[str], family: Family) -> dict[str, str]:
    """The formulas after the first, in the order of the family's parameters."""
    known = list(family.parameters)
    found: dict[str, str] = {}
    for formula in formulas[1:]:
        name, tilde, _ = (part.strip(" `") for part in formula.partition("~"))
        if not tilde or name not in known:
            choices = " or ".join(f"'{parameter} ~ ...'" for parameter in known)
            rest = f"only {choices} may follow" if known else "this family takes no other"
            raise ValueError(
                f"{formula!r} does not name a parameter of the {family.name} family. The "
                f"response's formula comes first, and {rest}."
            )
        if name in found:
            raise ValueError(
                f"{name} has two formulas, {found[name]!r} and {formula!r}. Join their "
                "terms in one."
            )
        found[name] = formula
    return {name: found[name] for name in known if name in found}


def _split_offsets(
    terms: list[tuple[Piece, ...]], scope: Mapping[str, Any]
) -> tuple[list[tuple[Piece, ...]], list[Piece]]:
    """The terms that get coefficients, and the offset() terms."""

    def is_offset(piece: Piece) -> bool:
        if not piece.code.startswith("offset(") or callable(scope.get("offset")):
            return False
        return isinstance(call := piece.tree(), ast.Call) and isinstance(
            call.func, ast.Name
        )

    offsets = [term for term in terms if any(map(is_offset, term))]
    if crossed := [term for term in offsets if len(term) > 1]:
        label = ":".join(piece.label for piece in crossed[0])
        raise ValueError(f"{label} crosses an offset. Add offset() as a term by itself.")
    if len(offsets) == len(terms):
        raise ValueError("The formula has only an offset. Give it an intercept or a term.")
    return [term for term in terms if term not in offsets], [term[0] for term in offsets]


def _read_formulas(
    formulas: Sequence[str],
    frame: Frame,
    scope: Mapping[str, Any],
    named: set[str],
    family: Family,
) -> tuple[list[Variable], Predictor, dict[str, Predictor], list[Variable]]:
    """The response's variables, the mean's predictor, the others, and the offsets."""
    further = _by_parameter(formulas, family)
    express: Callable[[Piece], Expression]
    express = partial(Expression, scope=scope, names=frame.names, nrows=len(frame.labels))
    reserved = named | set(frame.levels)
    left, terms = read_formula(formulas[0], frame.names, reserved)
    terms, offsets = _split_offsets(terms, scope)
    reserved |= {name for piece in left + offsets for _, name in piece.columns}
    right = {piece for term in terms for piece in term}
    others = {}
    for name, formula in further.items():
        own = read_formula(formula, frame.names, reserved, response=False)[1]
        if _split_offsets(own, scope)[1]:
            raise ValueError(
                f"{formula!r} has an offset, which only the first formula takes."
            )
        right |= {piece for term in own for piece in term}
        others[name] = Predictor(own, express, f"{name}~")
    if both := [piece.label for piece in left if piece in right]:
        raise ValueError(f"{both[0]} is on both sides of the formula. Remove it from one.")
    sides, added = ([Variable(express(p)) for p in pieces] for pieces in (left, offsets))
    return sides, Predictor(terms, express), others, added


def _learn_offset(variable: Variable, sample: Sample) -> Array:
    values = variable.learn(sample)
    if not isinstance(variable.kind, Numeric) or len(values) > 1:
        raise ValueError(f"{variable.name} must be one column of numbers.")
    return values[0]


def _build(encoder: Encoder, sample: Sample, **options: Any) -> GLM:
    """The model of the fitted rows, less any aliased columns."""

    def model(X: pd.DataFrame, *others: pd.DataFrame) -> GLM:
        return GLM(X, predictors=dict(zip(encoder.others, others, strict=True)), **options)

    predictors = [encoder.mean, *encoder.others.values()]
    designs = [predictor.learn(sample) for predictor in predictors]
    try:
        return model(*designs)
    except ValueError:
        designs = [p.without_aliases(X) for p, X in zip(predictors, designs, strict=True)]
        if not any(predictor.aliases for predictor in predictors):
            raise
    return model(*designs)


_FOR_GAPS = re.compile(
    r"\b(fillna|(is|not)(na|null)|isnan|isfinite|nan_to_num|[bf]fill|interpolate"
    r"|combine_first)\("
)
_FOR_NEIGHBOURS = re.compile(
    r"\b(shift|lag|diff|pct_change|cum(sum|prod|max|min|count)|roll(ing)?|expanding|ewm)\("
)


def _dropped_too_soon(
    variables: list[Variable], columns: dict[str, pd.Series]
) -> list[str]:
    return [
        f"Rows were dropped before {v.name} was computed, so it did not see them. To use "
        "them, make it a column of the data."
        for v in variables
        if _FOR_NEIGHBOURS.search(code := v.expression.piece.code)
        or (_FOR_GAPS.search(code) and find_gaps({c: columns[c] for c in v.columns}))
    ]


def _response_coding(
    sides: list[Variable], response: Response, sample: Sample
) -> dict[str, str]:
    coding = dict(response.coding)
    for side in sides:
        if not side.expression.rowwise:
            side.learn(sample)  # to find out whether it looks at the other rows
        coding |= {f"The response {column}": side.describe() for column in side.columns}
    return coding


def _source(
    formula: str,
    model: GLM,
    response: Response,
    sample: Sample,
    encoder: Encoder,
    common: dict[str, str],
) -> Source:
    predictors = [encoder.mean, *encoder.others.values()]
    notes = [*response.notes, *sample.notes, *(n for p in predictors for n in p.notes())]
    place = {name: j for j, name in enumerate(model.names)}
    terms = {
        term: tuple(place[name] for name in names)
        for predictor in predictors
        for term, names in predictor.terms().items()
    }
    for variable in encoder.offsets:
        common |= {f"The offset's {c}": variable.describe() for c in variable.columns}
    own = {name: c for p in predictors for name, c in coefficient_codings(p).items()}
    coding = {name: common | own.get(name, {}) for name in model.names}
    return Source(
        response.name, formula, tuple(dict.fromkeys(notes)), terms, coding, encoder
    )


@dataclass(frozen=True)
class Problem:
    """All that `fit_model` needs from formulas and a frame."""

    model: GLM
    y: Array
    source: Source
    doubts: tuple[DPDWarning, ...]
    rows: dict[str, Array]  # the frequencies, design weights and clusters
    positions: Array  # in the frame, of the rows that were kept; labels may repeat


def assemble(
    formulas: Sequence[str],
    frame: Frame,
    scope: Mapping[str, Any],
    given: Mapping[str, Any],
    family: Family,
    link: str | None,
    dispersion: float | None,
    drop: bool,
) -> Problem:
    """Build the model. `given` holds the per-row arguments that are not None."""
    keys, link = file_under(given), find_link(link, family).name
    if "trials" in given and not family.has_trials:
        raise ValueError(f"trials= needs family='binomial', not {family.name}.")
    if "exposure" in given and not family.proportional:
        raise ValueError(
            "exposure= multiplies the mean, but this density's mean is not in proportion "
            "to its first parameter. Put a scale or the mean first, or use offset=."
        )
    sides, mean, others, offsets = _read_formulas(
        formulas, frame, scope, set(keys.values()), family
    )
    used = {a: key for a, key in keys.items() if a in NEEDED + OPTIONAL}
    encoder = Encoder(mean, others, offsets, link, used, drop)
    columns = gather(
        frame, [*(c for v in sides for c in v.columns), *encoder.columns], given
    )

    columns["position="] = pd.Series(np.arange(len(frame.labels)))

    try:
        sample = complete_rows(columns, frame.labels, drop)
        total_offset(sample, keys, link)  # refuses a misused exposure before it drops rows
        trials = sample.numbers(keys["trials"]) if "trials" in keys else None
        response = read_response(
            [v.expression for v in sides], sample, family.has_trials, trials
        )
        common = _response_coding(sides, response, sample)
        sample, response = drop_empty(sample, keys, response)
        offset = total_offset(
            sample, keys, link, [_learn_offset(v, sample) for v in offsets]
        )
        rows = {a: sample.numbers(key) for a, key in keys.items() if a.endswith("weights")}
        model = _build(
            encoder,
            sample,
            family=family,
            link=link,
            dispersion=dispersion,
            offset=offset,
            trials=response.trials,
            var_weights=rows.pop("var_weights", None),
        )
    except ValueError:
        frame.refuse_units(columns)
        raise

    model.variables = variable_table([mean, *others.values()], sample)
    if "clusters" in keys:
        rows["clusters"] = pd.factorize(sample.columns[keys["clusters"]])[0]
    if response.trials is not None and "trials" not in used:  # successes + failures
        used["trials"] = "trials="
        sample.columns["trials="] = pd.Series(response.trials)
    source = _source("; ".join(formulas), model, response, sample, encoder, common)
    predictors, positions = [mean, *others.values()], sample.columns["position="]
    doubts = [*response.doubts, *(doubt for p in predictors for doubt in p.doubts())]
    if len(positions) < len(frame.labels):
        variables = [*sides, *offsets, *(v for p in predictors for v in p.variables)]
        doubts += _dropped_too_soon(variables, columns)
    warnings = tuple(map(DPDWarning, dict.fromkeys(doubts)))
    return Problem(model, response.y, source, warnings, rows, positions.to_numpy())
