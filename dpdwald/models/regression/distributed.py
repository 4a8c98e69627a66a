# Generated from nbs/internals/models/regression/distributed.ipynb. Edit the notebook.
"""A GLM whose rows stay in a Dask array."""

__all__ = ["R", "LazyGLM", "lazy_rows"]

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NoReturn, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
from dask.base import compute, is_dask_collection
from dask.delayed import delayed

from ...base.blocks import row_blocks
from ...base.checks import Array, as_column, as_floats
from ...base.linalg import triangle
from ...core.weights import check_weights
from ..model import Model
from .design import Design, check_size
from .glm import GLM, check_finite

R = TypeVar("R")
_COLUMNS = ("offset", "trials", "freq_weights", "design_weights")


def _sized(value: Any) -> da.Array:
    """A Dask array whose chunks have known lengths."""
    if hasattr(value, "to_dask_array"):
        # Dask may merge a frame's partitions as it reads, so count those that result.
        parts = [delayed(as_floats)(part, "A Dask frame") for part in value.to_delayed()]
        shapes = compute(*map(delayed(np.shape), parts))
        pairs = zip(parts, shapes, strict=True)
        return da.concatenate(
            [da.from_delayed(part, shape, float) for part, shape in pairs]
        )
    return (
        value.copy().compute_chunk_sizes() if np.isnan(value.shape).any() else value.copy()
    )


def _present(model: GLM) -> dict[str, Any]:
    """The optional per-row columns that a model has."""
    return {name: c for name in _COLUMNS if (c := getattr(model, name)) is not None}


def _local(template: GLM, first: int, X: Array, columns: dict[str, Array]) -> GLM:
    part = copy.copy(template)
    design = Design(as_floats(X, "X", copy=False), part._basis)
    labels = pd.RangeIndex(first, first + len(X))
    part._set_rows(design, columns.get("offset"), columns.get("trials"), labels)
    part.freq_weights, part.design_weights = map(columns.get, _COLUMNS[2:])
    return part


def _run(
    task: Callable[..., R],
    template: GLM,
    first: int,
    X: Array,
    columns: dict[str, Array],
    y: Any,
) -> R:
    return task(_local(template, first, X, columns), y)


def _over_blocks(function: Callable[[Array], Array], X: Array) -> list[Array]:
    X = as_floats(X, "X", copy=False)
    with np.errstate(all="ignore"):
        return [function(X[rows]) for rows in row_blocks(*X.shape)]


