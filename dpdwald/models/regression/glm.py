# Generated from nbs/theory/glm.ipynb. Edit the notebook.
"""A design, a link and a family, joined into a model."""

__all__ = ["GLMDensities", "read_design", "check_finite", "GLM"]

import copy
from collections.abc import Mapping
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd

from ...base.checks import Array, as_column, as_floats, as_number, listing, refuse_rows
from ...base.leverage import robust_weights
from ...base.linalg import check_rank, triangle_of
from ...core.chart import Chart
from ...core.protocol import Densities
from ...families.family import Derivatives, Family, Matrix, Moments, Point, Vector
from ...families.registry import find_family, find_link
from .advice import Regression
from .design import Design, check_size


class GLMDensities(Densities):
    """A GLM's rows, differentiated in the family's own coordinates."""

    def __init__(self, model: "GLM", z: Array) -> None:
        self.family, self.link, self.design = model.family, model.link, model.design
        self.q = 1 + len(model.names) - model.ncoef
        self.eta = z[:, : model.ncoef] @ self.design.Z
        if model.offset is not None:
            self.eta += model.offset
        self.shape = self.eta.shape
        self.nu = self.link.on_scale(self.family.scale, self.eta)
        self.direct = self.link.name == self.family.scale
        phi = np.exp(z[:, -1:]) if self.q == 2 else model.dispersion or 1.0
        self.point = Point(
            self.nu.value, phi, 1.0 if model.trials is None else model.trials
        )

    def log_density(self, y: Array) -> Array:
        return self.family.log_density(y, self.point)

    def derivatives(self, y: Array) -> Derivatives:
        first, second = self.family.derivatives(y, self.point)
        return Derivatives(first[: self.q], second)

    def moments(self, a: float) -> Moments:
        mass, score, outer, slope = self.family.moments(self.point, a)
        return Moments(mass, score[: self.q], outer, slope)

    def law(self) -> tuple[Any, dict[str, Any]]:
        return self.family.law(self.point)

    def sample(self, rng: np.random.Generator) -> Array:
        return self.family.sample(self.point, rng)

    def log_peak(self) -> Array:
        return self.log_density(self.family.mode(self.point))

    def mean(self) -> Array:
        return self.mean_at(self.eta) * self.point.trials

    def predictor(self) -> Array:
        return self.eta

    def mean_at(self, predictor: Array) -> Array:
        return self.link.mean(predictor).value

    def variance(self) -> Array:
        mu = self.link.mean(self.eta).value
        return self.family.variance(mu, self.point.phi) * self.point.trials

    def _full(self, entry: Any) -> Array:
        return entry if np.shape(entry) == self.shape else entry + np.zeros(self.shape)

    def _in_eta(self, entry: Any) -> Array:
        return self._full(entry if self.direct else entry * self.nu.first)

    def per_row(self, vector: Vector) -> Array:
        slopes = self._in_eta(vector[0])[..., None] * self.design.Z.T
        return np.concatenate([slopes, *(self._full(v)[..., None] for v in vector[1:])], 2)

    def total(self, vector: Vector) -> Array:
        total = self._in_eta(vector[0]) @ self.design.Z.T
        if self.q == 1:
            return total
        return np.concatenate([total, self._full(vector[1]).sum(1, keepdims=True)], axis=1)

    def total_matrix(self, matrix: Matrix, gradient: Vector | None = None) -> Array:
        weights = matrix[0][0] + np.zeros((self.shape[0], 1))
        if not self.direct:
            weights = weights * self.nu.first * self.nu.first
            if gradient is not None:
                weights = weights + gradient[0] * self.nu.second
        k = len(self.design.Z)
        total = np.empty((self.shape[0], k + self.q - 1, k + self.q - 1))
        total[:, :k, :k] = self.design.gram(weights)
        if self.q == 2:
            total[:, k] = total[:, :, k] = self.total(matrix[1][:2])
        return total


def read_design(X: Any, name: str = "X") -> tuple[Array, list[str], pd.Index | None]:
    """The numbers, column names and row labels of a design; possibly not a copy."""
    if hasattr(X, "toarray"):
        raise ValueError(f"{name} is sparse. Pass {name}.toarray().")
    if len(getattr(X, "shape", ())) == 2:
        check_size(*X.shape)
    numbers = as_floats(X, name, copy=False)
    if numbers.ndim == 1:
        numbers = numbers[:, None]
    if numbers.ndim != 2 or not numbers.size:
        raise ValueError(
            f"{name} must be a matrix with at least one row and one column; its shape is "
            f"{numbers.shape}. For a model with only a mean, use np.ones((n, 1))."
        )
    check_size(*numbers.shape)
    names = [
        str(c) for c in getattr(X, "columns", [f"x{j}" for j in range(numbers.shape[1])])
    ]
    if len(set(names)) < len(names):
        repeated = sorted({c for c in names if names.count(c) > 1})
        raise ValueError(
            f"{name} has duplicate column names: {listing(repeated)}. Rename them."
        )
    return numbers, names, X.index if isinstance(X, pd.DataFrame | pd.Series) else None


