# Generated from nbs/internals/models/density/symbolic_model.ipynb. Edit the notebook.
"""From a log-density in SymPy to a model that can be fitted, tested and planned with."""

__all__ = ["SymbolicModel"]

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import sympy as sp

from dpdwald.base.checks import (
    Array,
    as_floats,
    check_count,
    listing,
    name_rows,
    refuse_rows,
)
from dpdwald.models.density.trimming import (
    Likelihood,
    outclassed,
    shaped,
    trimmed_starts,
    working,
)

from ...base.errors import UndefinedError
from ...core.objective import psi_and_omega
from ..model import Model
from .axes import Nodes
from .declaration import Declaration, check_ends, read_covariates
from .numerical import NumericalDensities
from .quadrature import Outcome


def _rarity(covariates: Array) -> Array:
    """Large for the rows of a small group, which a search on a sample must not miss."""
    rarity = np.ones(len(covariates))
    for column in covariates.T:
        _, level, counts = np.unique(column, return_inverse=True, return_counts=True)
        rarity += len(column) / counts[level] / len(counts)
    return rarity


class _Declared(Model):
    row_fields = ("covariates", "kind", "rarity")
    declaration: Declaration
    suspect = False  # whether the information was singular wherever it was tried

    def _set_rows(self, columns: Mapping[sp.Symbol, Any], nrows: int | None) -> None:
        self.covariates, self.labels, self.sized = read_covariates(columns, nrows)
        self.nrows, self.freq_weights, self.design_weights = (
            len(self.covariates),
            None,
            None,
        )
        self.kind = np.unique(self.covariates, axis=0, return_inverse=True)[1].ravel()
        self.rarity = _rarity(self.covariates)
        check_ends(self._ends(), self.discrete, self.labels)

    def leverage(self) -> Array:
        return self.rarity

    @np.errstate(all="ignore")
    def _ends(self) -> Array:
        return self.declaration.density.ends(self.covariates)

    def _few(self) -> Self:
        """The model on a few rows from across the design, whatever their order."""
        rows = np.unique(self.kind, return_index=True)[1]
        return self.take(rows[np.linspace(0, len(rows) - 1, min(len(rows), 8)).astype(int)])

    def at(self, z: Array) -> NumericalDensities:
        density = self.declaration.density
        return NumericalDensities(density, z, self.covariates, self.kind, self.discrete)


_FAULTS = {
    Outcome.IMPOSSIBLE: "logpdf is not a finite number anywhere on the support. Choose "
    "other values, and declare positive parameters with positive=True",
    Outcome.DIVERGES: "the density does not integrate to 1: its integral, or that of its "
    "squared score, diverges or converges too slowly. Check the signs and support=",
    Outcome.UNRESOLVED: "the integrals cannot be resolved: the density is too rough, a "
    "derivative is undefined (as on dividing by 0), or rounding error swamps the formula. "
    "Rewrite it, rescale the data, or use a built-in family",
}
_IMPROPER = (
    "the density integrates to {:.7g}, not 1. Include every constant in logpdf, and check "
    "support= and discrete=. If those are right, a parameter is out of its range, or "
    "rounding error or a remote second peak has defeated the quadrature"
)
_MOVING = (
    "the score does not have mean 0, so the density does not integrate to 1 at nearby "
    "values, or its support depends on the parameters. Include every factor in logpdf. "
    "If a parameter is huge, rounding error may be the cause: use the limiting model"
)
_KINKED = (
    "the score's variance is not minus its mean slope, so logpdf is not twice "
    "differentiable in the parameters. Smooth the kink: write sqrt(r**2 + c) for Abs(r), "
    "with its own constant, or use a logistic or t density"
)


@np.errstate(all="ignore")
def _faults(z: Array, part: _Declared, _: Any) -> Array:
    """For each row: the outcome, the integral of f, and whether two identities fail."""
    outcome, total, (_, score, outer, slope) = part.at(z[None]).integrals(0)
    information = np.einsum("jj...->j...", np.array(outer))
    size = np.sqrt(information) + 1e-150
    moving = (abs(np.array(score)) > 1e-4 * size + 1e-9).any(axis=0)
    curvature = abs(np.einsum("jj...->j...", np.array(slope)))
    kinked = (curvature > 1e-2 * information + 1e-4 * size + 1e-9).any(axis=0)
    return np.concatenate([outcome, total, moving, kinked])


