# Generated from nbs/internals/analysis/path.ipynb. Edit the notebook.
"""One model fitted at many values of τ."""

__all__ = ["TauPath", "tau_path"]

from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import as_floats, check_tau, listing
from ..base.errors import DPDWarning, UndefinedError, warn
from ..inference.tuning import GRID
from ..results.fit import Fit, state_of
from ..results.fitting import refit


@dataclass(frozen=True, eq=False, repr=False)
class TauPath:
    """The outcome of `tau_path`. Each table has a row for each tau.

    Attributes
    ----------
    fits : dict
        The fit at each tau.
    params, bse, pvalues : DataFrame
        `bse` and `pvalues` leave out any tau at which they are undefined.
    tests : DataFrame
        The statistic and p-value of the hypothesis, if one was given.

    Examples
    --------
    >>> fit = dw.glm("Calls ~ Year", dw.datasets.load("telef"))
    >>> dw.tau_path(fit, [0, 0.5]).params["Year"].round(2).tolist()
    [0.5, 0.11]
    """

    fits: dict[float, Fit]
    params: pd.DataFrame
    bse: pd.DataFrame
    pvalues: pd.DataFrame
    tests: pd.DataFrame

    @property
    def weights(self) -> pd.DataFrame:
        """The robustness weights, with a column for each row of the data."""
        rows = {tau: pd.Series(fit.robustness_weights) for tau, fit in self.fits.items()}
        return pd.DataFrame(
            np.array(list(rows.values())),
            self.params.index,
            next(iter(rows.values())).index,
        )

    def plot(self, term: str | None = None, ax: Any = None, *, show: str = "params") -> Any:
        """Draw the path; see `dpdwald.plots.tau_path`."""
        from dpdwald import plots  # Matplotlib is slow to import

        return plots.tau_path(self, term, ax, show=show)

    def __repr__(self) -> str:
        converged = [fit.converged for fit in self.fits.values()]
        state = pd.Series(converged, self.params.index, name="converged")
        return pd.concat([self.params, self.tests, state], axis=1, sort=True).to_string()


def tau_path(fit: Fit, taus: Any = None, hypothesis: Any = None) -> TauPath:
    """Refit a model over a range of tau.

    Parameters
    ----------
    fit : Fit
        Gives the model, the data, the guard and the kind of covariance. If the guard lowers
        a tau, a warning says so, and its row keeps the value that was asked for.
    taus : array_like, optional
        By default eleven values from 0 to 1.
    hypothesis : optional
        Anything that `Fit.wald_test` takes, to be tested at each tau.

    Examples
    --------
    The stars' slope is insignificant until the giants lose their weight:

    >>> fit = dw.glm("`log.light` ~ `log.Te`", dw.datasets.load("starsCYG"))
    >>> (dw.tau_path(fit, [0, 0.25, 0.5]).pvalues["log.Te"] < 0.05).tolist()
    [False, False, True]
    """
    if not isinstance(fit, Fit):
        raise ValueError(
            f"tau_path takes a fit from dw.glm or model.fit, not {type(fit).__name__}."
        )
    grid = sorted(
        {check_tau(t) for t in as_floats(GRID if taus is None else taus, "taus").flat}
    )
    if not grid:
        raise ValueError("taus is empty. Give at least one value.")
    fits = {tau: refit(state_of(fit), tau) for tau in grid}
    if lowered := [f"{t:g} to {fits[t].tau:g}" for t in grid if fits[t].tau < t]:
        warn(
            DPDWarning(
                f"The guard lowered tau from {listing(lowered, 11)}. The tables give the "
                "values asked for, and each fit's summary says why it used less."
            )
        )
    if troubled := [tau for tau in grid if fits[tau].warnings]:
        first = fits[troubled[0]].warnings[0]
        warn(
            DPDWarning(
                f"The fits at tau = {listing(troubled, 11)} have warnings. The first: "
                f"{first}"
            )
        )

    def table(read: Any, columns: list[str]) -> pd.DataFrame:
        rows = {}
        for tau, each in fits.items():
            with suppress(UndefinedError):
                rows[tau] = list(read(each))
        return pd.DataFrame(rows.values(), pd.Index(rows, float, name="tau"), columns)

    def tested(each: Fit) -> tuple[float, float]:
        result = each.wald_test(hypothesis)
        return result.statistic, result.pvalue

    params, bse, pvalues = (
        table(attrgetter(name), list(fit.params.index))
        for name in ("params", "bse", "pvalues")
    )
    tests = params[[]] if hypothesis is None else table(tested, ["statistic", "p_value"])
    return TauPath(fits, params, bse, pvalues, tests)
