# Generated from nbs/internals/base/lazy.ipynb. Edit the notebook.
"""Slow dependencies, loaded when they are first used."""

__all__ = ["joblib", "optimize", "stats"]

from importlib import import_module
from typing import TYPE_CHECKING, Any

_all_ = ["joblib", "optimize", "stats"]


class _Deferred:
    """Stands for a module, and imports it when one of its names is asked for."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle and doctest probe every object for such names
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import joblib
    from scipy import optimize, stats
else:
    joblib = _Deferred("joblib")
    optimize, stats = _Deferred("scipy.optimize"), _Deferred("scipy.stats")