def check_finite(X: Array, names: list[str], labels: pd.Index | None) -> None:
    """Refuse missing, infinite or overflowing entries of a design."""
    for name, column in zip(names, X.T, strict=True):
        refuse_rows(
            ~(abs(column) < 1e140),
            column,
            f"Column {name} must be finite (below 1e140) and not missing",
            "Correct or remove those rows; dw.glm drops rows with missing values itself.",
            labels,
        )


def _held_by_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__")


def _distributed() -> Any:
    return import_module(
        "dpdwald.models.regression.distributed"
    )  # Dask is an optional extra


def _check_dispersion(dispersion: Any, family: Family) -> float | None:
    if dispersion is None or (not family.has_dispersion and dispersion == 1):
        return None
    if not family.has_dispersion:
        raise ValueError(
            f"The {family.name} family has no dispersion, but dispersion={dispersion!r} "
            "was given. For extra spread use cov_type='sandwich', or negative_binomial."
        )
    if as_number(dispersion, "dispersion") <= 0:
        raise ValueError(
            f"dispersion must be positive, or None to estimate it; got {dispersion}."
        )
    return float(dispersion)


def _check_trials(
    trials: Any, family: Family, n: int, labels: pd.Index | None
) -> Array | None:
    if trials is None:
        return None
    if not family.has_trials:
        raise ValueError(
            f"trials= is for the binomial family, not {family.name}. Leave it out."
        )
    trials = as_column(trials, "trials", n, labels)
    bad = (trials < 1) | (trials != np.floor(trials)) | (trials > 1e15)
    fault = "trials must be whole numbers from 1 to 1e15"
    refuse_rows(bad, trials, fault, "Correct or remove those rows.", labels)
    return trials


