# Generated from nbs/internals/results/evidence.ipynb. Edit the notebook.
"""The residuals and covariates that several checks share, each computed once."""

__all__ = ["SAMPLE", "EXTREME", "SEED", "Evidence"]

from functools import cached_property, partial
from typing import Any

import numpy as np

from ..base.checks import Array
from ..base.distances import standardised
from ..core.protocol import BaseModel
from ..inference.residuals import quantile_residuals
from ..inference.sandwich import empirical_root
from .assembly import reassemble
from .prediction import rejection_bound
from .state import State

SAMPLE, EXTREME = 2000, 500  # rows; enough to see a fault that would change a conclusion
SEED = 84_301_977  # not a small one, whose numbers may be those that simulated the data


def _sample(fit: State) -> tuple[BaseModel, Array, Array, Array | None]:
    """Some rows: their model, responses, weights and, if they are known, positions."""
    model, n = fit.model, fit.model.nrows
    if model.lazy:
        part, y = model.thin(fit.y, SAMPLE)
        return part, y, np.asarray(part.weights(0)) * min(1, SAMPLE / model.nobs), None
    if n <= 2 * SAMPLE:
        rows, share = np.arange(n), np.ones(n)
    else:
        drawn = np.random.default_rng(SEED).choice(n, SAMPLE, replace=False)
        leverage = model.collect(lambda part, _: part.leverage())
        extreme = np.argpartition(leverage, -EXTREME)[-EXTREME:]
        rows = np.union1d(drawn, extreme)
        model, share = model.take(rows), np.where(np.isin(rows, extreme), SAMPLE / n, 1)
    if (counts := model.weights(0)) is not None:
        share = share * counts
    if counts is not None and model.freq_weights is not None:
        share *= min(1, 2 * SAMPLE / share.sum())
        copies = np.ceil(share).astype(int)
        each = np.arange(len(rows)).repeat(copies)
        model, rows, share = model.take(each), rows[each], share[each] / copies[each]
        model.freq_weights = counts[each] / copies[each]
    return model, fit.y[:, rows], share, rows


class Evidence:
    """A fit, and what is known about a sample of its rows."""

    def __init__(self, fit: State) -> None:
        self.fit, (self.part, self.y, self.counts, rows) = fit, _sample(fit)
        self.n, self.z = self.counts.sum(), fit.z[None]
        # Counts are spread over their intervals, so that their residuals are normal.
        position = np.random.default_rng(SEED).random(self.y.shape)
        data = np.vstack([self.y, position])
        residuals = self.part.collect(partial(quantile_residuals, self.z), data)[0]
        self.residuals = np.nan_to_num(residuals, nan=1e150, posinf=1e150, neginf=-1e150)
        self.rejected = abs(self.residuals) > rejection_bound(fit)
        if fit.screening and rows is not None:
            self.rejected |= ~fit.screening.kept[rows]

    def share(self, marked: Any) -> float:
        return float(self.counts @ marked / self.n)

    @cached_property
    def covariates(self) -> tuple[Array, Array]:
        """The continuous columns in robust standard deviations, and the other columns."""
        table = self.part.covariate_table()
        return standardised(np.empty((len(self.counts), 0)) if table is None else table)

    @cached_property
    def errors(self) -> Array:
        """The standard errors of the coefficients."""
        return np.linalg.norm(self.fit.inference()[: self.fit.model.ncoef], axis=1)

    @cached_property
    def understatement(self) -> float:
        """The largest ratio of a sandwich standard error to the fit's own."""
        model = self.fit.model
        if self.fit.rule.cov_type != "model":
            return 1.0
        root = model.chart.jacobian(self.z) @ empirical_root(
            model, self.fit.y, self.z, self.fit.tau
        )
        errors = np.linalg.norm(root[0, : model.ncoef], axis=1) / np.sqrt(model.nobs)
        return float(np.nan_to_num(errors / self.errors, nan=1).max())

    @cached_property
    def guarded(self) -> State:
        """The same data, fitted with the guard."""
        return reassemble(self.fit, self.fit.tau, guard=True)