def _verdict(model: _Declared, z: Array) -> tuple[int, str]:
    """The outcome at z, and what is wrong there, if anything."""
    outcome, total, moving, kinked = model.collect(partial(_faults, z))
    if outcome.any():
        row = np.flatnonzero(outcome)[0]
        code = Outcome(int(outcome[row]))
        bad, words = (
            outcome == outcome[row],
            _FAULTS.get(code, _IMPROPER.format(total[row])),
        )
    elif moving.any() or kinked.any():
        code = Outcome.IMPROPER
        bad, words = (moving, _MOVING) if moving.any() else (kinked, _KINKED)
    else:
        return Outcome.FOUND, ""
    theta = model.chart.theta(z)
    values = listing(
        (f"{n} = {v:.6g}" for n, v in zip(model.names, theta, strict=True)), 12
    )
    rows = "" if bad.all() else f", in {name_rows(bad, model.labels)}"
    return code, f"At {values}{rows}, {words}."


@np.errstate(all="ignore")
def _trial_values(model: _Declared) -> Array:
    density, p = model.declaration.density, len(model.names)
    sizes = np.array([1, 0.3, -1, 1e-2, 3, -1e-2, 1e-4, 1e-7, 1e-12])
    z = sizes[:, None] * np.random.default_rng(0).uniform(0.3, 0.9, (len(sizes), p))
    bent = shaped(density, np.unique(model.covariates, axis=0), 8 * bool(density.knobs))
    return np.concatenate([z[:1], working(density, bent), z[1:]])


def _in_null_space(information: Array, tolerance: float) -> Array:
    """Which parameters each of a batch of matrices cannot tell apart, (B, p)."""
    finite = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    matrix = np.where(finite, information, np.eye(information.shape[1]))
    scale = np.sqrt(abs(matrix.diagonal(axis1=1, axis2=2))) + 1e-150
    values, vectors = np.linalg.eigh(matrix / scale[:, None] / scale[:, :, None])
    return np.linalg.norm(vectors * (values < tolerance)[:, None], axis=2) > 1e-4


@np.errstate(all="ignore")
def _confounded(model: _Declared, z: Array) -> Array:
    """Which parameters the information at each z cannot tell apart, (B, p)."""
    return _in_null_space(psi_and_omega(model, z, 0)[0], 1e-13)


@np.errstate(all="ignore")
def _redundant(model: _Declared) -> Array:
    """Which parameters can move together and leave every polynomial part as it is."""
    p, rows = len(model.names), np.unique(model.covariates, axis=0)
    theta = np.random.default_rng(0).uniform(1, 2, p)
    slopes = model.declaration.density.polynomial_slopes(*theta, *rows.T)
    table = np.array([slope + np.zeros(len(rows)) for slope in slopes])
    table = np.vstack(
        [*table.reshape(-1, p, len(rows)).transpose(0, 2, 1), np.zeros((p, p))]
    )
    if not np.isfinite(table).all():
        return np.zeros(p, bool)
    for axis in (1, 0):
        table /= abs(table).max(axis=axis, keepdims=True) + 1e-300
    _, values, vectors = np.linalg.svd(table, full_matrices=False)
    return np.linalg.norm(vectors[values <= 1e-14 * values[0]], axis=0) > 1e-4


def _refuse_confounded(model: _Declared, marked: Array, doubt: str = "") -> None:
    if marked.any():
        raise ValueError(
            "These parameters are not identified: "
            f"{listing(np.array(model.names)[marked], 12)}. Different values give the same "
            "distribution in every row. Fix or remove one, or look for a covariate that is "
            f"constant, repeats another, or needs centring.{doubt}"
        )


def _try_suspect(model: _Declared, z: Array) -> None:
    """Refuse a suspect model if the information is singular at all of z, (B, p), too."""
    if model.suspect and len(z):
        doubt = " If the model is only flat at the values tried, give a better start=."
        _refuse_confounded(model, min(_confounded(model, z), key=np.sum), doubt)