class GLM(Regression):
    """A generalised linear model with a fixed design.

    Parameters
    ----------
    X : array_like, DataFrame or Dask array
        The design, used as given: no intercept is added. A frame's columns name the
        coefficients, and its index labels the rows. Rows are matched by position.
    family : str or Family, default "gaussian"
        "gaussian" (variance phi), "poisson", "binomial" (y counts successes), "gamma"
        (phi mu^2), "inverse_gaussian" (phi mu^3) or "negative_binomial" (mu + phi mu^2).
    link : str, optional
        "identity", "log", "logit", "probit", "cloglog", "inverse", "inverse_squared" or
        "sqrt". The default is identity for gaussian, logit for binomial, and log otherwise.
    offset : array_like, optional
        Added to the linear predictor.
    trials : array_like, optional
        The number of trials in each binomial row; 1 by default.
    dispersion : float, optional
        A known phi. By default it is estimated, if the family has one.
    freq_weights : array_like, optional
        How many times each row occurs.
    design_weights : array_like or "robust", optional
        Weights that discount rows for their covariates alone. "robust" derives them from
        robust distances over the continuous columns.

    See Also
    --------
    glm : The same from a formula and a data frame.

    Examples
    --------
    One response is ten times too large. It gets no weight, and the slope stays near 2:

    >>> x = np.arange(10.0)
    >>> y = 2 * x + np.array([0.3, -0.5, 0.1, 0.6, -0.2, -0.4, 0.5, -0.1, 0.2, 162])
    >>> fit = dw.GLM(np.column_stack([np.ones(10), x])).fit(y, tau=0.3)
    >>> print(fit.params["x1"].round(1), fit.robustness_weights.iloc[-1].round(3))
    2.0 0.0
    """

    def __new__(cls, X: Any = None, *args: Any, **kwargs: Any) -> "GLM":
        return super().__new__(_distributed().LazyGLM if _held_by_dask(X) else cls)

    def __init__(
        self,
        X: Any,
        family: str | Family = "gaussian",
        link: str | None = None,
        offset: Any = None,
        trials: Any = None,
        dispersion: float | None = None,
        *,
        freq_weights: Any = None,
        design_weights: Any = None,
    ) -> None:
        X, names, labels = read_design(X)
        self._declare(names, len(X), family, link, dispersion)
        R = triangle_of(X)
        if not np.isfinite(R).all():
            check_finite(X, names, labels)
        self._whiten(R, names)
        self._set_rows(Design.keep(X, self._basis), offset, trials, labels)
        self._set_weights(freq_weights, design_weights)

    def _declare(
        self, names: list[str], n: int, family: Any, link: Any, dispersion: Any
    ) -> None:
        self.family = find_family(family)
        self.link = find_link(link, self.family)
        self.dispersion = _check_dispersion(dispersion, self.family)
        extra = []
        if self.family.has_dispersion and self.dispersion is None:
            extra = ["dispersion" + "_" * ("dispersion" in names)]
        super().__init__(names + extra, n, [False] * len(names) + [True] * len(extra))
        self.ncoef, self.discrete = len(names), self.family.discrete

    def _whiten(self, R: Array, names: list[str]) -> None:
        if self.nrows < len(names):
            raise ValueError(
                f"There are {self.nrows} rows for {len(names)} coefficients, so the design "
                "cannot have full rank. Use more rows or fewer terms."
            )
        check_rank(R, names)
        self.chart = Chart(self.names, self.chart.positive, R / np.sqrt(self.nrows))

    def _set_rows(self, design: Design, offset: Any, trials: Any, labels: Any) -> None:
        n = self.nrows = design.nrows
        self.design, self.labels = design, labels
        self.offset = None if offset is None else as_column(offset, "offset", n, labels)
        self.trials = _check_trials(trials, self.family, n, labels)
        self.freq_weights = self.design_weights = None

    @property
    def _basis(self) -> Array:
        return self.chart.basis[: self.ncoef, : self.ncoef]

    @property
    def X(self) -> Array:
        """The design matrix, read-only."""
        view = np.asarray(self.design).view()
        view.flags.writeable = False
        return view

    def at(self, z: Array) -> GLMDensities:
        return GLMDensities(self, z)

    def _set_weights(self, freq_weights: Any, design_weights: Any) -> None:
        if isinstance(design_weights, str) and design_weights == "robust":
            super()._set_weights(freq_weights, None)
            design_weights = robust_weights(self.X, self.freq_weights)
        super()._set_weights(freq_weights, design_weights)
        if (weights := self.weights()) is not None and not weights.all():
            R = triangle_of(self.X[weights > 0])
            check_rank(R, self.names, "Without its rows of weight 0, the design")

    def on(self, new: Any, offset: Any = None, trials: Any = None) -> "GLM":
        if self.offset is not None and offset is None:
            raise ValueError(
                "The model has an offset. Give one for the new rows, in offset=."
            )
        wanted = list(self.names[: self.ncoef])
        if isinstance(new, Mapping):
            new = pd.DataFrame(new)
        if hasattr(new, "columns") and wanted != [f"x{j}" for j in range(self.ncoef)]:
            given = {str(column): column for column in new.columns}
            if absent := [name for name in wanted if name not in given]:
                raise ValueError(f"new lacks the columns {listing(absent)}. Add them.")
            if list(given) != wanted:
                new = new[[given[name] for name in wanted]]
        elif np.ndim(new) == 1 and self.ncoef > 1:
            named = isinstance(new, pd.Series) and set(new.index) == set(wanted)
            new = np.asarray(new[wanted] if named else new)[None]
        if np.ndim(new) == 2 and np.shape(new)[1] != self.ncoef:
            raise ValueError(
                f"new has {np.shape(new)[1]} columns. Give one for each of "
                f"{listing(wanted)}."
            )
        if _held_by_dask(new):
            return _distributed().lazy_rows(self, new, offset, trials)
        X, _, labels = read_design(new, "new")
        check_finite(X, wanted, labels)
        model = copy.copy(self)
        model._set_rows(Design.keep(X, self._basis), offset, trials, labels)
        return model

    def rebased(self, psi: Array) -> Self:
        k = self.ncoef
        block = psi[:k, :k] / np.trace(psi[:k, :k]) + 1e-13 * np.eye(k)
        factor = np.linalg.cholesky(block).T @ self.chart.factor[:k, :k]
        model = copy.copy(self)
        model.chart = Chart(self.names, self.chart.positive, factor)
        model._rewhiten()
        return model

    def verified(self) -> Self:
        if self.lazy or not self.design.checksums:
            return self
        model = copy.copy(self)
        model.design = Design(np.asarray(self.design), self._basis)
        return model

    def _rewhiten(self) -> None:
        self.design = Design.keep(self.X, self._basis)
