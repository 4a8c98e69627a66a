# Generated from nbs/internals/analysis/two_sample.ipynb. Edit the notebook.
"""A Wald-type test that two independent fits share their coefficients."""

__all__ = ["Comparison", "compare"]

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dpdwald.results.testing import (
    check_bootstrap,
    errors_of,
    read_method,
    read_null,
    reference_for,
    reliability_notes,
    verdict,
)

from ..base.blocks import seeded_chunks
from ..base.checks import Array, as_floats, as_number, check_probability, listing
from ..base.errors import UndefinedError
from ..inference.bootstrap import Studentised, monte_carlo_pvalue, replicates
from ..inference.hypotheses import Linear
from ..inference.parser import match_name
from ..inference.power import noncentral_power
from ..inference.statistic import Reference, standardise
from ..results.fit import Fit, state_of
from ..results.outcome import Estimates, WaldResult
from ..results.state import State


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison(WaldResult):
    """The outcome of `compare`: a `WaldResult` with the differences and their power.

    Attributes
    ----------
    difference : Series
        The first fit's estimates minus the second's, to which `estimate`, `bse` and
        `conf_int` refer.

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


def _expand(fit: State, terms: list[str]) -> list[str]:
    """The parameters that these names or formula terms stand for."""
    names, chosen = fit.model.names, []
    for typed in terms:
        term = match_name(typed, [*fit.source.terms, *names]) or typed
        if term in fit.source.terms:
            chosen += [names[j] for j in fit.source.terms[term]]
        elif term in names:
            chosen.append(term)
        else:
            raise ValueError(
                f"{term!r} is not a term of both fits. One has {listing(names, 12)}."
            )
    return list(dict.fromkeys(chosen))


def _family(fit: State) -> str:
    return getattr(getattr(fit.model, "family", None), "name", "")


def _shared(a: State, b: State, terms: Any) -> list[str]:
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
        fit.names if wanted is None else _expand(fit, list(wanted)) for fit in (a, b)
    )
    if set(first) != set(second) or not first:
        raise ValueError(
            f"The fits must both have the coefficients to compare, but differ in "
            f"[{listing(sorted(set(first) ^ set(second)))}]. Name shared ones in terms=."
        )
    families = {_family(fit).removeprefix("zero_inflated_") for fit in (a, b)} - {""}
    for name in first:
        if len(families) > 1 and name.partition("~")[0] == "dispersion":
            raise ValueError(
                f"The dispersion means one thing in the {_family(a)} family and another in "
                f"the {_family(b)}. Use one family, or leave {name} out of terms=."
            )
        ours, theirs = (fit.source.coding.get(name, {}) for fit in (a, b))
        for variable, coding in ours.items():
            if theirs.get(variable, coding) != coding:
                raise ValueError(
                    f"{variable} is coded differently in the two fits ({coding}; and "
                    f"{theirs[variable]}), which changes the meaning of {name}. Give both "
                    "the same levels or constants, or leave it out of terms=."
                )
    return first


def _one_sided(fit: State, other: State, names: list[str]) -> list[str]:
    """What these coefficients depend on in this fit, and not in the other."""
    ours, theirs = (getattr(f.model, "offset", None) is not None for f in (fit, other))
    found = ["an offset or exposure"] * (ours and not theirs)
    for name in names if other.source.coding else ():
        keys = fit.source.coding.get(name, {}).keys() - other.source.coding[name].keys()
        # The entries for the response and the offset differ with a column's mere name.
        if keys := {key for key in keys if not key.startswith("The ")}:
            found.append(f"{listing(sorted(keys))} (for {name})")
    return found


def _unlike(a: State, b: State) -> list[str]:
    """A note, if the families differ and one's predictor does not give its mean."""
    ours, theirs = (getattr(fit.model, "family", None) for fit in (a, b))
    if not (ours and theirs) or ours.name == theirs.name:
        return []
    return [
        f"The {ours.name} and {theirs.name} families may give their coefficients different "
        "meanings, above all the intercept. Fit both samples with one family."
    ] * bool(ours.mean_link or theirs.mean_link)


def _welch(roots: list[Array], degrees: list[float]) -> Reference:
    r, whole = len(roots[0]), np.hstack(roots)[None]
    parts = (standardise(whole, root[None])[0] for root in roots)
    sizes = [np.trace(S) ** 2 + np.trace(S @ S) for S in (P @ P.T for P in parts)]
    noise = np.sum(np.divide(sizes, degrees))
    if not noise > 0:
        return Reference()
    eta = max(r * (r + 1) / noise, r)
    return Reference((eta - r + 1) / eta, eta - r + 1)


def _sample_terms(fit: State, L: Array, method: str) -> tuple[Array, float]:
    """One sample's root for L theta, and its degrees of freedom."""
    factor, degrees = (np.ravel(v)[0] for v in reference_for(fit, method, L[None]))
    if method == "satterthwaite":
        return L @ fit.inference(), degrees / factor
    return L @ fit.inference() / np.sqrt(factor), degrees


