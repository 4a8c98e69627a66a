# Generated from nbs/internals/models/density/density.ipynb. Edit the notebook.
"""A log-density in SymPy, with a link for each of its parameters."""

__all__ = ["SCALES", "SAME_MEAN", "Density"]

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import sympy as sp

from dpdwald.models.density.family_starts import (
    further_starts,
    pooled_fit,
    row_guesses,
)

from ...base.checks import Array, listing
from ...families.family import SHIFT, Derivatives, Family, Moments, Point
from ...families.links import LINKS
from . import validity
from .declaration import Declaration, check_ends
from .numerical import NumericalDensities

SCALES = ("identity", "log", "logit")


def _scales(params: Any) -> dict[sp.Symbol, str]:
    if not isinstance(params, Mapping):
        raise ValueError(
            "params must be a dict from each parameter's symbol to its link, such as "
            f"{{scale: 'log'}}; got {type(params).__name__}."
        )
    scales = {}
    for place, (symbol, link) in enumerate(params.items()):
        allowed = SCALES if place else tuple(LINKS)
        if not isinstance(link, str) or link not in allowed:
            raise ValueError(
                f"The link of {symbol} must be one of {listing(allowed, 12)}; got {link!r}."
                + " Only the first parameter may have another." * bool(place)
            )
        if place:
            scales[symbol] = link
        elif link in ("logit", "probit", "cloglog"):
            scales[symbol] = "logit"
        elif link not in ("identity", "inverse"):
            scales[symbol] = "log"
    return scales


def _mean_link(lower: float, upper: float) -> str:
    """A link whose range holds the mean, for its confidence intervals."""
    if lower < 0:
        return "identity"
    return "logit" if upper <= 1 else "log"


SAME_MEAN = 1e-5  # relative; a hundred times the error allowed in an integral


