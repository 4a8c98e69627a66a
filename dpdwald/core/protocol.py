# Generated from nbs/internals/core/protocol.ipynb. Edit the notebook.
"""A fixed design without a response, and what the rest of the library may ask of it."""

__all__ = ["R", "RARE_ROWS", "USER_NAMES", "Densities", "BaseModel"]

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from ..base.arrow import Full
from ..base.blocks import fingerprints, parallel_map, row_blocks, systematic_sample
from ..base.checks import Array, as_column, check_count
from ..base.errors import UndefinedError
from ..families.family import Derivatives, Matrix, Moments, Vector
from .chart import Chart
from .weights import check_weights, refuse_named_weights

R = TypeVar("R")


class Densities(ABC):
    """The distributions of a model's n rows at B parameter values.

    Subclass it, with `Model`, to write a model of your own. Derivatives are in the
    working coordinates `z`: theta, with logarithms in place of positive parameters.
    Define `law`, or else `tails`, `quantile`, `mean` and `variance`; define `sample` too
    if there is no `law`.

    Attributes
    ----------
    shape : tuple of int
        (B, n).

    Examples
    --------
    >>> model = dw.GLM(np.ones((3, 1)), "poisson")
    >>> rows = model.at(model.chart.z(np.log([[2.0]])))
    >>> rows.mean()
    array([[2., 2., 2.]])
    """

    shape: tuple[int, ...]

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """The log-density of each row; NaN where the parameters are not allowed."""

    @abstractmethod
    def derivatives(self, y: Array) -> Derivatives:
        """The first and second derivatives of the log-density."""

    @abstractmethod
    def moments(self, a: float) -> Moments:
        """The tilted moments; infinite or NaN where they diverge."""

    def law(self) -> tuple[Any, dict[str, Any]]:
        """A SciPy distribution and its keyword arguments."""
        raise UndefinedError(f"{type(self).__name__} must define law() for this.")

    def _ask(self, method: str, *values: Any) -> Array:
        distribution, arguments = self.law()
        with np.errstate(all="ignore"):
            return getattr(distribution, method)(*values, **arguments) + np.zeros(
                self.shape
            )

    def sample(self, rng: np.random.Generator) -> Array:
        """One response for each parameter value and row."""
        distribution, arguments = self.law()
        return distribution.rvs(**arguments, size=self.shape, random_state=rng) * 1.0

    def tails(self, y: Array) -> tuple[Array, Array]:
        """P(Y <= y) and P(Y > y)."""
        return self._ask("cdf", y), self._ask("sf", y)

    def quantile(self, probability: float) -> Array:
        """The quantile of each row."""
        return self._ask("ppf", probability)

    def mean(self) -> Array:
        """The mean of each row."""
        return self._ask("mean")

    def variance(self) -> Array:
        """The variance of each row."""
        return self._ask("var")

    def possible(self) -> Array:
        """Which rows have a distribution at all."""
        variance = self.variance()
        return np.isfinite(variance) & (variance >= 0)

    def predictor(self) -> Array:
        """The mean of the response, on a scale where its estimate is close to normal."""
        return self.mean()

    def mean_at(self, predictor: Array) -> Array:
        """The mean that belongs to a value of `predictor`."""
        return predictor

    def log_peak(self) -> Array:
        """The log-density that earns robustness weight 1; by default the median's."""
        return self.log_density(self.quantile(0.5))

    def per_row(self, vector: Vector) -> Array:
        """Each row's vector in z, (B, n, p)."""
        return np.stack([np.broadcast_to(entry, self.shape) for entry in vector], axis=-1)

    def total(self, vector: Vector) -> Array:
        """The sum over rows of a vector, (B, p)."""
        return self.per_row(vector).sum(axis=1)

    def total_matrix(self, matrix: Matrix, gradient: Vector | None = None) -> Array:
        """The sum over rows of a matrix, (B, p, p). A Hessian comes with its gradient."""
        return np.stack([self.total(row) for row in matrix], axis=1)

    def stored_total(self, matrix: Matrix, gradient: Vector | None = None) -> Array:
        """The same sum, as the model's `pattern` stores it."""
        return self.total_matrix(matrix, gradient)

    def row_table(self, vector: Vector) -> Any:
        """`per_row` at one parameter value, (n, p); sparse if it is mostly zeros."""
        return self.per_row(vector)[0]

    def traces(self, matrix: Matrix, other: Array) -> Array:
        """The trace of each row's matrix in z times a symmetric (p, p) one, (B, n)."""
        units = [self.per_row(list(unit)) for unit in np.eye(len(matrix))]
        total = np.zeros(self.shape)
        for unit, row in zip(units, matrix, strict=True):
            total += np.einsum("bnp,bnp->bn", unit @ other, self.per_row(row))
        return total


