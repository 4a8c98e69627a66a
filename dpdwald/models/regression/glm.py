# Generated from nbs/internals/models/regression/glm.ipynb. Edit the notebook.
"""A design, a link and a family, joined into a model."""

__all__ = ["COLUMNS", "WEIGHTS", "GLMDensities", "GLM"]

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...base.arrow import Arrow, Full
from ...base.blocks import row_blocks
from ...base.checks import Array, as_column, as_floats, held_by_dask
from ...base.coded import Coded, invert_root, root_of
from ...base.leverage import robust_weights
from ...base.linalg import check_rank, triangle
from ...core.protocol import BaseModel, Densities, R
from ...core.weights import check_weights, refuse_named_weights, refuse_plain_weights
from ...families.binomial import are_shares, successes
from ...families.family import Derivatives, Family, Matrix, Moments, Point, Vector
from ...families.links import LINKS
from ...families.registry import find_family, find_link
from ..model import Model
from . import advice, proposals, reading
from .design import WIDE, Design, Designs, FactorDesign
from .layout import Layout, check_dispersion, check_predictors


def _vector_sum(design: Design | None, entry: Array) -> Array:
    """The sum of g x over rows, (B, k). A constant has no design: its x is 1."""
    return entry.sum(axis=-1, keepdims=True) if design is None else design.totals(entry)


def _cross_sum(left: Design | None, right: Design | None, entry: Array) -> Array:
    """The sum of g x x' over rows for two predictors, the earlier one on the right."""
    return _vector_sum(right, entry[:, None] if left is None else left.Z * entry[:, None])


