# Generated from nbs/internals/models/density/symbolic_model.ipynb. Edit the notebook.
"""From a log-density in SymPy to a model that can be fitted, tested and planned with."""

__all__ = ["SHAPED_TRIALS", "SymbolicModel"]

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import sympy as sp

from dpdwald.models.density.declaration import (
    Declaration,
    check_ends,
    new_covariates,
    read_covariates,
)
from dpdwald.models.density.starts import (
    drop_ruined,
    refuse_wild_rows,
    trimmed_starts,
    within_range,
)

from ...base.checks import Array, as_floats, check_count
from ...base.errors import UndefinedError
from ..model import Model
from . import identification, validity
from .curves import multipliers
from .guesses import covariate_guesses
from .numerical import NumericalDensities
from .trimming import LOG_SPIKE, Likelihood

SHAPED_TRIALS = 8  # values at which the formula bends among the covariates


@np.errstate(all="ignore")
def _trial_values(model: "SymbolicModel") -> Array:
    density, z = model.density, validity.trial_values(len(model.names))
    count = SHAPED_TRIALS if multipliers(density) else 0
    shaped = density.working(covariate_guesses(density, model.covariates, count))
    return np.concatenate([z[:1], shaped, z[1:]])


def _in_words(model: Model, z: Array) -> str:
    return validity.in_words(model.names, model.chart.theta(z))


def _fault(model: "SymbolicModel", z: Array) -> validity.Fault | None:
    return validity.find_fault(model.at(z[None]), _in_words(model, z), model.labels)


def _audit(model: "SymbolicModel") -> bool:
    """Refuse an improper or surely unidentified model; say if it may be unidentified."""
    faults, singular = [], False
    for z in _trial_values(model):
        if fault := validity.find_fault(model.at(z[None]).few(), _in_words(model, z)):
            faults.append(fault)
        elif identification.confounded(model, z[None]).any():
            singular = True
        else:
            return False
    if singular:
        redundant = identification.redundant(model.density, model.covariates)
        identification.refuse_confounded(model.names, redundant)
    else:
        validity.refuse_improper(faults)
    return singular


def _refuse_singular(model: "SymbolicModel", z: Array) -> None:
    """Refuse a model in doubt if the information is singular at all of z, (B, p), too."""
    if model.maybe_unidentified and len(z):
        doubt = " If the model is only flat at the values tried, give a better start=."
        fewest = min(identification.confounded(model, z), key=np.sum)
        identification.refuse_confounded(model.names, fewest, doubt)


def _starts(model: "SymbolicModel", y: Array, tau: float, effort: float) -> Array:
    problem = Likelihood(model.density, model.covariates, y, model.weights())
    z = trimmed_starts(problem, tau, effort)
    refuse_wild_rows(model, y, z, tau)
    spike = (model.at(z[0, :1]).log_density(y[0]) >= LOG_SPIKE).any()
    usable = within_range(problem, z, tau, () if spike else range(z.shape[2]))
    if len(z) == 1 and not usable.any() and (fault := _fault(model, z[0, 0])):
        words = f"No start was found; start= may help. {fault.words}"
        raise UndefinedError(validity.EXACT if spike else words)
    _refuse_singular(model, z[usable])
    drop_ruined(problem, z, usable, tau)
    return z


def _rarity(covariates: Array) -> Array:
    rarity = np.ones(len(covariates))
    for column in covariates.T:
        _, level, counts = np.unique(column, return_inverse=True, return_counts=True)
        rarity += len(column) / counts[level] / len(counts)
    return rarity


