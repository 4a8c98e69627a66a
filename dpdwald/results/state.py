# Generated from nbs/internals/results/state.ipynb. Edit the notebook.
"""The data of a finished fit, and its estimates as labelled arrays."""

__all__ = ["Source", "State", "Estimates"]

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array
from ..base.errors import DPDWarning, UndefinedError
from ..core.protocol import BaseModel
from ..inference.bootstrap import Rule
from ..solver.minima import Minima
from ..solver.status import Status


@dataclass(frozen=True)
class Source:
    """What a formula and its frame add to a fit."""

    response: str = "y"
    formula: str = ""
    notes: tuple[str, ...] = ()  # lines for the summary, such as the rows dropped
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # their coefficients
    coding: Mapping[str, str] = field(default_factory=dict)  # levels and learnt transforms
    # encode(new, offset=, exposure=, trials=) gives the arguments of Model.on.
    encode: Callable[..., dict[str, Any]] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class State:
    model: BaseModel
    tau: float
    warnings: tuple[DPDWarning, ...]
    _y: Array  # (1, n)
    _labels: pd.Index | None
    _source: Source
    _rule: Rule
    _found: Minima  # (S,), the estimate first
    _root: Array | None  # its product with its transpose is the covariance of theta
    _undefined: str  # why there is no inference, if there is none
    _separated: Array  # (p,)
    _codes: Array | None  # each row's cluster
    _clusters: int
    _rows: Array  # (2, n): fitted values and robustness weights

    @property
    def _z(self) -> Array:
        return self._found.z[0]

    @property
    def _names(self) -> list[str]:
        return list(self.model.names[: self.model.ncoef])

    def _inference(self) -> Array:
        """The covariance's root, or an error that says why there is none."""
        if self._undefined or self._root is None:
            raise UndefinedError(
                f"Standard errors and tests are undefined. {self._undefined}"
            )
        return self._root

    def _expected(self, rows: Array) -> Array:
        """Some rows' fitted means in the units of the response, counts for a binomial."""
        trials = getattr(self.model, "trials", None)
        return np.asarray(self._rows[0][rows] * (1 if trials is None else trials[rows]))

    def _by_row(self, values: Array, name: str) -> Any:
        if self.model.lazy:
            return values
        return pd.Series(values, index=self._labels, name=name, copy=True)


class Estimates(State):
    """The attributes of a `Fit`."""

    @property
    def theta(self) -> Array:
        """The coefficients, then the dispersion if it was estimated."""
        theta = self.model.chart.theta(self._z)
        if self._found.status[0] == Status.EXACT:
            theta[self.model.chart.positive] = 0
        return theta

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self.theta[: self.model.ncoef], self._names, name="estimate")

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors; 0 for an exact fit."""
        root = self._inference() if self._root is None else self._root
        size = abs(root[: self.model.ncoef]).max(axis=1) + 1e-300
        errors = size * np.linalg.norm(root[: self.model.ncoef] / size[:, None], axis=1)
        return pd.Series(errors, self._names, name="std_error")

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        self._inference()
        return (self.params / self.bse).rename("statistic")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each coefficient being 0, from the normal law."""
        tails = 2 * special.ndtr(-abs(self.tvalues.to_numpy()))
        return pd.Series(tails, self._names, name="p_value")

    def cov_params(self) -> pd.DataFrame:
        """The estimated covariance matrix of the coefficients."""
        root = (self._inference() if self._root is None else self._root)[: self.model.ncoef]
        return pd.DataFrame(root @ root.T, self._names, self._names)

    @property
    def dispersion(self) -> float | None:
        """Phi, estimated or given; 1 for Poisson and binomial, None outside a GLM."""
        return self.model.dispersion_at(self.theta)

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return int(self.model.nobs)

    @property
    def cov_type(self) -> str:
        """The kind of covariance: "model", "sandwich" or "cluster"."""
        return self._rule.cov_type

    @property
    def objective(self) -> float:
        """H at the estimate; the mean negative log-likelihood at tau = 0."""
        return float(self._found.value[0])

    @property
    def converged(self) -> bool:
        """Whether the search ended at a minimum or an exact fit."""
        return bool(self._found.status[0] <= Status.LIMIT)

    @property
    def fittedvalues(self) -> Any:
        """The fitted means; for a binomial, the chances of success."""
        return self._by_row(self._rows[0], "fitted")

    @property
    def robustness_weights(self) -> Any:
        """Each row's density relative to its peak, to the power tau: from 0 to 1."""
        return self._by_row(self._rows[1], "weight")

    @property
    def minima(self) -> pd.DataFrame:
        """The estimate, then the other local minima found.

        The columns are H, whether the minimum is admissible, the share of rows inside
        their central 99.9%, and theta.
        """
        listed = self._found.status <= Status.LIMIT
        listed[0] = True
        found = self._found[listed]
        theta = np.vstack([self.theta, self.model.chart.theta(found.z[1:])])
        facts = {
            "objective": found.value,
            "admissible": found.admissible,
            "share": found.share,
        }
        return pd.concat(
            [pd.DataFrame(facts), pd.DataFrame(theta, columns=self.model.names)], axis=1
        )
