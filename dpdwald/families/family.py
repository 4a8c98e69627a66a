# Generated from nbs/internals/families/family.ipynb. Edit the notebook.
"""A log-density, its derivatives and its tilted moments."""

__all__ = ["Vector", "Matrix", "SHIFT", "Point", "Derivatives", "Moments", "Family"]

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..base.checks import Array
from ..base.errors import UndefinedError
from .links import LINKS

Vector = Sequence[Any]
Matrix = Sequence[Sequence[Any]]
SHIFT = ""  # the key of a shift among the starts, since no parameter can have this name


class Point(NamedTuple):
    """Where a family is evaluated: B parameter values for each of n rows."""

    nu: Array  # (B, n): the first parameter, on the family's scale
    phi: Any = 1.0  # the dispersion; it broadcasts against nu
    trials: Any = 1.0  # (n,), or a number
    further: Mapping[str, Any] = {}  # the other parameters, on their links' scales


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

    Derivatives are taken in ``at.nu``, the first parameter on the family's `scale`, and
    then in each of `parameters` on the scale of its link: ``log(at.phi)`` for the
    dispersion, and ``at.further[name]`` for any other.

    Attributes
    ----------
    name : str
    scale : {"identity", "log", "logit"}
    links : tuple of str
        The links allowed for the first parameter; the first is the default.
    has_dispersion, has_trials, discrete : bool
    mean_link : str or None
        None if the first parameter is the mean. Otherwise, the link on whose scale
        intervals for the mean are symmetric.
    limit : str or None
        The family that this one becomes as its dispersion goes to 0, if any.
    guard_scale : {"", "log", "logit"}
        The scale on which a guarded fit measures the divergence. A family that names one
        must measure it there whenever its `response_scale` is set.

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
    mean_link: str | None = None
    limit: str | None = None
    guard_scale: str = ""
    response_scale: str = ""
    proportional: bool = True  # whether the mean is in proportion to the first parameter
    pole_follows_mean: bool = False  # whether `pole` depends on more than the dispersion

    @cached_property
    def parameters(self) -> dict[str, str]:
        """The parameters after the first, with their links: identity, log or logit."""
        return {"dispersion": "log"} if self.has_dispersion else {}

    @abstractmethod
    def log_density(self, y: Array, at: Point) -> Array:
        """The log-density, with its constants."""

    @abstractmethod
    def derivatives(self, y: Array, at: Point) -> Derivatives:
        """The first and second derivatives of the log-density."""

    @abstractmethod
    def moments(self, at: Point, a: float) -> Moments:
        """The tilted moments; infinite or NaN where they diverge."""

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        """A SciPy distribution and its keyword arguments."""
        raise UndefinedError(f"{type(self).__name__} must define law() for this.")

    def variance(self, mu: Array, phi: Any) -> Array:
        """The variance of one trial with mean `mu`, if that is the first parameter."""
        raise UndefinedError(f"{type(self).__name__} must define variance() for this.")

    def response_mean(self, at: Point) -> Array:
        """The mean of the response, if that is not the first parameter."""
        distribution, arguments = self.law(at)
        return distribution.mean(**arguments)

    def response_variance(self, at: Point) -> Array:
        """The variance of the response, if the first parameter is not its mean."""
        distribution, arguments = self.law(at)
        return distribution.var(**arguments)

    def possible(self, at: Point) -> Array:
        """Which rows have a distribution, if the first parameter is not its mean."""
        return np.isfinite(self.response_variance(at))

    def tails(self, y: Array, at: Point) -> tuple[Array, Array]:
        """P(Y <= y) and P(Y > y)."""
        distribution, arguments = self.law(at)
        return distribution.cdf(y, **arguments), distribution.sf(y, **arguments)

    def quantile(self, probability: Any, at: Point) -> Array:
        """The quantile; at 0 it is one below the support of a count, as in SciPy."""
        distribution, arguments = self.law(at)
        return distribution.ppf(probability, **arguments)

    def on_guard_scale(self) -> Self:
        """The same family, with the density and the moments of y on its `guard_scale`."""
        family = copy.copy(self)
        family.response_scale = self.guard_scale
        return family

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        """Raise ValueError for responses outside the support."""
        return None

    def pole(self, at: Point) -> Array:
        """Each row's dispersion, or what else `check_tilt` and `caveats` judge it by."""
        return at.phi

    def excess(self, at: Point, mean: Array) -> dict[str, Array]:
        """By what share each parameter that can vanish sets a row apart from `limit`."""
        return {"dispersion": at.phi * mean} if self.limit else {}

    def simpler(self, vanished: Sequence[str]) -> str | None:
        """The family that is left when these parameters vanish."""
        return self.limit

    def check_tilt(self, phi: float, tau: float) -> None:
        """Raise UndefinedError if the moments at 2 tau diverge."""
        return None

    def caveats(self, phi: float, tau: float) -> list[str]:
        """Warnings due to a fit with this dispersion, such as unbounded influence."""
        return []

    def mode(self, at: Point) -> Array:
        """The response that gets robustness weight 1."""
        return self.quantile(0.5, at)

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        """One response for each entry of ``at.nu``."""
        distribution, arguments = self.law(at)
        return distribution.rvs(**arguments, size=at.nu.shape, random_state=rng) * 1.0

    def start_mean(self, y: Array, trials: Any) -> Array:
        """Each row's own guess of its first parameter, inside that one's range."""
        return y + 0.5 if self.discrete else y

    def start_variance(self, guess: Array) -> Array:
        """The variance of such a guess, up to a factor."""
        if self.mean_link is None:
            return self.variance(guess, 1.0)
        scale = LINKS[self.scale]  # with no variance function, call it constant there
        return scale.mean(scale.predictor(guess)).first ** 2

    def start_rows(self, y: Array) -> Array | None:
        """Which responses speak for the first parameter; None if all do."""
        return None

    def start_dispersion(self, spread: Array, tau: float) -> Array:
        """A dispersion to start from, given a mean squared residual at phi = 1."""
        return spread

    def start_further(
        self, y: Array, nu: Array, spread: Array, shares: Array, tau: float
    ) -> dict[str, Array]:
        """Starts for `parameters` on their links' scales; any left out starts at 0.

        `y` is (D, 1, n), `nu` holds S guesses, (D, S, n), and the rows' `shares` sum to
        1. `spread` and each result are (D, S, 1) or (D, S, n). One under the key `SHIFT`
        is added to the level of `nu`.
        """
        if not self.has_dispersion:
            return {}
        return {"dispersion": np.log(self.start_dispersion(spread, tau))}