def _audit(model: _Declared) -> None:
    """Refuse a model that is improper wherever it was tried, or surely unidentified."""
    few, complaints = model._few(), []
    for z in _trial_values(model):
        code, words = _verdict(few, z)
        if code == Outcome.FOUND:
            model.suspect = bool(_confounded(model, z[None]).any())
            if not model.suspect:
                return
        elif code in (Outcome.IMPROPER, Outcome.DIVERGES):
            complaints.append((code != Outcome.IMPROPER, words))
    if model.suspect:
        _refuse_confounded(model, _redundant(model))
    elif complaints:
        raise ValueError(min(complaints, key=lambda complaint: complaint[0])[1])


def _integrable(model: _Declared, z: Array, a: float) -> Array:
    """Whether the moments at this tilt exist in every row, for each z."""
    return (
        model.add_up(lambda part, _: np.isnan(part.at(z).moments(a).mass).sum(axis=1)) == 0
    )


@np.errstate(all="ignore")
def _unbounded_at(model: _Declared, z: Array, tau: float, end: Array, inward: int) -> bool:
    density = model.declaration.density
    at = Nodes(end, inward * np.array([[1e-100], [1e-200]]))
    log_f, scores, _ = density.slopes(at, density.arguments(z[None], model.covariates))
    near, nearer = tau * log_f + np.log(sum(abs(u) for u in scores) + 0 * at.y)
    return bool((nearer > near + 0.5).any())


_EXACT = (
    "This is an exact fit: the density is no wider than the rounding error of the "
    "response, so there is no noise to test against."
)


def _is_a_spike(model: _Declared, z: Array) -> bool:
    """Whether most rows are no wider than the rounding error of their responses."""
    rows = model.at(z[None])
    low, high = rows.quantile(0.25), rows.quantile(0.75)
    narrow = high - low <= 16 * np.spacing(abs(high))
    return not model.discrete and bool(narrow.mean() > 0.5)


def _open_information(
    z: Array, doubt: Array, part: _Declared, _: Any
) -> tuple[Array, Array]:
    """The information in rows whose counts are in doubt, and whether others exist."""
    rows, weights = part.at(z), part.weights(0)
    mass, _, outer, _ = rows.moments(1)
    undecided = (1 - mass > 2 * doubt[:, None]) * (1 if weights is None else weights > 0)
    matrix = rows.total_matrix([[undecided * entry for entry in row] for row in outer])
    return matrix, (undecided == 0).any(axis=1)


