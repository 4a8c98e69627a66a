# Generated from nbs/internals/formula/encoder.ipynb. Edit the notebook.
"""Repeating for new rows what was done to the fitted ones."""

__all__ = ["NEEDED", "OPTIONAL", "Encoder", "FittedRows"]

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .arguments import file_under, gather, total_offset
from .frames import Frame, Sample, complete_rows, find_gaps
from .predictors import Predictor
from .variables import Variable

NEEDED = ("offset", "exposure")
OPTIONAL = ("trials", "var_weights")


@dataclass(frozen=True)
class Encoder:
    """From a frame of new rows to the arguments of `Model.on`."""

    mean: Predictor
    others: Mapping[str, Predictor]  # by parameter
    offsets: list[Variable]
    link: str
    keys: Mapping[str, str]  # the column of each argument that the fit used
    drop: bool  # whether gaps are let through

    @property
    def columns(self) -> list[str]:
        """The columns that the right sides of the formulas read."""
        predictors = [self.mean, *self.others.values()]
        variables = [*(v for p in predictors for v in p.variables), *self.offsets]
        return list(dict.fromkeys(name for v in variables for name in v.columns))

    def _arguments(self, frame: Frame, given: dict[str, Any]) -> dict[str, Any]:
        found = {a: key for a, key in self.keys.items() if key in frame.names} | given
        for argument, key in self.keys.items():
            if argument in NEEDED and argument not in found:
                column = f"a column {key!r} in new, or " * (key != f"{argument}=")
                raise ValueError(f"The model has an {argument}. Give {column}{argument}=.")
        return found

    def _encode(self, sample: Sample, keys: Mapping[str, str]) -> dict[str, Any]:
        terms = [variable.read(sample)[0] for variable in self.offsets]
        trials = sample.numbers(keys["trials"]) if "trials" in keys else None
        weights = sample.numbers(keys["var_weights"]) if "var_weights" in keys else None
        return {
            "new": self.mean.read(sample),
            "predictors": {name: other.read(sample) for name, other in self.others.items()},
            "offset": total_offset(sample, keys, self.link, terms),
            # A row of no trials still has a chance of success.
            "trials": None if trials is None else np.where(trials == 0, 1, trials),
            "var_weights": weights,
        }

    def __call__(self, new: Any, **given: Any) -> dict[str, Any]:
        """The arguments for the complete rows, a mask of those, and all rows' labels."""
        frame = Frame(new, "new")
        given = self._arguments(frame, given)
        columns = gather(frame, self.columns, given)
        complete = np.ones(len(frame.labels), bool)
        for gap in find_gaps(columns).values():
            complete &= ~gap
        rows = {"complete": complete, "labels": frame.labels.copy(deep=True)}
        if self.drop and not complete.any():
            return {"new": None} | rows
        sample = complete_rows(columns, frame.labels, self.drop)
        return self._encode(sample, file_under(given)) | rows


class FittedRows:
    """A private copy of the columns that the encoder reads, over the fitted rows."""

    def __init__(self, sample: Sample, encoder: Encoder, model: Any) -> None:
        self.names = list(dict.fromkeys([*encoder.columns, *encoder.keys.values()]))
        mean, self.model, self.in_design = encoder.mean, model, {}
        for position, j in enumerate(mean.kept):
            if len(part := mean.layout.owners[j]) == 1:
                piece = mean.variables[part[0][0]].expression.piece
                if piece.bare and sample.columns[piece.label].dtype == np.float64:
                    self.in_design[piece.label] = position
        self.stored = sample.copy([n for n in self.names if n not in self.in_design])

    def __call__(self) -> pd.DataFrame:
        """A new frame, with the caller's row labels."""
        X = self.model.design.numbers()[:, list(self.in_design.values())]
        columns = dict(zip(self.in_design, X.T, strict=True))
        columns |= self.stored.columns
        rows = pd.RangeIndex(len(self.stored.labels))
        frame = pd.DataFrame({name: columns[name] for name in self.names}, rows, copy=True)
        return frame.set_axis(self.stored.labels.copy(deep=True))
