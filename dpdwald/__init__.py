"""Robust estimation and Wald-type tests by minimum density power divergence.

The public interface is the names in ``__all__``, here and in the modules listed there.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dpdwald import datasets, designs
from dpdwald.analysis.path import TauPath, tau_path
from dpdwald.analysis.simulation import Simulation, simulate
from dpdwald.analysis.two_sample import Comparison, compare
from dpdwald.base.errors import (
    ConvergenceWarning,
    DPDWarning,
    ExactFitWarning,
    SeparationWarning,
    UndefinedError,
)
from dpdwald.core.protocol import Densities
from dpdwald.families.family import Derivatives, Family, Moments
from dpdwald.inference.asymptotics import Asymptotics
from dpdwald.inference.hypotheses import Linear, Nonlinear, Simple
from dpdwald.inference.wald import WaldTest
from dpdwald.models.model import Model
from dpdwald.models.regression.glm import GLM
from dpdwald.results.fit import Fit
from dpdwald.results.outcome import WaldResult
from dpdwald.results.summary import Summary

if TYPE_CHECKING:
    from dpdwald import plots, symbolic
    from dpdwald.formula.formula import glm
    from dpdwald.models.density.density import Density
    from dpdwald.models.density.symbolic_model import SymbolicModel

__version__ = "0.1.0"

__all__ = [
    "Asymptotics",
    "Comparison",
    "ConvergenceWarning",
    "DPDWarning",
    "Densities",
    "Density",
    "Derivatives",
    "ExactFitWarning",
    "Family",
    "Fit",
    "GLM",
    "Linear",
    "Model",
    "Moments",
    "Nonlinear",
    "SeparationWarning",
    "Simple",
    "Simulation",
    "Summary",
    "SymbolicModel",
    "TauPath",
    "UndefinedError",
    "WaldResult",
    "WaldTest",
    "compare",
    "datasets",
    "designs",
    "glm",
    "plots",
    "simulate",
    "symbolic",
    "tau_path",
]


# These need formulaic, SymPy or Matplotlib, which are slow to import, so they load on
# first use.
_DEFERRED = {
    "glm": "formula.formula",
    "Density": "models.density.density",
    "SymbolicModel": "models.density.symbolic_model",
}


def __getattr__(name: str) -> Any:
    if name in ("plots", "symbolic"):
        return import_module(f"dpdwald.{name}")
    if name in _DEFERRED:
        return getattr(import_module(f"dpdwald.{_DEFERRED[name]}"), name)
    raise AttributeError(f"module 'dpdwald' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
