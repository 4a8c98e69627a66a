# Generated from nbs/theory/two_sample.ipynb. Edit the notebook.
"""A Wald-type test that two independent fits share their coefficients."""

__all__ = ["Comparison", "compare"]

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array, as_floats, as_number, check_probability, listing
from ..base.errors import UndefinedError
from ..inference.hypotheses import Linear
from ..inference.parser import match_name
from ..inference.power import noncentral_power
from ..inference.statistic import small_sample_note, standardise
from ..results.fit import Fit
from ..results.testing import WaldResult, read_null, reliability_notes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison(WaldResult):
    """The outcome of `compare`: a `WaldResult` with the differences and their power.

    Attributes
    ----------
    difference : Series
        The first fit's estimates minus the second's.

    Examples
    --------
    >>> time = dw.datasets.load("newcomb")
    >>> result = dw.compare(dw.glm("time ~ 1", time[:33]), dw.glm("time ~ 1", time[33:]))
    >>> print(result.power([0.0]).round(2), result.power([5.0]) > 0.9)
    0.05 True
    """

    difference: pd.Series
    _root: Array = field(repr=False)

    def power(self, difference: Any, alpha: float = 0.05, growth: float = 1.0) -> Any:
        """The power at a true difference, with both samples `growth` times as large."""
        difference = np.atleast_1d(as_floats(difference, "difference"))
        if difference.shape[-1] != self.df or not np.isfinite(difference).all():
            names = listing(self.difference.index)
            raise ValueError(f"difference must hold one finite number for each of {names}.")
        if as_number(growth, "growth") <= 0:
            raise ValueError(f"growth must be positive; got {growth}.")
        shift = standardise(self._root[None], difference.reshape(-1, self.df).T[None])[0]
        delta = growth * np.square(shift).sum(axis=0).reshape(difference.shape[:-1])
        return noncentral_power(delta, self.df, check_probability(alpha, "alpha"))


def _expand(fit: Fit, terms: list[str]) -> list[str]:
    """The parameters that these names or formula terms stand for."""
    names, chosen = fit.model.names, []
    for typed in terms:
        term = match_name(typed, [*fit._source.terms, *names]) or typed
        if term in fit._source.terms:
            chosen += [names[j] for j in fit._source.terms[term]]
        elif term in names:
            chosen.append(term)
        else:
            raise ValueError(
                f"{term!r} is not a term of both fits. One has {listing(names, 12)}."
            )
    return list(dict.fromkeys(chosen))


def _shared(a: Fit, b: Fit, terms: Any) -> list[str]:
    if not (isinstance(a, Fit) and isinstance(b, Fit)):
        raise ValueError("compare takes two fits, as returned by dw.glm or model.fit.")
    if a is b:
        raise ValueError(
            "The two fits are one and the same. They must be of independent samples."
        )
    links = [getattr(getattr(fit.model, "link", None), "name", None) for fit in (a, b)]
    if links[0] != links[1]:
        raise ValueError(
            f"Coefficients of a {a.model.describe()} and of a {b.model.describe()} are "
            "on different scales. Use one link."
        )
    wanted = [terms] if isinstance(terms, str) else terms
    first, second = (
        fit._names if wanted is None else _expand(fit, list(wanted)) for fit in (a, b)
    )
    if set(first) != set(second) or not first:
        raise ValueError(
            f"The fits must both have the coefficients to compare, but differ in "
            f"[{listing(sorted(set(first) ^ set(second)))}]. Name shared ones in terms=."
        )
    for name in first:
        ours, theirs = (fit._source.coding.get(name, {}) for fit in (a, b))
        for variable, coding in ours.items():
            if theirs.get(variable, coding) != coding:
                raise ValueError(
                    f"{variable} is coded differently in the two fits ({coding}; and "
                    f"{theirs[variable]}), which changes the meaning of {name}. Give both "
                    "the same levels or constants, or leave it out of terms=."
                )
    return first


def compare(fit_a: Fit, fit_b: Fit, terms: Any = None) -> Comparison:
    """Test that two regressions on independent samples share their coefficients.

    Parameters
    ----------
    fit_a, fit_b : Fit
        They may differ in size, tau and dispersion.
    terms : str or list of str, optional
        Names of coefficients or of formula terms, or "dispersion". By default, all the
        coefficients.

    Examples
    --------
    The first and second halves of Newcomb's readings agree:

    >>> time = dw.datasets.load("newcomb")
    >>> early, late = dw.glm("time ~ 1", time[:33]), dw.glm("time ~ 1", time[33:])
    >>> dw.compare(early, late).pvalue > 0.05
    True
    """
    names = _shared(fit_a, fit_b, terms)
    estimates, roots, notes = [], [], []
    for label, fit in (("first", fit_a), ("second", fit_b)):
        rows = [fit.model.names.index(name) for name in names]
        read_null(fit, Linear(np.eye(len(fit.theta))[rows]))
        estimates.append(fit.theta[rows])
        roots.append(fit._inference()[rows])
        notes += [f"Warning from the {label} fit: {warning}" for warning in fit.warnings]
        notes += [
            f"In the {label} fit: {n}" for n in reliability_notes(fit, 1, "bootstrap")
        ]
        if small_sample_note(fit.model, fit.tau, len(names), "chi2"):
            notes.append(
                f"The {label} sample is small for its tau: the p-value is unreliable, "
                "and probably too small."
            )
    if not fit_a.model.lazy and not fit_b.model.lazy and np.array_equal(fit_a._y, fit_b._y):
        notes.append(
            "The fits have the same responses. The test needs independent samples."
        )
    difference, root = estimates[0] - estimates[1], np.hstack(roots)
    z = standardise(root[None], difference[None, :, None]).ravel()
    if np.isnan(z).any():
        raise UndefinedError(
            "The covariance of the differences is singular. Compare fewer terms."
        )
    return Comparison(
        statistic=float(z @ z),
        df=len(names),
        pvalue=float(special.chdtrc(len(names), z @ z)),
        null=f"equal {listing(names, 8)} in two samples",
        z=float(z[0]) if len(names) == 1 else None,
        converged=fit_a.converged and fit_b.converged,
        notes=tuple(notes),
        difference=pd.Series(difference, names, name="difference"),
        _root=root,
    )
