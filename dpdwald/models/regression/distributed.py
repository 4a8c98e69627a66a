# Generated from nbs/internals/models/regression/distributed.ipynb. Edit the notebook.
"""A GLM whose rows stay in a Dask array."""

__all__ = [
    "R",
    "SAME_READING",
    "LabelSums",
    "Build",
    "read_designs",
    "over_blocks",
    "check_finite_chunks",
    "read_column",
    "Chunks",
]

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
from dask.base import compute
from dask.delayed import delayed

from dpdwald.base.checks import (
    PERSIST,
    Array,
    as_column,
    as_floats,
    held_by_dask,
    refuse_shuffled,
)
from dpdwald.models.regression.reading import (
    check_finite,
    check_row_count,
    design_name,
)

from ...base.blocks import row_blocks
from ...base.tables import read_matrix
from .design import check_size

R = TypeVar("R")

SAME_READING = 1e-9  # a sum across workers may round differently each time


def _fingerprint(chunk: Array, name: str) -> Array:
    """Sums that change with the order of the rows, and their scale."""
    values = np.nan_to_num(as_floats(chunk, name, copy=False), posinf=0, neginf=0)
    weights = np.random.default_rng(0).random(len(values)) / len(values)
    return np.array([weights @ values, weights @ abs(values)])


def _steady(value: da.Array, name: str) -> da.Array:
    """The array, unless its longest chunk differs between two readings."""
    if value.ndim in (1, 2) and value.size:
        chunk = value.blocks[int(np.argmax(value.chunks[0]))]
        read = delayed(partial(_fingerprint, name=name), pure=False)
        # Each reading is a task of its own, or a cluster would answer from memory.
        (first, scale), (second, _) = (read(chunk).compute() for _ in range(2))
        if np.any(abs(first - second) > SAME_READING * scale):
            raise ValueError(
                f"{name} changes each time Dask computes it, as a random sample or order "
                f"does, so its rows cannot be matched. {PERSIST}"
            )
    return value


LabelSums = tuple[int, int]  # plain, and weighted by position


def _label_sums(part: pd.Series | pd.DataFrame) -> LabelSums:
    keys = pd.util.hash_pandas_object(part.index).to_numpy()
    return int(keys.sum()), int(keys @ np.arange(len(keys), dtype=np.uint64))


def _check_labels(sums: LabelSums | None, name: str, X: da.Array) -> LabelSums | None:
    """Refuse the labels of X in another order. Gives the sums that others must match."""
    ours = getattr(X, "label_sums", None)
    if ours and sums and ours[0] == sums[0] and ours[1] != sums[1]:
        raise ValueError(
            f"{name} has the same row labels as the design, in another order. Rows are "
            "matched by position: take all the columns from one frame."
        )
    return ours or sums


def _numbers(part: Any, name: str) -> Array:
    if len(part):
        return read_matrix(part, name)[0]
    return np.empty((0, part.shape[1] if part.ndim == 2 else 1))


def _survey(part: Any, name: str) -> tuple[tuple[int, ...], LabelSums]:
    return _numbers(part, name).shape, _label_sums(part)


def _sized(value: Any, name: str) -> tuple[Any, LabelSums | None]:
    """The value, as an array with known chunks if Dask holds it, and its labels' sums."""
    if not held_by_dask(value):
        labelled = isinstance(value, pd.Series | pd.DataFrame)
        return value, _label_sums(value) if labelled else None
    refuse_shuffled(value, name)
    if not hasattr(value, "to_dask_array"):
        value = value.copy()
        known = not np.isnan(value.shape).any()
        return _steady(value if known else value.compute_chunk_sizes(), name), None
    # Dask may merge a frame's partitions as it reads, so count those that result.
    parts, chunks = value.to_delayed(), []
    surveys = compute(*(delayed(_survey)(part, name) for part in parts))
    first = plain = weighted = 0
    for part, (shape, (total, moment)) in zip(parts, surveys, strict=True):
        chunks.append(da.from_delayed(delayed(_numbers)(part, name), shape, float))
        weighted = (weighted + moment + first * total) % 2**64
        first, plain = first + shape[0], (plain + total) % 2**64
    return _steady(da.concatenate(chunks), name), (plain, weighted)


def read_designs(
    designs: Mapping[str, Any], first: str
) -> tuple[list[da.Array], dict[str, list[str]], None]:
    """Designs as Dask arrays with the same chunks, and their column names."""
    matrices: list[da.Array] = []
    columns = {}
    for parameter, given in designs.items():
        name = design_name(parameter, first)
        X, sums = _sized(given, name)
        if held_by_dask(given):
            X = X[:, None] if X.ndim == 1 else X
            if X.ndim != 2 or not X.size:
                raise ValueError(
                    f"{name} must be a matrix with some rows and columns; its shape is "
                    f"{X.shape}."
                )
            names = list(getattr(given, "columns", [f"x{j}" for j in range(X.shape[1])]))
        else:
            numbers, names, _ = read_matrix(given, name)
            X = da.from_array(numbers.copy())
        check_size(1, X.shape[1])
        leader = matrices[0] if matrices else X
        check_row_count(name, len(X), len(leader))
        matrices.append(X.rechunk((tuple(size for size in leader.chunks[0] if size), -1)))
        matrices[0].label_sums = _check_labels(sums, name, matrices[0])  # type: ignore[attr-defined]
        columns[parameter] = [str(column) for column in names]
    return matrices, columns, None