class GLMDensities(Densities):
    """A GLM's rows, differentiated in the family's own coordinates."""

    def __init__(self, model: "GLM", z: Array) -> None:
        self.family, self.link, self.pattern = model.family, model.link, model.pattern
        self.predictors, self.size = model.layout.predictors, z.shape[1]
        constants = len(self.predictors) - len(model.designs.each)
        self.designs: list[Any] = [*model.designs.each, *[None] * constants]
        further = {
            name: z[:, span] if design is None else design.predict(z[:, span])
            for (name, _, span, _), design in zip(
                self.predictors, self.designs, strict=True
            )
        }
        self.eta = further.pop("")
        if model.offset is not None:
            self.eta += model.offset
        self.shape = self.eta.shape
        self.nu = self.link.on_scale(self.family.scale, self.eta)
        self.direct = self.link.name == self.family.scale
        phi: Any = model.dispersion or 1.0
        if self.family.has_dispersion and "dispersion" in further:
            phi = np.exp(further.pop("dispersion"))
        if model.var_weights is not None:
            phi = phi / model.var_weights
        trials = 1.0 if model.trials is None else model.trials
        self.point = Point(self.nu.value, phi, trials, further)

    def _estimated(self, vector: Vector) -> Vector:
        """The entries for the parameters that are estimated, in the order of theta."""
        return [vector[predictor.place] for predictor in self.predictors]

    def _estimated_pairs(self, matrix: Matrix) -> Matrix:
        return [self._estimated(row) for row in self._estimated(matrix)]

    def _full(self, entry: Any) -> Array:
        return entry if np.shape(entry) == self.shape else entry + np.zeros(self.shape)

    def _in_predictors(self, vector: Vector) -> list[Array]:
        first = vector[0] if self.direct else vector[0] * self.nu.first
        return [self._full(entry) for entry in (first, *vector[1:])]

    def log_density(self, y: Array) -> Array:
        return self.family.log_density(y, self.point)

    def derivatives(self, y: Array) -> Derivatives:
        first, second = self.family.derivatives(y, self.point)
        return Derivatives(self._estimated(first), self._estimated_pairs(second))

    def moments(self, a: float) -> Moments:
        mass, score, *matrices = self.family.moments(self.point, a)
        return Moments(mass, self._estimated(score), *map(self._estimated_pairs, matrices))

    def _in_predictor_pairs(self, matrix: Matrix, gradient: Vector | None) -> Matrix:
        """The lower triangle of a matrix, with its first coordinate carried to eta."""
        first = matrix[0][0]
        if not self.direct:
            first = first * self.nu.first * self.nu.first
            if gradient is not None:
                first = first + gradient[0] * self.nu.second
        rest = (self._in_predictors(matrix[j][: j + 1]) for j in range(1, len(matrix)))
        return [[first], *rest]

    def _tables(self, entries: Vector) -> list[Any]:
        pairs = zip(self.designs, entries, strict=True)
        return [entry[:, None] if d is None else d.table(entry) for d, entry in pairs]

    def per_row(self, vector: Vector) -> Array:
        table = np.empty((*self.shape, self.size))
        for rows, *entries in zip(table, *self._in_predictors(vector), strict=True):
            for predictor, part in zip(self.predictors, self._tables(entries), strict=True):
                rows[:, predictor.span] = (
                    part if isinstance(part, np.ndarray) else part.toarray()
                )
        return table

    def row_table(self, vector: Vector) -> Any:
        tables = self._tables([entry[0] for entry in self._in_predictors(vector)])
        return (
            sparse.hstack(tables, "csr")
            if sparse.issparse(tables[0])
            else np.hstack(tables)
        )

    def total(self, vector: Vector) -> Array:
        entries = self._in_predictors(vector)
        return np.concatenate(list(map(_vector_sum, self.designs, entries)), axis=1)

    def cross_products(self, lower: Matrix) -> Array:
        """The stored sum of g x x' over rows, from a g for each pair of predictors."""
        first, spans = lower[0][0], [predictor.span for predictor in self.predictors]
        if np.shape(first) != self.shape:
            first = first + np.zeros((self.shape[0], 1))
        gram, k = self.designs[0].gram(first), spans[0].stop
        if k == self.size:
            return gram
        below = np.empty((self.shape[0], self.size - k, self.size))
        own = [slice(span.start - k, span.stop - k) for span in spans]
        for j in range(1, len(spans)):
            for i in range(j + 1):
                block = _cross_sum(
                    self.designs[j], self.designs[i], self._full(lower[j][i])
                )
                below[:, own[j], spans[i]] = block
                if 0 < i < j:
                    below[:, own[i], spans[j]] = block.mT
        return self.designs[0].bordered(gram, below)

    def stored_total(self, matrix: Matrix, gradient: Vector | None = None) -> Array:
        return self.cross_products(self._in_predictor_pairs(matrix, gradient))

    def total_matrix(self, matrix: Matrix, gradient: Vector | None = None) -> Array:
        return self.pattern.expand(self.stored_total(matrix, gradient))

    def traces(self, matrix: Matrix, other: Array) -> Array:
        lower = self._in_predictor_pairs(matrix, None)
        spans = [predictor.span for predictor in self.predictors]
        total = self._full(lower[0][0] * self.designs[0].forms(other[spans[0], spans[0]]))
        for j, left in enumerate(self.designs[1:], 1):
            for i, right in enumerate(self.designs[: j + 1]):
                block = other[spans[j], spans[i]]
                block = block if right is None else right.predict(block)
                form = (block if left is None else block * left.Z).sum(axis=0)
                total = total + (1 if i == j else 2) * lower[j][i] * form
        return total

    def law(self) -> tuple[Any, dict[str, Any]]:
        return self.family.law(self.point)

    def sample(self, rng: np.random.Generator) -> Array:
        return self.family.sample(self.point, rng)

    def tails(self, y: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            below, above = self.family.tails(y, self.point)
        return self._full(below), self._full(above)

    def quantile(self, probability: float) -> Array:
        with np.errstate(all="ignore"):
            return self._full(self.family.quantile(probability, self.point))

    def log_peak(self) -> Array:
        return self.log_density(self.family.mode(self.point))

    def predictor(self) -> Array:
        if self.family.mean_link is None:
            return self.eta
        mean = self._full(self.family.response_mean(self.point) / self.point.trials)
        return LINKS[self.family.mean_link].predictor(mean)

    def mean_at(self, predictor: Array) -> Array:
        link = self.link if self.family.mean_link is None else LINKS[self.family.mean_link]
        return link.mean(predictor).value

    def mean(self) -> Array:
        return self.mean_at(self.predictor()) * self.point.trials

    def possible(self) -> Array:
        if self.family.mean_link is None:
            return super().possible()
        return np.broadcast_to(self.family.possible(self.point), self.shape)

    def variance(self) -> Array:
        if self.family.mean_link is not None:
            return self._full(self.family.response_variance(self.point))
        mu = self.link.mean(self.eta).value
        return self.family.variance(mu, self.point.phi) * self.point.trials


COLUMNS = ("offset", "trials", "var_weights")
WEIGHTS = ("freq_weights", "design_weights")


def _distributed() -> Any:
    return import_module("dpdwald.models.regression.distributed")  # Dask is optional


class GLM(Model):
    """A regression with a fixed design, and a linear predictor for any of its parameters.

    Parameters
    ----------
    X : array_like, DataFrame, SciPy sparse matrix or Dask array
        The design, used as given: no intercept is added. A frame's columns name the
        coefficients, and its index labels the rows. Rows are matched by position. The
        adjacent indicators of one large factor are kept as codes, and the rest is dense.
    family : str or Family, default "gaussian"
        "gaussian" (variance phi), "poisson", "binomial" (y counts successes), "gamma"
        (phi mu^2), "inverse_gaussian" (phi mu^3), "negative_binomial" (mu + phi mu^2),
        "beta" (precision 1 / phi), "lognormal" (log y has the predictor as its mean, and
        variance phi), "weibull" (the predictor is the log scale, and the shape 1 / phi),
        "zero_inflated_poisson" or "zero_inflated_negative_binomial" (a share "zero" of
        the rows are structural zeros, and the predictor is the others' log mean).
    link : str, optional
        "identity", "log", "logit", "probit", "cloglog", "inverse", "inverse_squared" or
        "sqrt". The default is identity for gaussian, logit for binomial and beta, and
        log otherwise.
    offset : array_like, optional
        Added to the linear predictor of X.
    trials : array_like, optional
        The number of trials in each binomial row; 1 by default.
    dispersion : float, optional
        A known phi. By default it is estimated, if the family has one.
    predictors : dict, optional
        A design for any of ``family.parameters``: "dispersion", with a log link, or
        "zero", with a logit link. Its coefficients follow those of X, with names such as
        "dispersion~Intercept". A parameter with no design is a constant, and comes last.
    var_weights : array_like, optional
        Known precisions: a row with weight m has dispersion phi / m, as the mean of m
        normal observations does.
    freq_weights : array_like, optional
        How many times each row occurs.
    design_weights : array_like or "robust", optional
        Weights that discount rows for their covariates alone. "robust" derives them from
        robust distances over the continuous columns.
    weights : None
        Refused, since it could mean any of the three above.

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

    The variance may have covariates too:

    >>> X = pd.DataFrame({"Intercept": 1.0, "x": x})
    >>> dw.GLM(X, predictors={"dispersion": X}).names
    ('Intercept', 'x', 'dispersion~Intercept', 'dispersion~x')
    """

    row_fields = ("designs", *COLUMNS)
    solver_names = ("design", "designs", "layout", "variables")
    variables: Array | None = None  # those of a formula, if the design derives from them
    offset: Array | None
    trials: Array | None
    var_weights: Array | None

    def __init__(
        self,
        X: Any,
        family: str | Family = "gaussian",
        link: str | None = None,
        offset: Any = None,
        trials: Any = None,
        dispersion: float | None = None,
        *,
        predictors: Mapping[str, Any] | None = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        design_weights: Any = None,
        weights: None = None,
    ) -> None:
        refuse_plain_weights(weights)
        self.family = find_family(family)
        self.link, self.discrete = find_link(link, self.family), self.family.discrete
        self.response_scale = self.family.response_scale
        self.dispersion = check_dispersion(dispersion, self.family)
        given = {"": X, **check_predictors(predictors, self.family, self.dispersion)}
        matrices, columns = self._read(given, "X")
        self.layout = Layout(self.family, columns, self.dispersion is not None)
        self.names, self.ncoef = tuple(self.layout.names), self.layout.ncoef
        spans = [predictor.span for predictor in self.layout.designed]
        factors, leading = zip(*map(self._factor, matrices, spans), strict=True)
        self.chart = self.layout.chart(factors, leading[0])
        self._set_rows(matrices, offset=offset, trials=trials, var_weights=var_weights)
        self._set_weights(freq_weights, design_weights)

    # Reading and keeping the rows

    def _read(self, designs: dict[str, Any], name: str) -> tuple[list[Any], dict[str, Any]]:
        self.lazy = any(map(held_by_dask, designs.values()))
        reader = _distributed() if self.lazy else reading
        matrices, columns, self.labels = reader.read_designs(designs, name)
        self.nrows = len(matrices[0])
        return matrices, columns

    def _factor(self, X: Any, span: slice) -> tuple[Array, Array | None]:
        """R for a finite design of full rank, and its inverse if it is no triangle."""
        names = self.names[span]
        R = triangle(partial(_distributed().over_blocks, X)) if self.lazy else root_of(X)
        if not np.isfinite(R).all():
            if self.lazy:
                _distributed().check_finite_chunks(X, names)
            reading.check_finite(X, names, self.labels)
        if self.nrows < len(names):
            raise ValueError(
                f"There are {self.nrows} rows for {len(names)} coefficients, so the design "
                "cannot have full rank. Use more rows or fewer terms."
            )
        if isinstance(X, Coded):
            R /= np.sqrt(self.nrows)
            return R, invert_root(R, names)
        check_rank(R, names)
        return R / np.sqrt(self.nrows), None

    def _bases(self) -> list[Array]:
        return [self.chart.basis[p.span, p.span] for p in self.layout.designed]

    def _set_rows(self, matrices: Sequence[Any], **columns: Any) -> None:
        if self.lazy:
            self.designs = Designs(matrices)
            read = partial(_distributed().read_column, X=matrices[0])
            found = {k: read(value, k) for k, value in columns.items() if value is not None}
        else:
            self.designs = Designs(map(Design.keep, matrices, self._bases()))
            found = reading.read_columns(columns, self.family, self.nrows, self.labels)
        self._set_columns(found)
        self.pattern = Full()
        if isinstance(main := self.design, FactorDesign):
            self.pattern = Arrow(main.levels, len(self.names), main.scale**-2)

    def _set_columns(self, columns: Mapping[str, Any]) -> None:
        for name in (*COLUMNS, *WEIGHTS):
            setattr(self, name, columns.get(name))
        self._lazy_nobs: float | None = None

    def _set_weights(self, freq_weights: Any, design_weights: Any) -> None:
        if self.lazy:
            self._set_lazy_weights(freq_weights, design_weights)
            return
        if isinstance(design_weights, str) and design_weights == "robust":
            super()._set_weights(freq_weights, None)
            design_weights = robust_weights(
                self.designs.distinct_columns(), self.freq_weights
            )
        super()._set_weights(freq_weights, design_weights)
        if (weights := self.weights()) is not None and not weights.all():
            counted = self.designs[np.flatnonzero(weights)].each
            for predictor, design in zip(self.layout.designed, counted, strict=True):
                check: Any = invert_root if isinstance(design.X, Coded) else check_rank
                where = "Without its rows of weight 0, the design"
                check(root_of(design.X), self.names[predictor.span], where)

    @property
    def design(self) -> Design:
        """The first parameter's design, in the form that the solver uses."""
        return self.designs.each[0]

    @property
    def X(self) -> Array:
        """The design matrix of the first parameter, read-only."""
        if self.lazy:
            return self.designs.each[0].copy()
        view = np.asarray(self.design).view()
        view.flags.writeable = False
        return view

    def covariate_table(self) -> Array | None:
        if self.lazy or self.variables is not None:
            return self.variables
        return self.designs.distinct_columns(indicators=False)

    def blocks(self) -> list[slice]:
        if isinstance(self.pattern, Arrow):  # `per_row` is as wide as ever, so not too long
            return row_blocks(self.nrows, max(len(self.pattern.border), WIDE))
        return row_blocks(self.nrows, self.ncoef)

    # Rows that Dask holds

    def _chunks(self) -> Any:
        template = copy.copy(self)
        template.lazy, template.designs = False, Designs([])
        template._set_columns({})
        columns = {name: c for name, c in self._fields().items() if name != "designs"}
        return _distributed().Chunks(self.designs.each, columns, template._over_chunk)

    def _over_chunk(
        self, matrices: Sequence[Array], columns: Mapping[str, Array], labels: pd.Index
    ) -> Self:
        part = copy.copy(self)
        part.nrows, part.labels = len(labels), labels
        numbers = (as_floats(X, "X", copy=False) for X in matrices)
        part.designs = Designs(map(Design, numbers, self._bases()))
        own = {name: columns.get(name) for name in COLUMNS}
        part._set_columns(
            {**columns, **reading.read_columns(own, self.family, len(labels), labels)}
        )
        return part

    def _set_lazy_weights(self, freq_weights: Any, design_weights: Any) -> None:
        refuse_named_weights(design_weights)
        for name, value in zip(WEIGHTS, (freq_weights, design_weights), strict=True):
            if value is not None:
                setattr(self, name, _distributed().read_column(value, name, self.design))
        if self.weights() is not None:
            self._chunks().compute(
                lambda part, _: check_weights(
                    part.freq_weights, part.design_weights, part.labels
                )
            )
            self._lazy_nobs = super().nobs

    @property
    def nobs(self) -> float:
        """The number of observations: rows, counted with their frequencies."""
        return super().nobs if self._lazy_nobs is None else self._lazy_nobs

    def _rows(self) -> Any:
        """Whichever works through the rows: Dask, or the protocol's own methods."""
        return self._chunks() if self.lazy else super()

    def map_blocks(self, function: Callable[[Self, Array], R], y: Any = None) -> list[R]:
        return self._rows().map_blocks(function, y)

    def collect(self, function: Callable[[Self, Array], Array], y: Any = None) -> Array:
        return self._rows().collect(function, y)

    def take(self, rows: slice | Array) -> Self:
        part = self._rows().take(rows)
        if self.variables is not None:
            part.variables = self.variables[rows]
        return part

    def thin(self, y: Array, size: int, whole: Any = None) -> tuple[BaseModel, Array]:
        return self._rows().thin(y, size, whole or (self.nrows, self.nobs))

    def response(self, y: Any, name: str = "y") -> Array:
        if self.lazy:
            y = _distributed().read_column(y, name, self.design)[None]
            # Chunks are checked but not converted, so shares of trials must be refused.
            self._chunks().compute(
                lambda part, y: Model.response(part, y[0], name).shape, y
            )
            return y
        if self.trials is not None:
            y = as_column(y, name, self.nrows, self.labels)
            y = successes(y, self.trials, name, self.labels) if are_shares(y) else y
        return super().response(y, name)

    # The distributions, and advice

    def at(self, z: Array) -> GLMDensities:
        if self.lazy:
            raise ValueError(
                "Sampling needs the design in memory. Build the model from X.compute()."
            )
        return GLMDensities(self, z)

    def starts(self, y: Array, tau: float, effort: float) -> Array:
        return proposals.all_starts(self, y, tau, effort)

    def neighbours(self, z: Array, y: Array, tau: float) -> Array:
        return proposals.neighbours(self, z, y, tau)

    def leverage(self) -> Array:
        return np.sum([design.leverage() for design in self.designs.each], axis=0)

    def indispensable(self, kept: Array) -> Array:
        return np.any([advice.indispensable(d, kept) for d in self.designs.each], axis=0)

    def spread_parameters(self) -> Array:
        return self.layout.on_log_scale()

    def mean_rank(self, z: Array) -> int:
        return self.layout.spans[""].stop

    def fits_exactly(self, z: Array, y: Array) -> Array:
        estimated = self.family.has_dispersion and self.dispersion is None
        if self.discrete or not estimated:
            return super().fits_exactly(z, y)
        return advice.exact_rows(self, z, y)

    def separated(self, z: Array, variance: Array) -> Array:
        if not self.discrete:
            return super().separated(z, variance)
        gram = self.add_up(partial(advice.restraint, z, variance))
        free = advice.unrestrained(self.pattern, gram, self.chart.basis, self.nrows)
        return free & ~self.vanished(z) if len(self.designs.each) > 1 else free

    def collapsed(self, z: Array) -> Array:
        if not advice.can_collapse(self):
            return super().collapsed(z)
        gram = self.add_up(partial(advice.spread_restraint, z[None]))
        return advice.unrestrained(self.pattern, gram, self.chart.basis, self.nrows)[0]

    def vanished(self, z: Array) -> Array:
        return advice.vanished(self, z)

    def limit(self, z: Array) -> tuple[Array, str]:
        gone = self.vanished(z)
        return gone.sum(axis=1) > 0, advice.describe_limit(self, gone)

    def dispersion_at(self, theta: Array) -> float | None:
        span = self.layout.spans.get("dispersion")
        if span is None:
            foreign = self.family.mean_link is not None and not self.discrete
            return self.dispersion or (None if foreign else 1.0)
        return float(theta[span.start]) if span.start >= self.ncoef else None

    def check_support(self, y: Array, name: str) -> None:
        self.family.check(y, 1 if self.trials is None else self.trials, name, self.labels)

    def check_tilt(self, theta: Array, tau: float) -> None:
        self.family.check_tilt(advice.worst_pole(self, theta), tau)

    def caveats(self, theta: Array, tau: float) -> list[str]:
        return advice.caveats(self, theta, tau)

    def describe(self) -> str:
        return f"{self.family.name} family, {self.link.name} link"

    # Variants

    def on(
        self,
        new: Any,
        offset: Any = None,
        trials: Any = None,
        *,
        predictors: Mapping[str, Any] | None = None,
        var_weights: Any = None,
    ) -> "GLM":
        """The same model on new rows, for prediction.

        The arguments are those of `GLM`. A design that `predictors` lacks is taken from
        the named columns of `new`. Rows have `trials` and `var_weights` of 1 by default.

        Examples
        --------
        >>> dw.GLM(np.ones((10, 1))).on(np.ones((3, 1))).nobs
        3
        """
        if self.offset is not None and offset is None:
            raise ValueError(
                "The model has an offset. Give one for the new rows, in offset=."
            )
        predictors = check_predictors(predictors, self.family, self.dispersion)
        model, designed = copy.copy(self), self.layout.designed
        model.variables = None
        matrices, _ = model._read(reading.new_designs(new, predictors, designed), "new")
        if not model.lazy:
            new, own = matrices[0], getattr(self.design, "X", None)
            if isinstance(new, Coded) and not new.coded_as(own):
                matrices[0] = np.asarray(new)
            for X, predictor in zip(matrices, designed, strict=True):
                reading.check_finite(X, self.names[predictor.span], model.labels)
        model._set_rows(matrices, offset=offset, trials=trials, var_weights=var_weights)
        return model

    def on_guard_scale(self) -> Self:
        if self.response_scale == self.family.guard_scale:
            return self
        model = copy.copy(self)
        model.family = self.family.on_guard_scale()
        model.response_scale = model.family.response_scale
        return model

    def rebased(self, psi: Array) -> Self:
        model = copy.copy(self)
        model.chart = self.layout.rebased(self.chart, psi, self.pattern.levels)
        if not self.lazy:  # otherwise each task whitens its own chunk
            matrices = (design.numbers() for design in self.designs.each)
            model.designs = Designs(map(Design.keep, matrices, model._bases()))
        return model

    def verified(self) -> Self:
        if self.lazy or not any(design.checksums for design in self.designs.each):
            return self
        model = copy.copy(self)
        model.designs = self.designs.verified()
        return model
