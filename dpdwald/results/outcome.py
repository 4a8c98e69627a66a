# Generated from nbs/internals/results/outcome.ipynb. Edit the notebook.
"""A result that describes itself."""

__all__ = ["Estimates", "WaldResult"]

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, check_probability


@dataclass(frozen=True, eq=False)
class Estimates:
    """The left side of each restriction."""

    names: list[str]
    estimate: Array
    error: Array
    make_reference: Callable[[], Any]

    @cached_property
    def reference(self) -> Any:
        return self.make_reference()


@dataclass(frozen=True, repr=False)
class WaldResult:
    """The outcome of a Wald-type test.

    Attributes
    ----------
    statistic : float
        W, or F if the reference is an F distribution.
    df : int
        The number of independent restrictions.
    pvalue : float
    null, alternative, method : str
    z : float or None
        For one restriction, the signed square root of the statistic.
    df_denom : float or None
        The denominator degrees of freedom of an F reference.
    draws, failed : int
        For the bootstrap, the draws used and the further ones whose fits failed.
    mc_error : float
        The Monte Carlo standard error of a bootstrap p-value.
    converged : bool
        Whether the fit converged.
    notes : tuple of str
        The fit's warnings, and any about this test.

    Examples
    --------
    >>> fit = dw.glm("time ~ 1", dw.datasets.load("newcomb"))
    >>> print(fit.wald_test("Intercept = 27"))
    Wald-type test of Intercept = 27
    W = 0.9276, chi-square(1), p = 0.3355
    >>> fit.wald_test("2 * Intercept = 54").conf_int().round(1)
                   lower  upper
    2 * Intercept   52.7   57.7
    """

    statistic: float
    df: int
    pvalue: float
    null: str
    alternative: str = "two-sided"
    method: str = "chi2"
    z: float | None = None
    df_denom: float | None = None
    draws: int = 0
    failed: int = 0
    mc_error: float = 0.0
    converged: bool = True
    notes: tuple[str, ...] = ()
    _tested: Estimates | None = field(default=None, compare=False)

    def _restrictions(self) -> Estimates:
        if self._tested is None:
            raise ValueError("This result has no estimates. Get one from fit.wald_test.")
        return self._tested

    @property
    def estimate(self) -> pd.Series:
        """The left side of each restriction in `null`, at the fit's estimate."""
        tested = self._restrictions()
        return pd.Series(tested.estimate, tested.names, name="estimate", copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `estimate`; by the delta method if it is nonlinear."""
        tested = self._restrictions()
        return pd.Series(tested.error, tested.names, name="std_error", copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """An interval for each entry of `estimate` by itself, by the test's method.

        A one-sided test gives a one-sided interval. Like `Fit.conf_int`, it is computed at
        the estimate. So it can disagree with a marginal result of a bootstrap or `Simple`
        test, which is computed at the null.
        """
        tested, alpha = self._restrictions(), check_probability(alpha, "alpha")
        if self.alternative != "two-sided":
            alpha = check_probability(2 * alpha, "For a one-sided interval, twice alpha")
        half = tested.reference.width(alpha) * tested.error
        lower = -np.inf if self.alternative == "less" else tested.estimate - half
        upper = np.inf if self.alternative == "greater" else tested.estimate + half
        return pd.DataFrame({"lower": lower, "upper": upper}, tested.names)

    def __repr__(self) -> str:
        head = f"Wald-type test of {self.null}"
        statistic, law = f"W = {self.statistic:.4g}", f"chi-square({self.df})"
        if self.df_denom is not None:
            statistic, law = (
                f"F = {self.statistic:.4g}",
                f"F({self.df}, {round(self.df_denom, 1):.10g})",
            )
        if self.alternative != "two-sided":
            head += f", against {self.alternative}"
            statistic = f"z = {self.z:.4g}"
            law = (
                f"t({round(self.df_denom, 1):.10g})"
                if self.df_denom is not None
                else "normal"
            )
        pvalue = f"p = {self.pvalue:.4g}" if self.pvalue else "p < 1e-300"
        if self.method == "bootstrap":
            law = f"{self.df} df, bootstrap with {self.draws} draws ({self.failed} failed)"
            pvalue += f" (Monte Carlo error {self.mc_error:.2g})"
        notes = [textwrap.fill(note, 79) for note in self.notes]
        return "\n".join([head, f"{statistic}, {law}, {pvalue}", *notes])