def _separately(
    fits: list[State], Ls: list[Array], methods: list[str], errors: Array
) -> Reference:
    """The reference of each difference alone, in units of these standard errors."""
    references = []
    for j, error in enumerate(errors):
        terms = map(_sample_terms, fits, [L[[j]] for L in Ls], methods)
        roots, degrees = map(list, zip(*terms, strict=True))
        factor, denominator = _welch(roots, degrees)
        references.append(
            (factor * (error / errors_of(np.hstack(roots))[0]) ** 2, denominator)
        )
    return Reference(*np.transpose(references))


class _Simulated(Studentised):
    """The law of each difference over its standard error, from draws already made."""

    def __init__(self, errors: Array, roots: Array) -> None:
        self.ratios = abs(errors) / np.linalg.norm(roots, axis=2)
        self.failed = int(np.isnan(self.ratios).any(axis=1).sum())


def _bootstrap(
    fits: list[State], Ls: list[Array], W: float, draws: Any, rng: Any
) -> tuple[dict[str, Any], Any]:
    """Each sample is simulated from its own fit, and the errors' difference is tested."""
    draws = min(check_bootstrap(fit, draws) for fit in fits)
    streams = seeded_chunks(1, 1, rng)[0][1].spawn(2)
    (error_a, root_a), (error_b, root_b) = (
        replicates(fit.believed()[0], fit.z, fit.rule, L, draws, stream)
        for fit, L, stream in zip(fits, Ls, streams, strict=True)
    )
    root = np.concatenate([root_a, root_b], axis=2)
    simulated = np.square(standardise(root, (error_a - error_b)[..., None])).sum(
        axis=(1, 2)
    )
    pvalue = monte_carlo_pvalue(simulated, W)
    return {
        "pvalue": pvalue,
        "draws": draws,
        "failed": int(np.isnan(simulated).sum()),
        "mc_error": float(np.sqrt(pvalue * (1 - pvalue) / draws)),
    }, partial(_Simulated, error_a - error_b, root)


def compare(
    fit_a: Fit,
    fit_b: Fit,
    terms: Any = None,
    method: str | None = None,
    *,
    draws: int = 999,
    rng: Any = None,
) -> Comparison:
    """Test that two regressions on independent samples share their coefficients.

    Parameters
    ----------
    fit_a, fit_b : Fit
        They may differ in size, tau and dispersion.
    terms : str or list of str, optional
        Names of coefficients or of formula terms, or "dispersion". By default, all the
        coefficients.
    method, draws, rng : optional
        The reference distribution, as in `Fit.wald_test`; by default each fit's own. The
        degrees of freedom of the two samples are combined as in Welch's test.

    Examples
    --------
    The first and second halves of Newcomb's readings agree:

    >>> time = dw.datasets.load("newcomb")
    >>> early, late = dw.glm("time ~ 1", time[:33]), dw.glm("time ~ 1", time[33:])
    >>> dw.compare(early, late).pvalue > 0.05
    True
    """
    if not (isinstance(fit_a, Fit) and isinstance(fit_b, Fit)):
        raise ValueError("compare takes two fits, as returned by dw.glm or model.fit.")
    a, b = fits = [state_of(fit_a), state_of(fit_b)]
    names, methods = _shared(a, b, terms), [read_method(fit, method) for fit in fits]
    Ls, notes = [], []
    for label, fit, own in zip(("first", "second"), fits, methods, strict=True):
        Ls.append(np.eye(len(fit.z))[[fit.model.names.index(name) for name in names]])
        read_null(fit, Linear(Ls[-1]))
        notes += [f"Warning from the {label} fit: {warning}" for warning in fit.warnings]
        notes += [
            f"In the {label} fit: {n}" for n in reliability_notes(fit, len(names), own)
        ]
        if alone := _one_sided(fit, b if fit is a else a, names):
            notes.append(
                f"The coefficients may not mean the same, since only those of the {label} "
                f"fit depend on {listing(alone)}. Unless that is meant, give both fits the "
                "same terms and units."
            )
    roots, degrees = map(list, zip(*map(_sample_terms, fits, Ls, methods), strict=True))
    if not a.model.lazy and not b.model.lazy and np.array_equal(a.y, b.y):
        notes.append(
            "The fits have the same responses. The test needs independent samples."
        )
    notes += _unlike(a, b)
    difference, root = Ls[0] @ a.theta - Ls[1] @ b.theta, np.hstack(roots)
    z = standardise(root[None], difference[None, :, None]).ravel()
    if np.isnan(z).any():
        raise UndefinedError(
            "The covariance of the differences is singular. Compare fewer terms."
        )
    outcome = verdict(z, _welch(roots, degrees), "two-sided")
    errors = errors_of(np.hstack([Ls[0] @ a.inference(), Ls[1] @ b.inference()]))
    if method == "bootstrap":
        calibrated, reference = _bootstrap(fits, Ls, float(z @ z), draws, rng)
        outcome |= calibrated
    else:
        reference = partial(Reference, *_separately(fits, Ls, methods, errors))
    return Comparison(
        **outcome,
        null=f"equal {listing(names, 8)} in two samples",
        method=max(methods),  # of two defaults, the one that allows for small samples
        converged=fit_a.converged and fit_b.converged,
        notes=tuple(notes),
        difference=pd.Series(difference, names, name="difference", copy=True),
        _tested=Estimates(names, difference, errors, reference),
        _root=root,
    )
