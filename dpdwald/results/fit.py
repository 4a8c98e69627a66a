# Generated from nbs/internals/results/fit.ipynb. Edit the notebook.
"""The object that a user holds."""

__all__ = ["Inference", "Fit"]

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import check_choice, check_probability
from ..base.errors import UndefinedError
from ..inference.bootstrap import critical_values
from ..inference.hypotheses import Linear
from ..inference.statistic import f_width
from . import prediction
from .state import Estimates
from .summary import Summary, summarise
from .testing import METHODS, WaldResult, check_bootstrap, run_test


class Inference(Estimates):
    """The methods of a `Fit` that test and bound its parameters."""

    def wald_test(
        self,
        hypothesis: Any,
        method: str = "chi2",
        *,
        alternative: str = "two-sided",
        draws: int = 999,
        rng: Any = None,
    ) -> WaldResult:
        """Test a hypothesis about the parameters.

        Parameters
        ----------
        hypothesis : str, matrix, Simple, Linear or Nonlinear
            A string holds linear equations in the parameters' names, such as
            ``"a = 0, b = 2 * c"``. It is parsed, never evaluated.
        method : {"chi2", "f", "bootstrap"}
            The reference distribution. "bootstrap" simulates from the fit under the null,
            and keeps its level in small samples.
        alternative : {"two-sided", "greater", "less"}
            For one restriction, whether its left side is greater or less than its right.
        draws : int
            The number of bootstrap draws.
        rng : int or Generator, optional
            For the bootstrap. The default is a fixed seed.

        Examples
        --------
        Among the stars of the main sequence, the hotter are clearly the brighter:

        >>> fit = dw.glm("`log.light` ~ `log.Te`", dw.datasets.load("starsCYG"), tau=0.5)
        >>> fit.wald_test("log.Te = 0", method="bootstrap", draws=199).pvalue
        0.005
        """
        return run_test(self, hypothesis, method, alternative, draws, rng)

    def wald_test_terms(
        self, method: str = "chi2", *, draws: int = 999, rng: Any = None
    ) -> pd.DataFrame:
        """Test each term of the model, with all the columns of a factor together.

        Each test keeps every other term. So with an interaction in the model, a main
        effect is tested at the other variable's reference level or zero. A separated term
        has no test and is left out. Any warnings are in the table's ``attrs["notes"]``.

        Examples
        --------
        >>> data = dw.datasets.load("carrots")
        >>> fit = dw.glm("success ~ logdose + block", data, "binomial", trials="total")
        >>> fit.wald_test_terms()["df"].to_dict()
        {'Intercept': 1, 'logdose': 1, 'block': 2}
        """
        terms = self._source.terms or {name: (j,) for j, name in enumerate(self._names)}
        eye = np.eye(len(self.model.names))
        results = {
            term: self.wald_test(Linear(eye[list(columns)]), method, draws=draws, rng=rng)
            for term, columns in terms.items()
            if columns and not self._separated[list(columns)].any()
        }
        if not results:
            raise UndefinedError(f"No term can be tested. {self.warnings[0]}")
        rows = [(result.statistic, result.df, result.pvalue) for result in results.values()]
        table = pd.DataFrame(
            rows, pd.Index(results, name="term"), ["statistic", "df", "p_value"]
        )
        if not self.converged:
            table["converged"] = False
        table.attrs["notes"] = list(
            dict.fromkeys(n for r in results.values() for n in r.notes)
        )
        return table

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "chi2",
        *,
        draws: int = 999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the coefficients, with the methods of `wald_test`.

        Examples
        --------
        >>> dw.glm("time ~ 1", dw.datasets.load("newcomb")).conf_int().round(1)
                   lower  upper
        Intercept   26.4   28.9
        """
        self._inference()
        width: Any = -special.ndtri(check_probability(alpha, "alpha") / 2)
        if check_choice(method, "method", METHODS) == "f":
            width = f_width(self.model, alpha, self._clusters)
        elif method == "bootstrap":
            draws = check_bootstrap(self, draws)
            width = critical_values(self.model, self._z, self._rule, alpha, draws, rng)
            width = width[: self.model.ncoef]
        centre, half = self.params, width * self.bse
        return pd.DataFrame({"lower": centre - half, "upper": centre + half})


class Fit(Inference):
    """A fitted model, as returned by `glm` and ``model.fit``. It cannot be changed.

    A fit can be pickled, to pass it between processes. That is not a storage format: a
    pickle need not load in another version.

    Attributes
    ----------
    model : Model
    tau : float
        The tuning parameter, as given or as chosen.
    warnings : tuple of DPDWarning
        Those issued while fitting.

    Examples
    --------
    >>> fit = dw.glm("Calls ~ Year", dw.datasets.load("telef"), tau=0.25)
    >>> fit.params.round(3).to_dict()
    {'Intercept': -5.223, 'Year': 0.11}
    """

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<Fit: {self.model.describe()}, tau = {self.tau:g}, n = {self.nobs}, {state}>"
        )

    def predict(
        self,
        new: Any = None,
        *,
        interval: str | None = None,
        alpha: float = 0.05,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> Any:
        """Predict the mean; for a binomial, the chance of success.

        Parameters
        ----------
        new : frame, array or mapping, optional
            New rows, in the form the model was given. By default the fitted ones.
        interval : {"confidence", "prediction"}, optional
            Add an interval for the mean, or for a new uncontaminated response.
        alpha : float
        offset, exposure, trials : array_like or str, optional
            For the new rows. Those fitted by column name are looked up in `new`.

        Returns
        -------
        Series, or a DataFrame with columns mean, lower and upper

        Examples
        --------
        >>> fit = dw.glm("Calls ~ Year", dw.datasets.load("telef"), tau=0.25)
        >>> fit.predict({"Year": [74]}, interval="prediction").round(1)
           mean  lower  upper
        0   2.9    2.6    3.1
        """
        given = {"offset": offset, "exposure": exposure, "trials": trials}
        columns = {name: value for name, value in given.items() if value is not None}
        if new is None and interval is None and not columns:
            return self.fittedvalues
        return prediction.predict(self, new, interval, alpha, columns)

    def residuals(self, kind: str = "pearson", *, rng: Any = None) -> Any:
        """Residuals: "pearson", "quantile" or "response".

        Quantile residuals are standard normal under the model. For counts they use the
        middle of the response's probability, or a random point in it if `rng` is given.

        Examples
        --------
        >>> fit = dw.glm("time ~ 1", dw.datasets.load("newcomb"))
        >>> print(fit.residuals("quantile").min().round())
        -14.0
        """
        return prediction.residuals(self, kind, rng)

    def outliers(self, alpha: float = 0.001) -> pd.DataFrame:
        """The rows outside the central 1 - alpha of their fitted distributions.

        They are listed under the caller's labels, the most extreme first, with their
        fitted means (as counts, for a binomial) and quantile residuals. For an exact fit
        they are the rows off it.

        Examples
        --------
        >>> dw.glm("time ~ 1", dw.datasets.load("newcomb")).outliers()["response"].tolist()
        [-44.0, -2.0]
        """
        bound = -special.ndtri(check_probability(alpha, "alpha") / 2)
        exact = self.dispersion == 0
        residuals = np.asarray(self.residuals("response" if exact else "quantile"))
        rows = np.flatnonzero(self._rows[1] == 0 if exact else abs(residuals) > bound)
        rows = rows[np.argsort(-abs(residuals[rows]), kind="stable")]
        columns = (
            self._y[0, rows],
            self._expected(rows),
            residuals[rows],
            self._rows[1, rows],
        )
        return pd.DataFrame(
            np.column_stack([np.asarray(column) for column in columns]),
            rows if self._labels is None else self._labels[rows],
            ["response", "fitted", "residual", "weight"],
        )

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table as a frame; only the estimates if there is no inference.

        Examples
        --------
        >>> list(dw.glm("time ~ 1", dw.datasets.load("newcomb")).tidy())
        ['estimate', 'std_error', 'statistic', 'p_value', 'lower', 'upper']
        """
        check_probability(alpha, "alpha")
        table = self.params.to_frame()
        if not self._undefined:
            table = pd.concat(
                [table, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)], axis=1
            )
        return table.rename_axis("term")

    def summary(self, alpha: float = 0.05) -> Summary:
        """The coefficients, tau, convergence, and the rows that lost most weight.

        Examples
        --------
        >>> fit = dw.glm("time ~ 1", dw.datasets.load("newcomb"))
        >>> "tau = 0.3, n = 66" in str(fit.summary())
        True
        """
        return summarise(self, self.tidy(alpha), alpha)
