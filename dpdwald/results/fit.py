# Generated from nbs/internals/results/fit.ipynb. Edit the notebook.
"""The object that a user holds."""

__all__ = ["Fit", "state_of"]

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..base.errors import DPDWarning, UndefinedError
from . import criteria, effects, prediction, tables
from .checks import check_table
from .outcome import WaldResult
from .state import State
from .summary import Summary, summarise
from .testing import run_test


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, as returned by `glm` and ``model.fit``. It cannot be changed.

    A fit can be pickled, to pass it between processes. That is not a storage format: a
    pickle need not load in another version.

    Examples
    --------
    >>> fit = dw.glm("Calls ~ Year", dw.datasets.load("telef"), tau=0.25)
    >>> fit.params.round(3).to_dict()
    {'Intercept': -5.223, 'Year': 0.11}
    """

    _state: State

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<Fit: {self.model.describe()}, tau = {self.tau:g}, n = {self.nobs}, {state}>"
        )

    @property
    def model(self) -> Any:
        """The model, without its response."""
        return self._state.given

    @property
    def warnings(self) -> tuple[DPDWarning, ...]:
        """The warnings that were issued when the model was fitted."""
        return self._state.warnings

    @property
    def tau(self) -> float:
        """The tuning parameter: as given or chosen, unless the guard lowered it."""
        return self._state.tau

    @property
    def theta(self) -> Any:
        """The coefficients, then the dispersion if it was estimated."""
        return self._state.theta

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self.theta[: self.model.ncoef], self._state.names, name="estimate")

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors; 0 for an exact fit."""
        return pd.Series(
            tables.standard_errors(self._state), self._state.names, name="std_error"
        )

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        self._state.inference()
        return (self.params / self.bse).rename("statistic")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each coefficient being 0. `tidy` offers other methods."""
        self._state.inference()
        return self.tidy()["p_value"].rename_axis(None)

    def cov_params(self) -> pd.DataFrame:
        """The estimated covariance matrix of the coefficients."""
        state = self._state
        root = (state.inference() if state.root is None else state.root)[: self.model.ncoef]
        return pd.DataFrame(root @ root.T, state.names, state.names)

    @property
    def dispersion(self) -> float | None:
        """Phi, fitted or given; 1 for Poisson and binomial; None if there is no one phi."""
        return self.model.dispersion_at(self.theta)

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return int(self.model.nobs)

    @property
    def cov_type(self) -> str:
        """The kind of covariance: "model", "sandwich" or "cluster"."""
        return self._state.rule.cov_type

    @property
    def objective(self) -> float:
        """H at the estimate; the mean negative log-likelihood at tau = 0.

        For a guarded fit it is that of the rows kept, on the scale that the summary names.
        """
        return float(self._state.found.value[0])

    @property
    def aic(self) -> float:
        """A robust information criterion, lower for a better model; Akaike's at tau = 0.

        Compare it only between fits of the same response, in the same units, on the same
        rows and at the same tau. Their terms, links and families may differ, if all are
        discrete or all continuous. It counts the dispersion as a parameter and takes the
        rows to be independent. At tau > 0 only the order of the values has a meaning.

        It raises `UndefinedError` if tau was chosen from the data, if there are design
        weights, or if the guard changed the rows, tau or the scale, since another model
        would then be measured differently.
        """
        return criteria.aic(self._state)

    @property
    def rsquared(self) -> float:
        """The share of the response's variation explained, in the rows not rejected.

        At tau = 0 it is the R-squared of least squares, and Efron's for other families.
        It can be a little below 0 for a model that explains nothing.
        Each model rejects its own rows, so choose among models by `aic` and not by this.
        """
        return criteria.rsquared(self._state)

    @property
    def converged(self) -> bool:
        """Whether the search ended at a minimum or an exact fit."""
        return self._state.converged

    @property
    def fittedvalues(self) -> Any:
        """The fitted means; for a binomial, the chances of success."""
        return self._state.by_row(self._state.fitted, "fitted")

    @property
    def robustness_weights(self) -> Any:
        """Each row's density relative to its peak, to the power tau: from 0 to 1."""
        return self._state.by_row(self._state.weights, "weight")

    @property
    def minima(self) -> pd.DataFrame:
        """The estimate, then the other local minima found.

        The columns are H, whether the minimum is admissible, the share of rows inside
        their central 99.9%, and theta.
        """
        return tables.minima(self._state)

    def wald_test(
        self,
        hypothesis: Any,
        method: str | None = None,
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
        method : {"chi2", "f", "satterthwaite", "bootstrap"}, optional
            The reference distribution. The default is "chi2", the paper's; or, for a
            guarded fit, "satterthwaite", an F whose degrees of freedom count the rows or
            clusters that carry the estimate. "bootstrap" simulates from the fit under the
            null, and keeps its level in small samples if the model is right.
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
        return run_test(self._state, hypothesis, method, alternative, draws, rng)

    def wald_test_terms(
        self, method: str | None = None, *, draws: int = 999, rng: Any = None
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
        return tables.term_tests(self._state, method, draws, rng)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str | None = None,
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
        self._state.inference()
        return tables.coefficients(self._state, alpha, method, draws, rng)[
            ["lower", "upper"]
        ]

    def tidy(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        *,
        draws: int = 999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The coefficient table as a frame; only the estimates if there is no inference.

        The methods are those of `wald_test`. A term with no finite estimate is left blank.

        Examples
        --------
        >>> list(dw.glm("time ~ 1", dw.datasets.load("newcomb")).tidy())
        ['estimate', 'std_error', 'statistic', 'p_value', 'lower', 'upper']
        """
        return tables.coefficients(self._state, alpha, method, draws, rng).rename_axis(
            "term"
        )

    def summary(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        *,
        draws: int = 999,
        rng: Any = None,
    ) -> Summary:
        """The coefficients, tau, convergence, and the rows that lost most weight.

        Examples
        --------
        >>> fit = dw.glm("time ~ 1", dw.datasets.load("newcomb"))
        >>> "tau = 0.3, n = 66" in str(fit.summary())
        True
        """
        return summarise(
            self._state, self.tidy(alpha, method, draws=draws, rng=rng), alpha, method
        )

    def predict(
        self,
        new: Any = None,
        *,
        interval: str | None = None,
        alpha: float = 0.05,
        method: str | None = None,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
        var_weights: Any = None,
        predictors: Any = None,
    ) -> Any:
        """Predict the mean; for a binomial, the chance of success.

        Parameters
        ----------
        new : frame, array or mapping, optional
            New rows, in the form the model was given. By default the fitted ones. In
            a GLM, a row with a missing value gets a missing prediction.
        interval : {"confidence", "prediction"}, optional
            Add an interval for the mean, or for a new uncontaminated response.
        alpha : float
        method : str, optional
            The reference distribution of the interval, as in `wald_test`.
        offset, exposure, trials, var_weights : array_like or str, optional
            For the new rows. Those fitted by column name are looked up in `new`.
            Otherwise `trials` and `var_weights` are 1.
        predictors : dict, optional
            For a fit by `GLM`, the new rows of each further design, unless they are among
            the named columns of `new`.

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
        given |= {"var_weights": var_weights, "predictors": predictors}
        columns = {name: value for name, value in given.items() if value is not None}
        if new is None and interval is None and not columns:
            return self.fittedvalues
        return prediction.predict(self._state, new, interval, alpha, method, columns)

    def effects(
        self,
        term: str,
        by: Any = None,
        at: Any = None,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        draws: int = 999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """A variable's average effect on the mean; for a binomial, on the chance.

        For a number it is the slope. For a factor or a boolean it is each level's adjusted
        mean less the reference level's. The variable is followed through every term of
        every formula. In a fit by `GLM` it is a column, and the others are held fixed.

        The average is over the fitted rows, counted by their frequencies but not their
        trials, each with its own offset or exposure. A rejected row is left out if its
        covariates or its fitted mean are extreme, since it could rule the average.

        Parameters
        ----------
        term : str
            The variable's name in the data, such as "dose" for a term ``log(dose)``.
        by : str, Series or list of them, optional
            Average within each group. A variable outside the model is given as a Series.
        at : dict, optional
            A value, or a list of values, that a variable takes in every row. It may set
            the exposure or offset too, by its column's name or else the argument's.
        alpha, method, draws, rng : optional
            As in `tidy`.

        Returns
        -------
        DataFrame
            The columns of `tidy`, indexed by group, then by any listed values, then by
            level. It prints which rows were averaged; ``attrs["left_out"]`` lists the rest.

        Examples
        --------
        Progabide spares the average patient about ten seizures:

        >>> trial = dw.datasets.load("epilepsy")
        >>> fit = dw.glm("Ysum ~ log(Base) + Trt", trial, "negative_binomial")
        >>> fit.effects("Trt")["estimate"].round().to_dict()
        {'progabide': -10.0}
        """
        return effects.effects(self._state, term, by, at, alpha, method, draws, rng)

    def means(
        self,
        term: str | None = None,
        by: Any = None,
        at: Any = None,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        draws: int = 999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Adjusted means: the average fitted mean if every row had each value of `term`.

        The values are those in `at`, or else a factor's levels, or a number's quartiles
        (all its values, if there are at most ten). With no `term` the rows are averaged
        as they are. The arguments, the rows and the table are those of `effects`. The
        intervals stay in the mean's range: they are symmetric in the logit of a chance, or
        the logarithm of a positive mean.

        Examples
        --------
        >>> fit = dw.glm("Calls ~ Year", dw.datasets.load("telef"), tau=0.25)
        >>> fit.means("Year", at={"Year": [60, 74]})["estimate"].round(1).to_dict()
        {60: 1.3, 74: 2.9}
        """
        return effects.means(self._state, term, by, at, alpha, method, draws, rng)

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
        return prediction.residuals(self._state, kind, rng)

    def checks(self) -> pd.DataFrame:
        """Whether the fit may have been misled, with advice for each check that fails.

        The checks are of convergence, leverage (masking, or standard errors that count
        rejected rows), a competing minimum, the spread, excess zeros, the share of
        rejected rows overall and in each level of a factor, a collapsed dispersion, and
        the number of rows or clusters. A failure that changes a conclusion was also a
        warning when the model was fitted. A fit with no finite estimates or no standard
        errors gets only the first check.

        Examples
        --------
        >>> checks = dw.glm("Y ~ X1 + X2 + X3", dw.datasets.load("hbk")).checks()
        >>> print(checks.loc["leverage", "passed"], checks.loc["spread", "passed"])
        False True
        """
        return check_table(self._state)

    def outliers(self, alpha: float = 0.001) -> pd.DataFrame:
        """The rows outside the central 1 - alpha of their fitted distributions.

        They are listed under the caller's labels, the most extreme first, with their
        fitted means (as counts, for a binomial) and quantile residuals. For an exact fit
        they are the rows off it. A guarded fit also lists every row that it set aside,
        and has a column that says why. If the rows are the rare outcomes of a binary
        response, which are no errors, a warning says so.

        Examples
        --------
        >>> dw.glm("time ~ 1", dw.datasets.load("newcomb")).outliers()["response"].tolist()
        [-44.0, -2.0]
        """
        return tables.outliers(self._state, alpha)

    # The maketables package looks for these names. Its version 0.2 takes anything with
    # params, bse and pvalues for a statsmodels result, and then reads only the first.

    @property
    def endog_names(self) -> str:
        """The response's name with tau, which maketables prints over the fit's column."""
        return f"{self._state.source.response} (tau = {self.tau:g})"

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}
        names |= {"lower": "ci95l", "upper": "ci95u"}
        return self.tidy().reindex(columns=list(names)).rename(columns=names)

    @property
    def __maketables_depvar__(self) -> str:
        return self._state.source.response

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "tau", "r2", "se_type"]

    def __maketables_stat__(self, key: str) -> Any:
        if key == "se_type":
            return self.cov_type + ", guarded" * self._state.model.guarded
        if key == "n_clusters":
            return self._state.clusters or None
        name = {"N": "nobs", "tau": "tau", "r2": "rsquared", "aic": "aic"}.get(key)
        try:
            return getattr(self, name) if name else None
        except UndefinedError:
            return None


def state_of(fit: Any) -> State:
    """The record behind a fit, for the layers above."""
    if not isinstance(fit, Fit):
        raise ValueError(
            f"A fit from dw.glm or model.fit is needed, not {type(fit).__name__}."
        )
    return fit._state
