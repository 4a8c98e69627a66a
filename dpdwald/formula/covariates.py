# Generated from nbs/internals/formula/covariates.ipynb. Edit the notebook.
"""The fitted rows as the formulas saw them, to be read again with a change."""

__all__ = ["FormulaCovariates"]

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..base.checks import Array
from ..base.tables import plain
from ..models.regression.glm import GLM
from .arguments import gather
from .encoder import Encoder, FittedRows
from .encoding import Factor, find_levels
from .evaluation import as_parts
from .frames import Frame, Sample
from .variables import Variable


class FormulaCovariates:
    """The `Covariates` of a fit from formulas, given its rows' positions in the frame."""

    def __init__(
        self, frame: Frame, given: Mapping[str, Any], rows: Array, encoder: Any, glm: GLM
    ) -> None:
        self.encoder: Encoder = encoder
        arguments = {name: given[name] for name in encoder.keys if name in given}
        columns = gather(frame, encoder.columns, arguments)
        if len(rows) < len(frame.labels):
            columns = Sample(columns, frame.labels).take(rows).columns
        if "trials" in encoder.keys:  # they may have come from successes + failures
            columns.setdefault(encoder.keys["trials"], pd.Series(glm.trials))
        self.rows = FittedRows(Sample(columns, pd.RangeIndex(len(rows))), encoder, glm)

    def frame(self) -> pd.DataFrame:
        rows = self.rows()
        return pd.DataFrame({n: plain(rows[n]) for n in rows}, rows.index, copy=False)

    def _readers(self, name: str) -> list[Variable]:
        predictors = [self.encoder.mean, *self.encoder.others.values()]
        return [v for p in predictors for v in p.variables if name in v.columns]

    def levels(self, frame: pd.DataFrame, name: str) -> tuple[list[Any], Any] | None:
        for variable in self._readers(name):
            if variable.expression.unchanged and isinstance(kind := variable.kind, Factor):
                # The reference is the level that the contrasts code as zeros, if any.
                first = kind.tables[1][1].any(axis=0).argmin()
                return kind.levels, kind.levels[first]
        if frame[name].dtype.kind in "iuf":
            return None
        levels = find_levels(frame[name], name, frame.index, True)
        return levels, levels[0]

    def check(self, frame: pd.DataFrame, name: str, slope: bool) -> None:
        sample = Sample({str(n): frame[n].head(1) for n in frame}, frame.index[:1])
        for variable in self._readers(name) if slope else ():
            if isinstance(variable.kind, Factor) or (
                variable.expression.rowwise and _is_logical(variable, sample)
            ):
                raise ValueError(
                    f"{name} has no slope, since {variable.name} changes in steps. "
                    f"Compare its values with means({name!r}, at=...)."
                )

    def model(self, frame: pd.DataFrame) -> GLM:
        arguments = self.encoder(frame)
        if not arguments.pop("complete").all():
            raise ValueError("A value is missing. Give a number or a level.")
        del arguments["labels"]
        return self.rows.model.on(**arguments)


def _is_logical(variable: Variable, sample: Sample) -> bool:
    parts = as_parts(variable.expression(sample), variable.name, sample.labels)
    return any(part.dtype.kind == "b" for part in parts.values())
