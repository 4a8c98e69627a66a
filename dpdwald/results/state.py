# Generated from nbs/internals/results/state.ipynb. Edit the notebook.
"""The record of a finished fit."""

__all__ = ["Covariates", "Source", "Finding", "State"]

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..base.checks import Array
from ..base.errors import DPDWarning, UndefinedError
from ..core.protocol import BaseModel
from ..inference.bootstrap import Rule
from ..inference.satterthwaite import Shares
from ..inference.screening import Screening
from ..solver.minima import Minima
from ..solver.status import Status


class Covariates(Protocol):
    """The variables of the fitted rows, for averages in which some are changed."""

    def frame(self) -> pd.DataFrame:
        """The variables, and columns such as "offset=" for arguments that had no name."""

    def levels(self, frame: pd.DataFrame, name: str) -> tuple[list[Any], Any] | None:
        """A factor's levels and its reference level; None for a number."""

    def check(self, frame: pd.DataFrame, name: str, slope: bool) -> None:
        """Refuse a variable that has no slope, or that cannot be set to other values."""

    def model(self, frame: pd.DataFrame) -> BaseModel:
        """The model on rows like those of `frame`."""


@dataclass(frozen=True)
class Source:
    """What a formula and its frame add to a fit."""

    response: str = "y"
    formula: str = ""
    notes: tuple[str, ...] = ()  # lines for the summary, such as the rows dropped
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # their coefficients
    coding: Mapping[str, Any] = field(default_factory=dict)  # levels and learnt transforms
    # encode(new, offset=, exposure=, trials=) gives the arguments of Model.on.
    encode: Callable[..., dict[str, Any]] | None = None
    covariates: Covariates | None = None


@dataclass(frozen=True)
class Finding:
    """A failed check."""

    advice: str  # the likely cause, and the call to make
    serious: bool  # whether it changes a conclusion


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """Everything that is known about a fit."""

    given: BaseModel  # the caller's model
    model: BaseModel  # the same, on the guard's scale if there is a guard
    y: Array  # (1, n)
    labels: pd.Index | None
    source: Source
    rule: Rule
    codes: Array | None  # each row's cluster
    clusters: int
    tau: float
    found: Minima  # (S,), the estimate first
    fitted: Array  # (n,)
    weights: Array  # (n,), the robustness weights
    infinite: Array  # (p,), which parameters have no finite estimate
    root: Array | None  # its product with its transpose is the covariance of theta
    undefined: str  # why there is no inference, if there is none
    warnings: tuple[DPDWarning, ...]
    screening: Screening | None  # the guard's verdict on the rows
    shares: Shares | None  # for the guard's reference distribution
    findings: dict[str, Finding | None] | None = None  # of the checks, once they have run

    @property
    def z(self) -> Array:
        """The estimate in working coordinates."""
        return self.found.z[0]

    @property
    def exact(self) -> bool:
        return bool(self.found.status[0] == Status.EXACT)

    @property
    def converged(self) -> bool:
        return self.found.status[0] in Status.CONVERGED

    @property
    def theta(self) -> Array:
        theta = self.model.chart.theta(self.z)
        if self.exact:
            theta[self.model.chart.positive] = 0
        return theta

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self.model.names[: self.model.ncoef])

    @cached_property
    def blank(self) -> Array:
        """Which coefficients the tables leave out, as infinite or as having vanished."""
        model = self.model
        blank = self.infinite | model.vanished(self.z[None])[0]
        if self.exact:  # a dispersion of 0 has no logarithm for its coefficients to give
            blank |= model.spread_parameters() & ~model.chart.positive
        return blank[: model.ncoef]

    def believed(self) -> tuple[BaseModel, Array]:
        """The model and the responses, without any rows that the guard set aside."""
        if self.screening is None or self.screening.kept.all():
            return self.model, self.y
        rows = np.flatnonzero(self.screening.kept)
        return self.model.take(rows), self.y[:, rows]

    def inference(self) -> Array:
        """The covariance's root, or an error that says why there is none."""
        if self.undefined or self.root is None:
            raise UndefinedError(
                f"Standard errors and tests are undefined. {self.undefined}"
            )
        return self.root

    def expected(self, rows: Array) -> Array:
        """Some rows' fitted means in the units of the response, counts for a binomial."""
        trials = getattr(self.model, "trials", None)
        return np.asarray(self.fitted[rows] * (1 if trials is None else trials[rows]))

    def by_row(self, values: Array, name: str) -> Any:
        """A copy of one value for each row, under the caller's labels."""
        if self.model.lazy:
            return values
        return pd.Series(values, index=self.labels, name=name, copy=True)
