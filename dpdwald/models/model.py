# Generated from nbs/internals/models/model.ipynb. Edit the notebook.
"""The protocol, with `fit` and `asymptotics`."""

__all__ = ["Model"]

from typing import Any

from ..core.protocol import BaseModel
from ..inference.asymptotics import Asymptotics
from ..results.fit import Fit
from ..results.fitting import fit_model


class Model(BaseModel):
    """Independent responses whose distributions share a parameter vector.

    `GLM` and `SymbolicModel` are models. To write another, subclass this, call its
    constructor, list the per-row arrays in `row_fields`, and define `at` and `starts`.

    Parameters
    ----------
    names : sequence of str
        The parameters' names, in the order of theta.
    nrows : int
        The number of rows.
    positive : sequence of bool, optional
        Which parameters must be positive. They are handled by their logarithms.

    Attributes
    ----------
    row_fields : tuple of str
        The attributes that hold one entry per row.
    discrete : bool
        Whether the responses are whole numbers.
    ncoef : int
        How many leading parameters are coefficients; the rest are a dispersion.

    Examples
    --------
    >>> model = dw.GLM(np.ones((10, 1)))
    >>> isinstance(model, dw.Model), model.names
    (True, ('x0', 'dispersion'))
    """

    def asymptotics(self, theta: Any, tau: float) -> Asymptotics:
        """The large-sample law of the estimator when `theta` is true.

        Examples
        --------
        At tau = 0.5 the variance of a normal mean is 19% above that of the sample mean:

        >>> law = dw.GLM(np.ones((10, 1))).asymptotics([0.0, 1.0], tau=0.5)
        >>> print(law.sigma[0, 0].round(2))
        1.19
        """
        return Asymptotics(self, theta, tau)

    def fit(self, y: Any, tau: float | str = 0.3, start: Any = None, **options: Any) -> Fit:
        """Estimate the parameters by minimum density power divergence.

        Parameters
        ----------
        y : array_like
            One response per row.
        tau : float, "auto" or "iterated"
            0 is maximum likelihood; larger values are more robust and less efficient.
            "auto" minimises the estimated mean squared error against a robust pilot, and
            "iterated" repeats that with each choice as the next pilot.
        start : array_like, optional
            A full theta to descend from, with no search for other minima.
        cov_type : {"model", "sandwich", "cluster"}, optional
            "sandwich" does not assume that the model is right. The default is "model";
            or "sandwich" with `guard`, and "cluster" if there are `clusters`.
        clusters : array_like, optional
            A label for each row; rows that share one may be dependent.
        freq_weights : array_like, optional
            How many times each row was observed.
        design_weights : array_like or "robust", optional
            Weights that discount rows for their covariates alone.
        guard : bool, default False
            Resist wrong covariates too, and use a covariance and reference distribution
            that need neither the right variance function nor a large sample.
        max_iter : int, default 200
            The most Newton steps in one descent.

        Returns
        -------
        Fit

        Examples
        --------
        The last value has no say in the estimated mean:

        >>> fit = dw.GLM(np.ones((6, 1))).fit([9.0, 9.5, 10.0, 10.5, 11.0, 50.0])
        >>> print(fit.params.iloc[0].round(3))
        10.0
        """
        return fit_model(self, y, tau, start, **options)
