# Generated from nbs/internals/base/blocks.ipynb. Edit the notebook.
"""Splitting work into pieces that fit in cache, and sharing them among cores."""

__all__ = [
    "T",
    "R",
    "CELLS",
    "MOST_THREADS",
    "MOST_DRAWS",
    "CHUNK_DRAWS",
    "CHUNK_CELLS",
    "split",
    "row_blocks",
    "one_blas_thread",
    "parallel_map",
    "seeded_chunks",
    "distribute",
    "row_hash",
    "fingerprints",
    "systematic_sample",
]

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .lazy import joblib

T = TypeVar("T")
R = TypeVar("R")

CELLS = 2**15  # numbers in one working array


def split(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into slices of nearly equal length, none longer than `size`."""
    pieces = max(1, -(-count // max(1, size)))
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


def row_blocks(rows: int, columns: int) -> list[slice]:
    """Cut a table into blocks of rows; wide tables get shorter blocks."""
    return split(rows, min(2 * CELLS, max(4096, 2**19 // columns)))


_pool_in_use, _blas_held = threading.Lock(), threading.Lock()
_controller = cache(ThreadpoolController)


MOST_THREADS = 8  # beyond this, the sums wait on memory rather than on the cores


@cache
def _cores() -> int:
    return joblib.cpu_count()  # it honours a container's quota, read from files


def _threads() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdigit() else min(MOST_THREADS, _cores())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold the linear algebra library to one thread, unless that is being done already."""
    if not _blas_held.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_held.release()


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Apply a function to every item, on threads unless they are already at work."""

    def quietly(item: T) -> R:
        with np.errstate(all="ignore"):
            return function(item)

    if len(items) < 2 or _threads() < 2 or not _pool_in_use.acquire(blocking=False):
        return [quietly(item) for item in items]
    try:
        with one_blas_thread(), ThreadPoolExecutor(_threads()) as pool:
            futures = []
            with suppress(RuntimeError):  # a pool takes no work once Python is exiting
                for item in items:
                    futures.append(pool.submit(quietly, item))
            try:
                done = [future.result() for future in futures]
            finally:
                pool.shutdown(cancel_futures=True)
            return done + [quietly(item) for item in items[len(done) :]]
    finally:
        _pool_in_use.release()


MOST_DRAWS = 10**7  # their results are all kept, and resolve a p-value to 1e-7
CHUNK_DRAWS, CHUNK_CELLS = 250, 2**16  # a chunk's limits; changing them changes the draws


def seeded_chunks(draws: int, rows: int, rng: Any) -> list[tuple[int, np.random.Generator]]:
    """A size and an independent generator for each chunk of a simulation."""
    if draws > MOST_DRAWS:
        raise ValueError(
            f"draws is {draws:,}; the limit is {MOST_DRAWS:,}. With 9,999 draws, a p-value "
            "near 0.05 already has a standard error of 0.002."
        )
    try:
        entropy = np.random.default_rng(0 if rng is None else rng).integers(2**63, size=2)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a seed of 0 or more, or a Generator; got {rng!r}."
        ) from None
    chunks = split(draws, min(CHUNK_DRAWS, CHUNK_CELLS // rows))
    generators = np.random.default_rng(entropy).spawn(len(chunks))
    return [(c.stop - c.start, g) for c, g in zip(chunks, generators, strict=True)]


def distribute(
    function: Callable[[T], R], items: Sequence[T], n_jobs: int | None = None
) -> Iterator[R]:
    """Yield a function's results in order, through joblib if it has workers."""
    # Once the main thread has ended, Python is exiting and can start no workers.
    if threading.main_thread().is_alive() and joblib.effective_n_jobs(n_jobs) > 1:
        try:
            workers = joblib.Parallel(n_jobs, return_as="generator")
        except ValueError:  # this backend hands over its results only at the end
            workers = joblib.Parallel(n_jobs)
        # Some backends use plain pickle, which fails on a hypothesis given as a lambda.
        task = joblib.delayed(joblib.wrap_non_picklable_objects(function))
        yield from workers(task(item) for item in items)
    else:
        for group in split(len(items), MOST_THREADS):
            yield from parallel_map(function, items[group])


def row_hash(table: Any, odd: np.ndarray) -> np.ndarray:
    """The bits of each row's numbers, times an odd integer for each column, added up."""
    if hasattr(table, "row_hash"):
        return table.row_hash(odd)
    bits = np.asarray(table, float).reshape(len(table), len(odd)).view(np.uint64)
    return np.einsum("ij,j->i", bits ^ (bits >> np.uint64(31)), odd)


def fingerprints(tables: Sequence[np.ndarray]) -> np.ndarray:
    """One pseudo-random 64-bit integer per row, a function of the row's numbers alone."""
    key = np.zeros(len(tables[0]), np.uint64)
    for table in tables:
        width = np.prod(table.shape[1:], dtype=int)
        halves = np.random.default_rng(1).integers(2**63, size=width, dtype=np.uint64)
        key += row_hash(table, 2 * halves + np.uint64(1))
        key ^= key >> np.uint64(29)
        key *= np.uint64(0x9E3779B97F4A7C15)
    return key


def systematic_sample(keys: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Draw each row with its given chance, stepping along the keys. Overwrites `keys`."""
    # With the row number in its low bits, a plain sort does the work of a slower argsort.
    low = np.uint64(2 ** len(keys).bit_length() - 1)
    keys &= ~low
    for rows in split(len(keys), 2**18):
        keys[rows] |= np.arange(rows.start, rows.stop, dtype=np.uint64)
    keys.sort()
    chosen, passed = [], 0.5
    for rows in split(len(keys), 2**18):
        order = (keys[rows] & low).view(np.int64)
        reach = passed + np.cumsum(chance[order], dtype=float)
        chosen.append(
            order[np.searchsorted(reach, np.arange(int(passed), int(reach[-1])) + 1)]
        )
        passed = reach[-1]
    return np.concatenate(chosen)
