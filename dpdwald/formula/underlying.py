# Generated from nbs/internals/formula/underlying.ipynb. Edit the notebook.
"""The table in which the guard and the checks look for extreme covariates."""

__all__ = ["MOST_LEVELS", "variable_table"]

from collections.abc import Sequence

import numpy as np

from ..base.checks import Array
from .encoding import Factor
from .frames import Sample
from .predictors import Predictor
from .variables import Variable

MOST_LEVELS = 20  # a larger factor's indicators would cost more than they tell


def _is_basis(variable: Variable) -> bool:
    return not isinstance(variable.kind, Factor) and len(variable.kind.suffixes) > 1


def _measures(variable: Variable, sample: Sample) -> Array:
    """The columns that stand for one variable, (m, n)."""
    if isinstance(variable.kind, Factor):
        count = len(variable.kind.levels)
        levels = np.arange(count * (count <= MOST_LEVELS))
        return variable.values(sample) == levels[:, None]
    if _is_basis(variable):
        argument = np.asarray(variable.expression.argument(sample))
        vector = argument.shape == (len(sample.labels),) and argument.dtype.kind in "iuf"
        if vector and len(variable.columns) == 1 and np.isfinite(argument).all():
            return argument[None]
    return variable.values(sample)


def variable_table(predictors: Sequence[Predictor], sample: Sample) -> Array | None:
    """The variables, (n, m); None if the design's own columns serve as well."""
    variables = list({v.name: v for p in predictors for v in p.variables}.values())
    numeric = [v for v in variables if not isinstance(v.kind, Factor)]
    sources = [column for v in numeric for column in v.columns]
    terms = ([p.variables[j].name for j in t] for p in predictors for t in p.shape)
    crossed = {name for term in terms if len(term) > 1 for name in term}
    derived = any(_is_basis(v) or v.name in crossed for v in numeric)
    if not derived and len(set(sources)) == len(sources):
        return None
    table, covered = [], set[str]()
    variables.sort(key=lambda v: (len(v.columns), not v.expression.unchanged))
    for variable in variables:
        measures = _measures(variable, sample)
        if np.isin(measures, (0, 1)).all():
            table.append(measures)
        elif not covered.issuperset(variable.columns):
            table.append(measures)
            covered.update(variable.columns)
    return np.concatenate(table, dtype=float).T
