# Generated from nbs/internals/families/links.ipynb. Edit the notebook.
"""From the linear predictor to the mean, accurately in both tails."""

__all__ = ["LINKS", "Jet", "Link", "Power", "Log", "chances", "Logit", "Probit", "CLogLog"]

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..base.checks import Array


class Jet(NamedTuple):
    """A function of the linear predictor, with its first two derivatives."""

    value: Array
    first: Any
    second: Any

    def log(self) -> "Jet":
        ratio = self.first / self.value
        return Jet(np.log(self.value), ratio, self.second / self.value - ratio**2)


class Link(ABC):
    """A link function. Subclasses replace the logarithms where they can do better."""

    name: str

    @abstractmethod
    def predictor(self, mu: Array) -> Array:
        """The link itself, g(mu)."""

    @abstractmethod
    def mean(self, eta: Array) -> Jet:
        """The inverse link."""

    def log_mean(self, eta: Array) -> Jet:
        return self.mean(eta).log()

    def log_complement(self, eta: Array) -> Jet:
        mu = self.mean(eta)
        return Jet(1 - mu.value, -mu.first, -mu.second).log()

    def on_scale(self, scale: str, eta: Array) -> Jet:
        """The mean on a family's scale: "identity", "log" or "logit"."""
        if scale == self.name:
            return Jet(eta, 1.0, 0.0)
        if scale == "logit":
            pairs = zip(self.log_mean(eta), self.log_complement(eta), strict=True)
            return Jet(*(success - failure for success, failure in pairs))
        return self.log_mean(eta) if scale == "log" else self.mean(eta)


class Power(Link):
    def __init__(self, name: str, power: float) -> None:
        self.name, self.power = name, power

    def predictor(self, mu: Array) -> Array:
        return mu**self.power

    def mean(self, eta: Array) -> Jet:
        if self.power == 1:
            return Jet(eta, 1.0, 0.0)
        if self.power != -1:
            eta = np.where(eta > 0, eta, np.nan)
        c = 1 / self.power
        mu = eta**c
        return Jet(mu, c * mu / eta, c * (c - 1) * mu / eta**2)


class Log(Link):
    name = "log"

    def predictor(self, mu: Array) -> Array:
        return np.log(mu)

    def mean(self, eta: Array) -> Jet:
        mu = np.exp(eta)
        return Jet(mu, mu, mu)

    def log_mean(self, eta: Array) -> Jet:
        return Jet(eta, 1.0, 0.0)

    def log_complement(self, eta: Array) -> Jet:
        return Jet(-np.expm1(eta), -np.exp(eta), -np.exp(eta)).log()


def chances(logit: Any) -> tuple[Array, Array]:
    """A probability and its complement, neither found by subtraction."""
    odds = np.exp(np.minimum(logit, 700))
    complement = 1 / (1 + odds)
    return odds * complement, complement


class Logit(Link):
    name = "logit"

    def predictor(self, mu: Array) -> Array:
        return special.logit(mu)

    def mean(self, eta: Array) -> Jet:
        p, q = special.expit(eta), special.expit(-eta)
        return Jet(p, p * q, p * q * (q - p))


class Probit(Link):
    name = "probit"

    def predictor(self, mu: Array) -> Array:
        return special.ndtri(mu)

    def mean(self, eta: Array) -> Jet:
        density = np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
        return Jet(special.ndtr(eta), density, -eta * density)

    def log_mean(self, eta: Array) -> Jet:
        ratio = np.sqrt(2 / np.pi) / special.erfcx(-eta / np.sqrt(2))
        return Jet(special.log_ndtr(eta), ratio, -ratio * (eta + ratio))

    def log_complement(self, eta: Array) -> Jet:
        mirror = self.log_mean(-eta)
        return Jet(mirror.value, -mirror.first, mirror.second)


class CLogLog(Link):
    name = "cloglog"

    def predictor(self, mu: Array) -> Array:
        return np.log(-np.log1p(-mu))

    def mean(self, eta: Array) -> Jet:
        t = -self.log_complement(eta).value
        return Jet(-np.expm1(-t), t * np.exp(-t), t * np.exp(-t) * (1 - t))

    def log_mean(self, eta: Array) -> Jet:
        t = -self.log_complement(eta).value
        ratio = 1 / special.exprel(t)
        value = np.minimum(eta, 100) + np.log(special.exprel(-t))
        return Jet(value, ratio, ratio * (1 - t - ratio))

    def log_complement(self, eta: Array) -> Jet:
        t = -np.exp(np.minimum(eta, 100))  # the probability is 1 long before this
        return Jet(t, t, t)


LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        Power("identity", 1),
        Log(),
        Logit(),
        Probit(),
        CLogLog(),
        Power("inverse", -1),
        Power("inverse_squared", -2),
        Power("sqrt", 0.5),
    )
}