class SymbolicModel(Model):
    """Independent responses with any log-density that SymPy can write.

    Derivatives are found symbolically, and integrals by checked quadrature or summation.

    Parameters
    ----------
    logpdf : sympy.Expr
        The log-density of one row, with all its constants. It must be twice
        differentiable in the parameters. Strings are refused, never evaluated.
    response : sympy.Symbol
    params : sequence of sympy.Symbol
        The parameters, in the order of theta. Those declared positive are kept positive.
    covariates : dict, optional
        Maps each other symbol to one value per row, or to one number for all rows.
    support : (lower, upper), optional
        Numbers, ``sympy.oo``, or expressions in the covariates but not the parameters. A
        discrete support includes its ends. By default it is all that the assumptions on
        `response` allow.
    discrete : bool, optional
        Whether the response is a whole number. By default, whether it is declared integer.
    nrows : int, optional
        The number of rows, if no covariate gives it. Without either, the model has one row
        for planning, and `fit` takes the number from the responses.

    Notes
    -----
    Every parameter counts as a coefficient, so all appear in ``fit.params``. Fitted values
    and predictions are means, or medians where the density has no mean; a warning says so
    unless the density is symmetric.

    Examples
    --------
    One waiting time of 500 does not drag an exponential mean away from the other seven:

    >>> import sympy
    >>> y, mean = sympy.symbols("y mean", positive=True)
    >>> model = dw.SymbolicModel(-y / mean - sympy.log(mean), response=y, params=[mean])
    >>> model.fit([0.3, 0.7, 1.1, 1.6, 2.4, 3.2, 4.9, 500]).params.round(1).to_dict()
    {'mean': 2.4}
    """

    row_fields = ("covariates", "rarity")
    solver_names = ("density", "maybe_unidentified", "rarity", "sized", "symbols")

    def __init__(
        self,
        logpdf: sp.Expr,
        response: sp.Symbol,
        params: Sequence[sp.Symbol],
        covariates: Mapping[sp.Symbol, Any] | None = None,
        support: Any = None,
        *,
        discrete: bool | None = None,
        nrows: int | None = None,
    ) -> None:
        covariates = {} if covariates is None else covariates
        declared = Declaration(logpdf, response, params, covariates, support, discrete)
        self.density, self.discrete = declared.density, declared.discrete
        self.symbols = declared.covariates
        super().__init__([s.name for s in declared.params], 1, list(self.density.positive))
        self._set_rows(covariates, None if nrows is None else check_count(nrows, "nrows"))
        self.maybe_unidentified = _audit(self)

    def _set_rows(self, columns: Mapping[sp.Symbol, Any], nrows: int | None) -> None:
        self.covariates, self.labels, self.sized = read_covariates(columns, nrows)
        self.nrows, self.rarity = len(self.covariates), _rarity(self.covariates)
        self.freq_weights = self.design_weights = None
        with np.errstate(all="ignore"):
            ends = self.density.ends(list(self.covariates.T), self.nrows)
        check_ends(ends, self.discrete, self.labels)

    def describe(self) -> str:
        return f"symbolic {'discrete' if self.discrete else 'continuous'} density"

    def fit(self, y: Any, tau: float | str = 0.3, start: Any = None, **options: Any) -> Any:
        """Estimate the parameters; the arguments are those of `Model.fit`.

        Examples
        --------
        >>> import sympy
        >>> y, rate = sympy.symbols("y rate", positive=True)
        >>> model = dw.SymbolicModel(sympy.log(rate) - rate * y, y, [rate])
        >>> model.fit([1.0, 2.0, 3.0], tau=0).params.round(3).to_dict()
        {'rate': 0.5}
        """
        model = self
        if not self.sized:
            model = self.take(np.zeros(max(as_floats(y, "y").size, 1), int))
            model.sized = True
        return Model.fit(model, y, tau, start, **options)

    def on(self, new: Any) -> Self:
        columns, nrows, labels = new_covariates(new, self.symbols)
        model = copy.copy(self)
        model._set_rows(columns, nrows)
        model.labels = model.labels if labels is None else labels
        return model

    def on_guard_scale(self) -> Self:
        model = copy.copy(self)
        model.density = self.density.on_guard_scale()
        model.response_scale = model.density.scale
        return model

    def at(self, z: Array) -> NumericalDensities:
        arguments = self.density.arguments(z, self.covariates)
        return NumericalDensities(self.density, arguments, (len(z), self.nrows))

    def starts(self, y: Array, tau: float, effort: float) -> Array:
        return _starts(self, y, tau, effort)

    def locate(self, theta: Any, name: str = "theta") -> Array:
        z = self.chart.z(self.chart.check(theta, name))
        if fault := _fault(self, z):
            raise ValueError(f"{name} is outside the range of the model. {fault.words}")
        if name == "start":
            _refuse_singular(self, z[None])
        return z

    def leverage(self) -> Array:
        return self.rarity

    def covariate_table(self) -> Array:
        """The covariates, (n, q)."""
        return self.covariates

    def mean_rank(self, z: Array) -> int:
        return identification.mean_rank(self, z)

    def separated(self, z: Array, variance: Array) -> Array:
        return identification.separated(self, z, variance)

    def singular(self, z: Array) -> Array:
        return identification.confounded(self, z).sum(axis=1) > 0

    def check_support(self, y: Array, name: str) -> None:
        validity.check_responses(self.at(_trial_values(self)), y, name, self.labels)

    def check_tilt(self, theta: Array, tau: float) -> None:
        z = self.chart.z(theta)
        validity.check_covariance(self.at(z[None]), tau, _in_words(self, z), self.labels)

    def caveats(self, theta: Array, tau: float) -> list[str]:
        return validity.influence_caveats(self.at(self.chart.z(theta)[None]), tau)
