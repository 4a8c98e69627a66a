"""Fit from Parquet files that together exceed the memory of a Dask cluster."""

import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from dask.distributed import Client, LocalCluster

import dpdwald as dw
from benchmarks.data import TAU, coefficients, make
from benchmarks.record import record

FILES, ROWS, COLUMNS, WORKERS, LIMIT = 100, 250_000, 10, 2, 800 * 10**6


def peak_memory() -> int:
    """The most memory that this process has held, in bytes. Linux only."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def main() -> None:
    names = [f"x{j}" for j in range(COLUMNS)]
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(FILES):
            data = make("poisson", ROWS, COLUMNS, seed=seed)
            frame = pd.DataFrame(data.X, columns=names).assign(y=data.y)
            frame.to_parquet(f"{folder}/{seed:03}.parquet", use_dictionary=False)
        on_disk = sum(path.stat().st_size for path in Path(folder).iterdir())
        with (
            LocalCluster(n_workers=WORKERS, memory_limit=LIMIT, **settings) as cluster,
            Client(cluster) as client,
        ):
            start = time.perf_counter()
            table = dd.read_parquet(folder)
            fit = dw.GLM(table[names], "poisson").fit(table["y"], TAU)
            seconds, peaks = time.perf_counter() - start, client.run(peak_memory)

    error = abs(fit.params - coefficients("poisson", COLUMNS)).max()
    assert fit.converged and error < 0.01 and on_disk > WORKERS * LIMIT
    figures = {
        "rows": fit.nobs,
        "columns": COLUMNS,
        "bytes on disk": on_disk,
        "workers": WORKERS,
        "limit per worker": LIMIT,
        "peak of a worker": max(peaks.values()),
        "peak of the client": peak_memory(),
        "seconds": seconds,
        "largest error": error,
    }
    print(figures)
    record("cluster", ("dask",), **figures)
