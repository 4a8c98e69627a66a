"""Execute notebooks into the cache that the tests and the book share.

Run as a script, it executes the notebooks that the cache lacks.
"""

import fcntl
import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import nbformat
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn, JupyterCacheAbstract
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from traitlets.config import Config

from tools.kernels import ForkingManager

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted(ROOT.glob("nbs/**/*.ipynb"))
INPUTS = ["dpdwald", "benchmarks", "nbs", "tests/data"]


def cache_path(root: Path = ROOT) -> Path:
    """Name the cache after everything that a notebook's output can depend on.

    jupyter-cache looks at a notebook's own code alone, so a change to the library, to a
    data file or to a pinned version has to start a new cache.
    """
    digest = hashlib.sha256((root / "constraints.txt").read_bytes())
    for path in sorted(path for name in INPUTS for path in (root / name).rglob("*")):
        ignored = "__pycache__" in path.parts or path.suffix in {".ipynb", ".md", ".bib"}
        if path.is_file() and not ignored:
            digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return root / "_build" / "executed" / digest.hexdigest()[:16]


@contextmanager
def open_cache() -> Iterator[JupyterCacheAbstract]:
    """Give one process at a time the current cache, and delete the outdated ones."""
    path = cache_path()
    path.mkdir(parents=True, exist_ok=True)
    with (path.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for other in path.parent.iterdir():
            if other.is_dir() and other != path:
                shutil.rmtree(other)
        yield get_cache(path)


def execute(path: Path) -> nbformat.NotebookNode:
    """Run a notebook in its own folder and cache the result; raise if a cell fails."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        # Kernels that start together can pick the same TCP port; socket files cannot clash.
        sockets = Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"})
        resources = {"metadata": {"path": str(path.parent)}}
        # Timings go in the cells' metadata, where they would change the cache's key.
        NotebookClient(
            notebook,
            timeout=300,
            record_timing=False,
            resources=resources,
            config=sockets,
            kernel_manager_class=ForkingManager,
        ).execute()
    with open_cache() as cache:
        bundle = CacheBundleIn(notebook, str(path))
        cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
    return notebook


def refresh(path: Path) -> None:
    """Run a notebook unless the cache has it."""
    with open_cache() as cache, suppress(KeyError):
        cache.match_cache_file(str(path))
        return
    print(f"Executing {path.relative_to(ROOT)}", flush=True)
    try:
        execute(path)
    except CellExecutionError as error:
        raise SystemExit(f"{path.relative_to(ROOT)}: {error}") from None


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(refresh, NOTEBOOKS))
