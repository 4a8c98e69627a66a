# Generated from nbs/internals/results/outcome.ipynb. Edit the notebook.
"""A result that describes itself."""

__all__ = ["WaldResult"]

import textwrap
from dataclasses import dataclass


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