class LazyGLM(GLM):
    """A GLM over a Dask array."""

    lazy = True

    def __init__(
        self,
        X: Any,
        family: Any = "gaussian",
        link: str | None = None,
        offset: Any = None,
        trials: Any = None,
        dispersion: float | None = None,
        *,
        freq_weights: Any = None,
        design_weights: Any = None,
    ) -> None:
        self._set_design(X)
        n, k = self._X.shape
        names = [str(c) for c in getattr(X, "columns", [f"x{j}" for j in range(k)])]
        self._declare(names, n, family, link, dispersion)
        factor = triangle(self._over_design)
        if not np.isfinite(factor).all():
            self._compute(lambda part, _: check_finite(part.X, names, part.labels))
        self._whiten(factor, names)
        self._set_columns(offset=offset, trials=trials)
        self._set_weights(freq_weights, design_weights)

    def _set_design(self, X: Any) -> None:
        X = _sized(X)
        X = X[:, None] if X.ndim == 1 else X
        if X.ndim != 2 or not X.size:
            raise ValueError(
                f"X must be a matrix with some rows and columns; its shape is {X.shape}."
            )
        check_size(1, X.shape[1])
        self._X = X.rechunk((tuple(size for size in X.chunks[0] if size), -1))
        self.nrows, self.labels = len(X), None
        self.offset = self.trials = self.freq_weights = self.design_weights = None

    def _over_design(self, function: Callable[[Array], Array]) -> list[Array]:
        task = delayed(partial(_over_blocks, function))
        pieces = compute(*map(task, self._X.to_delayed().ravel()))
        return [result for piece in pieces for result in piece]

    def _column(self, value: Any, name: str) -> Any:
        """One number per row, chunked like X."""
        if not is_dask_collection(value):
            return da.from_array(as_column(value, name, self.nrows), (self._X.chunks[0],))
        value = _sized(value)
        if value.shape not in [(self.nrows,), (self.nrows, 1)]:
            raise ValueError(
                f"{name} has shape {value.shape}, but the design has {self.nrows} rows. "
                "Give one value per row."
            )
        value = value.reshape(-1).rechunk((self._X.chunks[0],))
        return value.map_blocks(partial(as_floats, name=name), meta=np.empty(0))

    def _set_columns(self, **columns: Any) -> None:
        for name, value in columns.items():
            if value is not None:
                setattr(self, name, self._column(value, name))

    def _set_weights(self, freq_weights: Any, design_weights: Any) -> None:
        if isinstance(design_weights, str):
            Model._set_weights(self, None, design_weights)
        self._set_columns(freq_weights=freq_weights, design_weights=design_weights)
        vars(self).pop("nobs", None)
        if self.weights() is not None:
            self._compute(
                lambda part, _: check_weights(
                    part.freq_weights, part.design_weights, part.labels
                )
            )

    @cached_property
    def nobs(self) -> float:
        return super().nobs

    @property
    def X(self) -> Any:
        return self._X.copy()

    def _template(self) -> GLM:
        """An in-memory model with these settings and no rows."""
        template = object.__new__(GLM)
        vars(template).update(
            {k: v for k, v in vars(self).items() if not is_dask_collection(v)}
        )
        vars(template).pop("nobs", None)
        return template

    def _tasks(self, task: Callable[[GLM, Array], Any], y: Any = None) -> list[Any]:
        """One delayed call of `task(part, y)` for each chunk of rows."""
        sizes = self._X.chunks[0]
        columns = {name: c.to_delayed() for name, c in _present(self).items()}
        ys = (
            [None] * len(sizes)
            if y is None
            else da.asarray(y).rechunk((-1, sizes)).to_delayed().ravel()
        )
        run, firsts = delayed(partial(_run, task, self._template())), np.cumsum([0, *sizes])
        return [
            run(int(firsts[i]), X, {name: c[i] for name, c in columns.items()}, ys[i])
            for i, X in enumerate(self._X.to_delayed().ravel())
        ]

    def _compute(self, task: Callable[[GLM, Array], R], y: Any = None) -> tuple[R, ...]:
        return compute(*self._tasks(task, y))

    def map_blocks(self, function: Callable[[Any, Array], R], y: Any = None) -> list[R]:
        pieces = self._compute(lambda part, y: part.map_blocks(function, y), y)
        return [result for piece in pieces for result in piece]

    def collect(self, function: Callable[[Any, Array], Array], y: Any = None) -> Any:
        # One made-up row shows the shape and type of the results, at no cost.
        probe = _local(self._template(), 0, np.ones((1, self.ncoef)), {})
        example = probe.collect(function, None if y is None else np.ones((len(y), 1)))
        tasks = self._tasks(lambda part, y: part.collect(function, y), y)
        pieces = [
            da.from_delayed(task, (*example.shape[:-1], size), example.dtype)
            for task, size in zip(tasks, self._X.chunks[0], strict=True)
        ]
        return da.concatenate(pieces, axis=-1)

    def response(self, y: Any, name: str = "y") -> Any:
        y = self._column(y, name)[None]
        self._compute(lambda part, y: part.response(y[0], name).shape, y)
        return y

    def thin(self, y: Array, size: int, whole: Any = None) -> tuple[Model, Array]:
        size, whole = max(size, 3 * self._X.npartitions), (self.nrows, self.nobs)
        parts, ys = zip(
            *self._compute(lambda part, y: part.thin(y, size, whole), y), strict=True
        )
        present = _present(parts[0])
        columns = {
            name: np.concatenate([getattr(p, name) for p in parts]) for name in present
        }
        X = np.concatenate([part.X for part in parts])
        return _local(self._template(), 0, X, columns), np.concatenate(ys, axis=1)

    def take(self, rows: slice | Array) -> Any:
        X, columns = compute(
            self._X[rows], {name: c[rows] for name, c in _present(self).items()}
        )
        return _local(self._template(), 0, X, columns)

    def on(self, new: Any, offset: Any = None, trials: Any = None) -> Any:
        template = self._template()
        template.offset = self.offset
        return template.on(new, offset, trials)

    def _rewhiten(self) -> None:
        """Each task whitens its own chunk."""

    def at(self, z: Array) -> NoReturn:
        raise ValueError(
            "Sampling needs the design in memory. Build the model from X.compute()."
        )


def lazy_rows(model: GLM, new: Any, offset: Any, trials: Any) -> LazyGLM:
    """A model's settings on new rows that are held by Dask."""
    lazy = object.__new__(LazyGLM)
    vars(lazy).update(
        {name: value for name, value in vars(model).items() if name != "design"}
    )
    lazy._set_design(new)
    lazy._set_columns(offset=offset, trials=trials)
    return lazy