RARE_ROWS = 20  # drawn of each rare kind: enough to outvote a few outliers among them


def _chances(
    size: int, nrows: int, nobs: float, part: "BaseModel", y: Array
) -> tuple[Array, Array]:
    """Each row's fingerprint, and its chance of being drawn."""
    share = 1 / nobs if part.freq_weights is None else part.freq_weights / nobs
    chance = np.maximum(size * share, part.leverage() * (RARE_ROWS / nrows))
    chance = np.minimum(chance * (share > 0), 1).astype(np.float32)
    return fingerprints([*part.columns(), y[0]]), chance


def _has_information(z: Array, part: "BaseModel", _: Array) -> bool:
    rows = part.at(z[None])
    return bool(np.isfinite(rows.total_matrix(rows.moments(0).outer)).all())


USER_NAMES = frozenset({"describe", "nobs", "on", "sample"})


class BaseModel(ABC):
    """What the solver and the inference may ask of a model. Users subclass `Model`."""

    row_fields: tuple[str, ...] = ()
    solver_names: tuple[str, ...] = ()  # what else a subclass keeps out of tab completion
    pattern: Full = Full()  # where the zeros of its symmetric matrices are
    discrete: bool = False
    lazy: bool = False  # whether the rows live elsewhere, and are reached only by blocks
    response_scale: str = ""  # "log" or "logit", if the divergence is measured there
    clustered: bool = False  # how the fit that holds this model was made; planning asks
    guarded: bool = False
    labels: pd.Index | None = None
    freq_weights: Array | None = None
    design_weights: Array | None = None

    def __init__(
        self, names: Sequence[str], nrows: int, positive: Sequence[bool] | None = None
    ) -> None:
        self.names, self.nrows, self.ncoef = tuple(names), nrows, len(names)
        mask = np.zeros(len(names), bool) if positive is None else np.array(positive, bool)
        self.chart = Chart(self.names, mask)

    def __dir__(self) -> list[str]:
        hidden = {*dir(BaseModel), "chart", *self.solver_names}
        hidden -= {*USER_NAMES, "freq_weights", "design_weights"}
        return [n for n in super().__dir__() if n.startswith("_") or n not in hidden]

    @abstractmethod
    def at(self, z: Array) -> Densities:
        """The rows' distributions at a batch of working coordinates, (B, p)."""

    @abstractmethod
    def starts(self, y: Array, tau: float, effort: float) -> Array:
        """Starts for each response vector, (B, S, p), with the classical guess first.

        Their number should grow in proportion to `effort`, which is normally 1.
        """

    # Rows

    def _fields(self) -> dict[str, Any]:
        """The attributes that hold one entry per row."""
        names = (*self.row_fields, "freq_weights", "design_weights")
        return {n: value for n in names if (value := getattr(self, n)) is not None}

    def columns(self) -> list[Array]:
        """Every array that tells one row from another."""
        return [np.asarray(value) for value in self._fields().values()]

    def take(self, rows: slice | Array) -> Self:
        """The same model over some of its rows."""
        part = copy.copy(self)
        part.nrows = len(range(self.nrows)[rows] if isinstance(rows, slice) else rows)
        part.labels = None
        for name, value in self._fields().items():
            setattr(part, name, value[rows])
        return part

    def blocks(self) -> list[slice]:
        """The blocks of rows that are evaluated together."""
        return row_blocks(self.nrows, len(self.names))

    def map_blocks(self, function: Callable[[Self, Array], R], y: Any = None) -> list[R]:
        """Apply `function(part, y)` to each block of rows and of responses."""
        blocks = self.blocks()

        def apply(rows: slice) -> R:
            part = self if len(blocks) == 1 else self.take(rows)
            return function(part, y if y is None else y[..., rows])  # type: ignore[arg-type]

        return parallel_map(apply, blocks)

    def add_up(self, function: Callable[[Self, Array], Array], y: Any = None) -> Array:
        """Add a function's results over the blocks."""
        first, *rest = self.map_blocks(function, y)
        with np.errstate(all="ignore"):
            return sum(rest, first)

    def collect(self, function: Callable[[Self, Array], Array], y: Any = None) -> Array:
        """Join a function's results, one per row along the last axis."""
        return np.concatenate(self.map_blocks(function, y), axis=-1)

    def thin(self, y: Array, size: int, whole: Any = None) -> tuple["BaseModel", Array]:
        """About `size` rows and some of each rare kind, weighted to stand for all.

        If these rows are only a share of the data, `whole` is its (nrows, nobs).
        """
        survey = partial(_chances, size, *(whole or (self.nrows, self.nobs)))
        keys, chance = map(np.concatenate, zip(*self.map_blocks(survey, y), strict=True))
        rows = np.sort(systematic_sample(keys, chance))
        part = self.take(rows)
        counts = 1.0 if part.freq_weights is None else part.freq_weights
        part.freq_weights = counts / chance[rows].astype(float)
        return part, y[:, rows]

    # Weights

    def weighted(self, freq_weights: Any = None, design_weights: Any = None) -> Self:
        """The same model with these weights; None keeps those it has."""
        if freq_weights is None and design_weights is None:
            return self
        model = copy.copy(self)
        model._set_weights(freq_weights, design_weights)
        return model

    def _set_weights(self, freq_weights: Any, design_weights: Any) -> None:
        refuse_named_weights(design_weights)
        given = {"freq_weights": freq_weights, "design_weights": design_weights}
        for name, value in given.items():
            if value is not None:
                setattr(self, name, as_column(value, name, self.nrows, self.labels))
        check_weights(self.freq_weights, self.design_weights, self.labels)
        if (weights := self.weights()) is not None and not weights.any():
            raise ValueError("Every row has weight 0. Give some rows a positive weight.")

    def weights(self, power: int = 1) -> Array | None:
        """Frequency times a power of the design weight, or None if all are 1."""
        if self.design_weights is None:
            return self.freq_weights
        design = self.design_weights**power * (self.design_weights > 0)
        return design if self.freq_weights is None else design * self.freq_weights

    def count(self, marked: Array) -> Array:
        """The number of observations in the marked rows, leaving out any of weight 0."""
        weights = self.weights(0)
        return marked.sum(axis=-1) if weights is None else marked @ weights

    @property
    def nobs(self) -> float:
        """The number of observations: rows, counted with their frequencies."""
        return self.nrows if self.freq_weights is None else float(self.freq_weights.sum())

    # Advice

    def neighbours(self, z: Array, y: Array, tau: float) -> Array:
        """Starts near each minimum that may lead to another, (B, S, p)."""
        return np.empty((len(z), 0, z.shape[1]))

    def leverage(self) -> Array:
        """Each row's say in the parameters, scaled to average p; large for rare rows."""
        return np.zeros(self.nrows)

    def covariate_table(self) -> Array | None:
        """The columns of every design, (n, q), for robust distances; None if unknown."""
        return None

    def indispensable(self, kept: Array) -> Array:
        """Which other rows alone determine some parameter that the `kept` ones do not."""
        return np.zeros(self.nrows, bool)

    def fits_exactly(self, z: Array, y: Array) -> Array:
        """Which rows are reproduced with no error at all, (B, n)."""
        return np.zeros((len(z), self.nrows), bool)

    def separated(self, z: Array, variance: Array) -> Array:
        """Which parameters rest only on rows with less than this variance, (B, p)."""
        return np.zeros(z.shape, bool)

    def collapsed(self, z: Array) -> Array:
        """Which parameters rest only on rows whose spread has gone to 0, at one z."""
        return np.zeros(len(z), bool)

    def singular(self, z: Array) -> Array:
        """Whether each z lies on a ridge, where the information is singular, (B,)."""
        return np.zeros(len(z), bool)

    def limit(self, z: Array) -> tuple[Array, str]:
        """Whether each z has run into a simpler model, (B,), and words to say so."""
        return np.zeros(len(z), bool), ""

    def vanished(self, z: Array) -> Array:
        """Which parameters that simpler model lacks, (B, p); they cannot be tested."""
        return self.limit(z)[0][:, None] & self.chart.positive

    def spread_parameters(self) -> Array:
        """Which parameters set the spread, (p,); by default the positive ones."""
        return self.chart.positive

    def mean_rank(self, z: Array) -> int:
        """The degrees of freedom that the means use up, at one z."""
        return self.ncoef

    def check_support(self, y: Array, name: str) -> None:
        """Raise ValueError for responses, (n,), that are impossible."""
        return None

    def check_tilt(self, theta: Array, tau: float) -> None:
        """Raise UndefinedError if the moments at 2 tau diverge."""
        return None

    def caveats(self, theta: Array, tau: float) -> list[str]:
        """Warnings that a fit at theta deserves."""
        return []

    # Variants

    def on_guard_scale(self) -> Self:
        """The same model, with its divergence measured on the scale that suits y best.

        The result still takes y itself, and names the scale in `response_scale`.
        """
        return self

    def on(self, new: Any) -> "BaseModel":
        """The same model on new rows, for prediction."""
        raise UndefinedError(f"{type(self).__name__} must define on() to predict new rows.")

    def rebased(self, psi: Array) -> Self:
        """The same model in coordinates that make `psi` better conditioned."""
        return self

    def verified(self) -> Self:
        """The same model for one task, with any borrowed arrays checked once for all."""
        return self

    # Responses and parameters

    def response(self, y: Any, name: str = "y") -> Array:
        """A checked copy of the responses, (1, n)."""
        y = as_column(y, name, self.nrows, self.labels)
        self.check_support(y, name)
        return y[None]

    def dispersion_at(self, theta: Array) -> float | None:
        """The dispersion, if the model has one that all rows share."""
        return None

    def describe(self) -> str:
        """A few words for the head of a summary."""
        return type(self).__name__

    def sample(self, theta: Any, size: int | None = None, rng: Any = None) -> Array:
        """Simulate responses: one per row, or `size` such vectors.

        Examples
        --------
        >>> dw.GLM(np.ones((4, 1)), "poisson").sample([2.0], size=3, rng=0).shape
        (3, 4)
        """
        z = np.tile(
            self.locate(theta), (1 if size is None else check_count(size, "size"), 1)
        )
        y = self.at(z).sample(np.random.default_rng(rng))
        return y[0] if size is None else y

    def locate(self, theta: Any, name: str = "theta") -> Array:
        """The working coordinates of a user's theta, which must be a possible one."""
        z = self.chart.z(self.chart.check(theta, name))
        if not all(self.map_blocks(partial(_has_information, z))):
            raise ValueError(
                f"{name} = {theta} puts some rows outside the range of the model, such as "
                "a mean that is negative or overflows. Choose other values."
            )
        return z