class Density(Family):
    """A family for `glm` and `GLM`, from its log-density in SymPy.

    Derivatives are found symbolically, and integrals by checked quadrature or summation.

    Parameters
    ----------
    logpdf : sympy.Expr
        The log-density of one response, with all its constants. It must be twice
        differentiable in the parameters. Strings are refused, never evaluated.
    response : sympy.Symbol
        The distribution is discrete if this symbol is declared integer.
    params : dict
        Maps each parameter's symbol to its link. The first follows the main formula, and
        may have any link of `GLM`. Each of the others has the link "identity", "log" or
        "logit", and is a constant unless it is given a formula under its symbol's name.
    support : (lower, upper), optional
        Numbers or ``sympy.oo``. A discrete support includes its ends. By default it is all
        that the assumptions on `response` allow.

    See Also
    --------
    SymbolicModel : For a nonlinear curve, or a support that varies by row.

    Notes
    -----
    Fitted values and predictions are means, or medians where the density has no mean;
    a warning says so unless the density is symmetric. ``exposure=`` needs a first
    parameter to which the mean is in proportion, such as a scale.
    Robustness weights are relative to the density at the median.

    Examples
    --------
    Rayleigh wind speeds whose log scale rises by 0.5 a unit, and one faulty reading:

    >>> import sympy
    >>> y, scale = sympy.symbols("y scale", positive=True)
    >>> logpdf = sympy.log(y / scale**2) - (y / scale) ** 2 / 2
    >>> rayleigh = dw.Density(logpdf, response=y, params={scale: "log"})
    >>> height = np.linspace(0, 4, 200)
    >>> wind = np.random.default_rng(0).rayleigh(np.exp(1 + 0.5 * height))
    >>> wind[0] = 999
    >>> fit = dw.glm("wind ~ height", {"wind": wind, "height": height}, rayleigh)
    >>> print(fit.params["height"].round(1))
    0.5
    """

    name = "symbolic"
    pole_follows_mean = True

    def __init__(
        self,
        logpdf: sp.Expr,
        response: sp.Symbol,
        params: Mapping[sp.Symbol, str],
        support: Any = None,
    ) -> None:
        scales = _scales(params)
        declared = Declaration(logpdf, response, list(params), {}, support, None, scales)
        self.logpdf, self.response, self.params = logpdf, response, dict(params)
        self.support, self.discrete = declared.support, declared.discrete
        self._density, self._scales = declared.density, list(declared.scales.values())
        check_ends(ends := self._density.ends([], 1), self.discrete, None)

        first, *others = self.params
        self.scale, self.links = self._scales[0], (self.params[first],)
        self.parameters = {symbol.name: self.params[symbol] for symbol in others}
        self.mean_link = _mean_link(*ends[:, 0])
        self.guard_scale = self._density.guard_scale()
        # The formula checker needs only the score, so a kink is refused when fitting.
        faults, self._kink = [], ""
        for z in validity.trial_values(len(params)):
            if (fault := self._fault(z)) is None:
                return
            faults.append(fault)
        if kinks := [f.words for f in faults if f.kinked]:
            self._kink = kinks[0]
        else:
            validity.refuse_improper(faults)

    def __repr__(self) -> str:
        return f"Density({self.logpdf}, {self.response}, {self.params}, {self.support})"

    @cached_property
    def proportional(self) -> bool:  # type: ignore[override]
        link = LINKS[self.scale]
        for z in validity.trial_values(len(self.params)):
            halved = np.append(link.predictor(link.mean(z[:1]).value / 2), z[1:])
            whole, half = self._alike(np.array([z, halved])).centre()[:, 0]
            if np.isfinite(whole + half):
                return bool(abs(whole - 2 * half) < SAME_MEAN * abs(whole))
        return False

    def _alike(self, z: Array, n: int = 1) -> NumericalDensities:
        """Rows that all have the same coordinates, for each of z, (B, p)."""
        arguments = self._density.arguments(z, np.empty((n, 0)))
        return NumericalDensities(self._density, arguments, (len(z), n))

    def _fault(self, z: Array) -> validity.Fault | None:
        values = (LINKS[s].mean(v).value for s, v in zip(self._scales, z, strict=True))
        return validity.find_fault(
            self._alike(z[None]), validity.in_words(self.params, values)
        )

    @np.errstate(all="ignore")
    def _rows(self, at: Point) -> NumericalDensities:
        coordinates = [at.nu, *(at.further[name] for name in self.parameters)]
        pairs = zip(coordinates, self._density.positive, strict=True)
        arguments = [np.exp(entry) if positive else entry for entry, positive in pairs]
        return NumericalDensities(self._density, arguments, at.nu.shape)

    def log_density(self, y: Array, at: Point) -> Array:
        return self._rows(at).log_density(y)

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        return self._rows(at).derivatives(y)

    def moments(self, at: Point, a: float) -> Moments:
        return self._rows(at).moments(a)

    def response_mean(self, at: Point) -> Array:
        return self._rows(at).mean()

    def response_variance(self, at: Point) -> Array:
        return self._rows(at).variance()

    def possible(self, at: Point) -> Array:
        return self._rows(at).possible()

    def tails(self, y: Array, at: Point) -> tuple[Array, Array]:
        return self._rows(at).tails(y)

    def quantile(self, probability: Any, at: Point) -> Array:
        return self._rows(at).quantile(probability)

    def mode(self, at: Point) -> Array:
        return self._rows(at).peak()

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        return self._rows(at).sample(rng)

    def on_guard_scale(self) -> Self:
        family = super().on_guard_scale()
        family._density = self._density.on_guard_scale()
        return family

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        if self._kink:
            raise ValueError(self._kink)
        rows = self._alike(validity.trial_values(len(self.params)), len(y))
        validity.check_responses(rows, y, name, labels)

    def pole(self, at: Point) -> Array:
        return 1 / (1 - validity.pole_order(self._rows(at)))  # a gamma's with that pole

    def check_tilt(self, phi: float, tau: float) -> None:
        if (1 + 2 * tau) * (order := 1 - 1 / phi) > validity.STEEPEST_POLE:
            raise validity.divergence(tau, max(validity.STEEPEST_POLE / order - 1, 0) / 2)

    def caveats(self, phi: float, tau: float) -> list[str]:
        return [validity.unbounded_influence("an end")] if phi > 1 and tau else []

    def start_mean(self, y: Array, trials: Any) -> Array:
        pooled = pooled_fit(self._density, y)
        nu = row_guesses(self._density, y, pooled, self.scale)
        return LINKS[self.scale].mean(nu).value

    def start_further(
        self, y: Array, nu: Array, spread: Array, shares: Array, tau: float
    ) -> dict[str, Array]:
        found = further_starts(self._density, y[:, 0], nu, shares, tau)
        names = [SHIFT, *self.parameters]
        return {name: found[..., j, None] for j, name in enumerate(names)}