def _in_blocks(function: Callable[[Array], Array], X: Array) -> list[Array]:
    X = as_floats(X, "X", copy=False)
    with np.errstate(all="ignore"):
        return [function(X[rows]) for rows in row_blocks(*X.shape)]


def over_blocks(X: da.Array, function: Callable[[Array], Array]) -> list[Array]:
    """A function's results on each block of a design."""
    pieces = compute(*map(delayed(partial(_in_blocks, function)), X.to_delayed().ravel()))
    return [result for piece in pieces for result in piece]


def check_finite_chunks(X: da.Array, names: Sequence[str]) -> None:
    """Refuse missing, infinite or overflowing entries of a design."""
    ends = np.cumsum([0, *X.chunks[0]])
    labels = map(pd.RangeIndex, ends[:-1], ends[1:])
    pairs = zip(X.astype(float).to_delayed().ravel(), labels, strict=True)
    compute(*(delayed(partial(check_finite, names=names, labels=at))(x) for x, at in pairs))


def read_column(value: Any, name: str, X: da.Array) -> Any:
    """One number per row, chunked like X."""
    value, sums = _sized(value, name)
    _check_labels(sums, name, X)
    if not held_by_dask(value):
        return da.from_array(as_column(value, name, len(X)), (X.chunks[0],))
    if value.shape not in [(len(X),), (len(X), 1)]:
        raise ValueError(
            f"{name} has shape {value.shape}, but the design has {len(X)} rows. "
            "Give one value per row."
        )
    value = value.reshape(-1).rechunk((X.chunks[0],))
    return value.map_blocks(partial(as_floats, name=name), meta=np.empty(0))


# From a chunk of each design, a chunk of each column and the rows' labels, to a model.
Build = Callable[[Sequence[Array], Mapping[str, Array], pd.Index], Any]


def _run(
    build: Build,
    task: Callable[[Any, Array], R],
    first: int,
    matrices: Sequence[Array],
    columns: Mapping[str, Array],
    y: Any,
) -> R:
    return task(build(matrices, columns, pd.RangeIndex(first, first + len(matrices[0]))), y)


def _map_blocks(function: Callable, part: Any, y: Array) -> list[Any]:
    return part.map_blocks(function, y)


def _collect(function: Callable, part: Any, y: Array) -> Array:
    return part.collect(function, y)


@dataclass(frozen=True)
class Chunks:
    """A model's designs and columns in Dask, and how to make a model of some rows."""

    designs: Sequence[da.Array]
    columns: Mapping[str, da.Array]
    build: Build

    def _tasks(self, task: Callable[[Any, Array], Any], y: Any) -> list[Any]:
        sizes = self.designs[0].chunks[0]
        designs = [X.to_delayed().ravel() for X in self.designs]
        columns = {name: column.to_delayed() for name, column in self.columns.items()}
        ys = [None] * len(sizes)
        if y is not None:
            ys = da.asarray(y).rechunk((-1, sizes)).to_delayed().ravel()
        run = delayed(partial(_run, self.build, task))
        return [
            run(
                first, [X[i] for X in designs], {k: c[i] for k, c in columns.items()}, ys[i]
            )
            for i, first in enumerate(np.cumsum([0, *sizes[:-1]]).tolist())
        ]

    def compute(self, task: Callable[[Any, Array], R], y: Any = None) -> tuple[R, ...]:
        """`task(part, y)` for each chunk of rows."""
        return compute(*self._tasks(task, y))

    def map_blocks(self, function: Callable[[Any, Array], R], y: Any) -> list[R]:
        pieces = self.compute(partial(_map_blocks, function), y)
        return [result for piece in pieces for result in piece]

    def collect(self, function: Callable[[Any, Array], Array], y: Any) -> Any:
        # One made-up row shows the shape and type of the results, at no cost.
        probe = self._local([np.ones((1, X.shape[1])) for X in self.designs], {})
        example = probe.collect(function, None if y is None else np.ones((len(y), 1)))
        tasks = self._tasks(partial(_collect, function), y)
        pieces = [
            da.from_delayed(task, (*example.shape[:-1], size), example.dtype)
            for task, size in zip(tasks, self.designs[0].chunks[0], strict=True)
        ]
        return da.concatenate(pieces, axis=-1)

    def thin(self, y: Array, size: int, whole: tuple[int, float]) -> tuple[Any, Array]:
        size = max(size, 3 * self.designs[0].npartitions)  # so that no chunk goes unheard
        samples = self.compute(lambda part, y: part.thin(y, size, whole), y)
        parts, ys = zip(*samples, strict=True)
        designs = zip(*(part.designs.each for part in parts), strict=True)
        matrices = [np.concatenate([piece.X for piece in pieces]) for pieces in designs]
        columns = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in {*self.columns, "freq_weights"}
        }
        return self._local(matrices, columns), np.concatenate(ys, axis=1)

    def take(self, rows: slice | Array) -> Any:
        columns = {name: column[rows] for name, column in self.columns.items()}
        return self._local(*compute([X[rows] for X in self.designs], columns))

    def _local(self, matrices: Sequence[Array], columns: Mapping[str, Array]) -> Any:
        return self.build(matrices, columns, pd.RangeIndex(len(matrices[0])))
