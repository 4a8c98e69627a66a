# Generated from nbs/internals/formula/formula.ipynb. Edit the notebook.
"""A fit from a formula and a data frame."""

__all__ = ["glm"]

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..base.checks import check_choice
from ..core.weights import refuse_plain_weights
from ..families.registry import find_family
from ..results.fit import Fit
from ..results.fitting import fit_model
from .assembly import assemble
from .covariates import FormulaCovariates
from .frames import Frame
from .scope import visible_names


def _as_list(formula: Any) -> list[str]:
    formulas = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not formulas or not all(isinstance(text, str) for text in formulas):
        raise ValueError(
            "formula must be text such as 'y ~ x', or a list of such texts; got a "
            f"{type(formula).__name__} that is not. For a design matrix use dw.GLM."
        )
    return formulas


def glm(
    formula: str | Sequence[str],
    data: Any,
    family: Any = "gaussian",
    tau: float | str = 0.3,
    *,
    guard: bool = False,
    link: str | None = None,
    offset: Any = None,
    exposure: Any = None,
    trials: Any = None,
    dispersion: float | None = None,
    var_weights: Any = None,
    freq_weights: Any = None,
    design_weights: Any = None,
    cov_type: str | None = None,
    clusters: Any = None,
    missing: str = "drop",
    start: Any = None,
    max_iter: int = 200,
    weights: None = None,
) -> Fit:
    """Fit a generalised linear model robustly, from a formula and a data frame.

    A formula is code: it is run as Python, as in formulaic. Never pass one that comes
    from someone you do not trust.

    Parameters
    ----------
    formula : str or list of str
        Such as ``"y ~ x * group + log(dose)"``, in formulaic's grammar. It may use ``np``,
        ``C`` or ``factor``, ``I``, ``offset``, ``center``, ``scale``, ``poly``, ``bs``, and
        your own functions and constants. A name with signs other than dots and spaces goes
        in backticks. A dot stands for the columns that neither the response nor an offset
        nor another argument names. A binomial response may be boolean, two labels,
        ``successes + failures``, or a count or share of `trials`.

        In a list, each formula after the first gives covariates to another parameter of
        the family, as in ``["y ~ x", "dispersion ~ z"]``. Its coefficients follow the
        mean's, with names such as ``dispersion~z``. The link is log for "dispersion" and
        logit for "zero". A row with a gap in any formula is dropped from all.
    data : pandas, Polars or Arrow table, or dict of columns
        Results for each row carry its index, less the rows dropped. A named level of the
        index can be used like a column.
    family : str, Family or Density, default "gaussian"
        "gaussian", "poisson", "binomial", "gamma", "inverse_gaussian",
        "negative_binomial", "beta", "lognormal", "weibull", "zero_inflated_poisson" or
        "zero_inflated_negative_binomial", as in `GLM`. Capitals and punctuation do not
        matter. The first parameter of a `Density` follows the first formula.
    tau : float, "auto" or "iterated", default 0.3
        0 is maximum likelihood; larger is more robust and less efficient. The two words
        choose it from the data.
    guard : bool, default False
        Resist wrong covariates too, with a covariance and a reference distribution that
        need neither the right variance function nor a large sample. Without it you get
        the paper's test.
    link : str, optional
        As in `GLM`.
    offset, exposure, trials : str or array_like, optional
        A column's name, or a value for each row of `data`, by position. The offset is added
        to the linear predictor. The exposure multiplies the mean, and needs the log link.
        Rows with zero exposure or trials are dropped; their response must be 0.
    dispersion : float, optional
        A known phi. By default it is estimated, if the family has one.
    var_weights : str or array_like, optional
        Known precisions: a row with weight m has dispersion phi / m, as the mean of m
        normal observations does. Prediction intervals use the column of this name if the
        new rows have it, and otherwise a weight of 1.
    freq_weights : str or array_like, optional
        How many times each row occurs. Rows that occur 0 times are dropped.
    design_weights : str or array_like, optional
        Weights that discount rows for their covariates, or "robust" to derive them.
    cov_type : {"model", "sandwich", "cluster"}, optional
        The default is "model"; or "sandwich" with `guard`, and "cluster" with `clusters`.
    clusters : str or array_like, optional
        A label for each row, for clustered standard errors.
    missing : {"drop", "raise"}
        What to do with a row that has None, NaN, NA or blank text in any column used.
        Dropped rows are counted in the summary, and such a new row gets NaN from
        `predict`. Infinities are always refused.
    start : array_like, optional
        A theta to descend from, in place of the search.
    max_iter : int
        The most Newton steps from one start.
    weights : None
        Refused, since it could mean any of the three kinds above.

    Returns
    -------
    Fit

    Warns
    -----
    DPDWarning
        If aliased columns are dropped, a factor's levels look mistaken, or the fit is
        exact, separated or not converged.

    See Also
    --------
    GLM : The same from a design matrix.

    Notes
    -----
    Text and categorical columns are factors, with the first level as the reference. Text
    that looks like numbers, and dates, are refused unless they are wrapped in ``C()``.

    Examples
    --------
    Ships that were in service after 1974 were damaged about 1.5 times as often, month for
    month. The six kinds of ship with no service are dropped:

    >>> ships = dw.datasets.load("ships")
    >>> formula = "incidents ~ type + C(year) + C(period)"
    >>> fit = dw.glm(formula, ships, "poisson", exposure="service")
    >>> print(fit.nobs, np.exp(fit.params["C(period)[T.75]"]).round(1))
    34 1.5

    The spread may have a formula of its own:

    >>> stack = dw.datasets.load("stackloss")
    >>> fit = dw.glm(["stack.loss ~ Air.Flow", "dispersion ~ Air.Flow"], stack, tau=0)
    >>> list(fit.params.index)
    ['Intercept', 'Air.Flow', 'dispersion~Intercept', 'dispersion~Air.Flow']
    """
    refuse_plain_weights(weights)
    drop = check_choice(missing, "missing", ["drop", "raise"]) == "drop"
    robust = isinstance(design_weights, str) and design_weights == "robust"
    given = {
        "offset": offset,
        "exposure": exposure,
        "trials": trials,
        "var_weights": var_weights,
        "freq_weights": freq_weights,
        "design_weights": None if robust else design_weights,
        "clusters": clusters,
    }
    given = {argument: value for argument, value in given.items() if value is not None}
    scope = visible_names(sys._getframe(1))
    family = find_family(family)
    formulas, frame = _as_list(formula), Frame(data)
    problem = assemble(formulas, frame, scope, given, family, link, dispersion, drop)
    rows: dict[str, Any] = {"design_weights": design_weights} | problem.rows
    covariates = FormulaCovariates(
        frame, given, problem.positions, problem.source.encode, problem.model
    )
    return fit_model(
        problem.model,
        problem.y,
        tau,
        start,
        guard=guard,
        cov_type=cov_type,
        max_iter=max_iter,
        source=replace(problem.source, covariates=covariates),
        doubts=problem.doubts,
        **rows,
    )
