# Generated from nbs/theory/family.ipynb. Edit the notebook.
"""A log-density, its derivatives and its tilted moments."""

__all__ = ["Vector", "Matrix", "Point", "Derivatives", "Moments", "Family"]

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import Array

Vector = Sequence[Any]
Matrix = Sequence[Sequence[Any]]


class Point(NamedTuple):
    """Where a family is evaluated: B parameter values for each of n rows."""

    nu: Array  # (B, n): the mean of one trial, on the family's scale
    phi: Any = 1.0  # (B, 1), or a number
    trials: Any = 1.0  # (n,), or a number


class Derivatives(NamedTuple):
    """The score and its derivative, for a model or family of your own.

    Attributes
    ----------
    first : list of arrays
        One entry per coordinate; each broadcasts to (parameter values, rows).
    second : list of lists of arrays
        The symmetric matrix of second derivatives of the log-density.

    Examples
    --------
    A Poisson count of 3 with mean 2, in the log of the mean:

    >>> dw.Derivatives(first=[3 - 2.0], second=[[-2.0]]).first
    [1.0]
    """

    first: Vector
    second: Matrix


class Moments(NamedTuple):
    """Integrals against f ** (1 + a), for a model or family of your own.

    Attributes
    ----------
    mass : array
        The integral of 1.
    score : list of arrays
        The integral of the score u, called xi.
    outer : list of lists of arrays
        The integral of u u'.
    slope : list of lists of arrays
        The derivative of xi: (1 + a) times `outer`, plus the integral of du.

    Examples
    --------
    With no tilt, a Poisson count with mean 2 has a centred score of variance 2:

    >>> dw.Moments(mass=1.0, score=[0.0], outer=[[2.0]], slope=[[0.0]]).outer
    [[2.0]]
    """

    mass: Any
    score: Vector
    outer: Matrix
    slope: Matrix


class Family(ABC):
    """A response distribution for `GLM`. Subclass it to add your own.

    Derivatives are taken in ``at.nu``, the mean on the family's `scale`, and then in
    ``log(at.phi)`` if the family has a dispersion.

    Attributes
    ----------
    name : str
    scale : {"identity", "log", "logit"}
    links : tuple of str
        The links allowed; the first is the default.
    has_dispersion, has_trials, discrete : bool
    limit : str or None
        The family that this one becomes as its dispersion goes to 0, if any.

    Examples
    --------
    >>> family = dw.GLM(np.ones((3, 1)), "poisson").family
    >>> isinstance(family, dw.Family), family.links[0]
    (True, 'log')
    """

    name: str
    scale: str = "log"
    links: tuple[str, ...] = ("log", "identity", "sqrt", "inverse", "inverse_squared")
    has_dispersion: bool = False
    has_trials: bool = False
    discrete: bool = False
    limit: str | None = None

    @abstractmethod
    def log_density(self, y: Array, at: Point) -> Array:
        """The log-density, with its constants."""

    @abstractmethod
    def derivatives(self, y: Array, at: Point) -> Derivatives:
        """The first and second derivatives of the log-density."""

    @abstractmethod
    def moments(self, at: Point, a: float) -> Moments:
        """The tilted moments; infinite or NaN where they diverge."""

    @abstractmethod
    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        """A SciPy distribution and its keyword arguments."""

    @abstractmethod
    def variance(self, mu: Array, phi: Any) -> Array:
        """The variance of one trial with mean `mu`."""

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        """Raise ValueError for responses outside the support."""
        return None

    def check_tilt(self, phi: float, tau: float) -> None:
        """Raise UndefinedError if the moments at 2 tau diverge."""
        return None

    def caveats(self, phi: float, tau: float) -> list[str]:
        """Warnings due to a fit with this dispersion, such as unbounded influence."""
        return []

    def mode(self, at: Point) -> Array:
        """The response that gets robustness weight 1."""
        distribution, arguments = self.law(at)
        return distribution.median(**arguments)

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        """One response for each entry of ``at.nu``."""
        distribution, arguments = self.law(at)
        return distribution.rvs(**arguments, size=at.nu.shape, random_state=rng) * 1.0

    def start_mean(self, y: Array, trials: Any) -> Array:
        """Each row's own guess of its mean per trial, inside the mean's range."""
        return y + 0.5 if self.discrete else y

    def start_dispersion(self, spread: Array, tau: float) -> Array:
        """A dispersion to start from, given a mean squared residual at phi = 1."""
        return spread