class _Checked(_Declared):
    def separated(self, z: Array, variance: Array) -> Array:
        blocks = self.map_blocks(partial(_open_information, z, variance))
        matrix, decided = (np.sum(part, axis=0) for part in zip(*blocks, strict=True))
        return _in_null_space(matrix, 1e-11) & (decided[:, None] > 0)

    def singular(self, z: Array) -> Array:
        return _confounded(self, z).sum(axis=1) > 0

    def locate(self, theta: Any, name: str = "theta") -> Array:
        z = self.chart.z(self.chart.check(theta, name))
        if words := _verdict(self, z)[1]:
            raise ValueError(f"{name} is outside the range of the model. {words}")
        if name == "start":
            _try_suspect(self, z[None])
        return z

    def check_tilt(self, theta: Array, tau: float) -> None:
        z = self.chart.z(theta)
        if _is_a_spike(self._few(), z):
            raise UndefinedError(_EXACT)
        if words := _verdict(self, z)[1]:
            raise UndefinedError(words)
        if tau == 0 or _integrable(self, z[None], 2 * tau)[0]:
            return
        few, works, fails = self._few(), 0.0, tau
        for _ in range(8):
            middle = (works + fails) / 2
            found = _integrable(few, z[None], 2 * middle)[0]
            works, fails = (middle, fails) if found else (works, middle)
        raise UndefinedError(
            f"At tau = {tau:g} the integral of f^(1 + 2 tau) diverges or cannot be "
            "resolved, so the covariance does not exist. Use tau = "
            f"{np.floor(95 * works) / 100:g} or less."
        )

    def caveats(self, theta: Array, tau: float) -> list[str]:
        few, z = self._few(), self.chart.z(theta)
        if self.discrete or tau == 0:
            return []
        return [
            f"The influence is unbounded at the {side} end of the support, where f^tau "
            "times the score is infinite: the fit is not robust to responses very near it."
            for side, end, inward in zip(
                ("lower", "upper"), few._ends(), (1, -1), strict=True
            )
            if np.isfinite(end).all() and _unbounded_at(few, z, tau, end, inward)
        ]

    def check_support(self, y: Array, name: str) -> None:
        lower, upper = ends = self._ends()
        same = (ends == ends[:, :1]).all()
        where = f"{lower[0]:.12g} to {upper[0]:.12g}" if same else "which varies by row"
        fault, remedy = f"{name} must lie in the support, {where}", "Correct those rows."
        refuse_rows((y < lower) | (y > upper), y, fault, remedy, self.labels)
        if self.discrete:
            fault = f"{name} must be whole numbers, as the model is discrete"
            refuse_rows(y != np.floor(y), y, fault, remedy, self.labels)
        elif (edge := (y == lower) | (y == upper)).any():
            values = self.at(_trial_values(self)).log_density(y)
            fault = (
                f"{name} must not be at an end of the support, where logpdf is not finite"
            )
            refuse_rows(
                edge & ~np.isfinite(values).any(axis=0), y, fault, remedy, self.labels
            )

    def starts(self, y: Array, tau: float, effort: float) -> Array:
        problem = Likelihood(self.declaration.density, self.covariates, y, self.weights())
        with np.errstate(all="ignore"):
            z = trimmed_starts(problem, tau, effort)
        (D, S, p), few = z.shape, self._few()
        usable = _integrable(few, z.reshape(-1, p), tau).reshape(D, S)
        if D == 1 and not usable.any() and (words := _verdict(self, z[0, 0])[1]):
            if np.nanmax(problem.rows(z[0, :1], np.zeros(1, int)), initial=0) >= 100:
                raise UndefinedError(_EXACT)
            raise UndefinedError(f"No start was found; start= may help. {words}")
        _try_suspect(self, z[usable])
        # Where f^(1 + tau) diverges, setting a shape to 1 usually cures it.
        for draw, j in np.argwhere(~usable & np.isfinite(z).all(axis=2) & (tau > 0)):
            variants = z[draw, j] * (1 - np.eye(p))
            z[draw, j] = variants[_integrable(few, variants, tau).argmax()]
        if self.nrows > 200:
            z[outclassed(problem, z, usable, tau), 0] = np.nan
        return z


class SymbolicModel(_Checked):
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
    and predictions are means, or medians where the density has no mean.

    Examples
    --------
    One waiting time of 500 does not drag an exponential mean away from the other seven:

    >>> import sympy
    >>> y, mean = sympy.symbols("y mean", positive=True)
    >>> model = dw.SymbolicModel(-y / mean - sympy.log(mean), response=y, params=[mean])
    >>> model.fit([0.3, 0.7, 1.1, 1.6, 2.4, 3.2, 4.9, 500]).params.round(1).to_dict()
    {'mean': 2.4}
    """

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
        super().__init__(
            [s.name for s in declared.params], 1, list(declared.density.positive)
        )
        self.declaration, self.discrete = declared, declared.discrete
        self._set_rows(covariates, None if nrows is None else check_count(nrows, "nrows"))
        _audit(self)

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
        symbols = self.declaration.covariates
        if not (isinstance(new, Mapping) or hasattr(new, "columns")):
            raise ValueError(
                "new must be a frame, or a dict from the covariates' symbols or names to "
                f"their values; got {type(new).__name__}."
            )
        keys = {str(key): key for key in getattr(new, "columns", new)}
        if absent := [symbol for symbol in symbols if str(symbol) not in keys]:
            raise ValueError(f"new lacks the covariates {listing(absent)}. Add them.")
        model, nrows = copy.copy(self), None if isinstance(new, Mapping) else len(new)
        model._set_rows({symbol: new[keys[str(symbol)]] for symbol in symbols}, nrows)
        if isinstance(new, pd.DataFrame):
            model.labels = new.index
        return model
