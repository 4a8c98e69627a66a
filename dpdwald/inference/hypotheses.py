# Generated from nbs/internals/inference/hypotheses.ipynb. Edit the notebook.
"""Simple, linear and nonlinear nulls, all as restrictions h(θ) = 0."""

__all__ = ["Null", "linear_null", "Linear", "Simple", "Nonlinear", "bind"]

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, as_floats, listing
from ..base.linalg import aliased_columns, triangle_of
from ..core.chart import Chart
from .parser import parse


@dataclass(frozen=True)
class Null:
    """r independent restrictions on a batch of parameter values, (B, p)."""

    text: str
    df: int
    values: Callable[[Array], Array]  # h, (B, r)
    slopes: Callable[[Array], Array]  # its Jacobian, transposed: (B, r, p)
    theta0: Array | None = None  # for a simple null
    notes: tuple[str, ...] = ()


def _affine(L: Array, l0: Array, theta: Array) -> Array:
    return theta @ L.T - l0


def _repeated(L: Array, theta: Array) -> Array:
    return np.broadcast_to(L, (len(theta), *L.shape))


def _spell(L: Array, l0: Array, names: Sequence[str]) -> str:
    equations = []
    for row, constant in zip(L, l0, strict=True):
        terms = [
            ("- " if row[j] < 0 else "+ ")
            + f"{abs(row[j]):g} * " * int(abs(row[j]) != 1)
            + names[j]
            for j in np.flatnonzero(row).tolist()
        ]
        equations.append(f"{' '.join(terms).removeprefix('+ ') or 0} = {constant:.10g}")
    return listing(equations, 8)


def linear_null(L: Array, l0: Array, names: Sequence[str]) -> Null:
    """The null L theta = l0, without its redundant rows."""
    size = abs(L).max(axis=0)
    redundant = {}
    if len(L) > 1 or not L.any():
        redundant = aliased_columns(triangle_of((L / np.where(size > 0, size, 1)).T))
    for vector in redundant.values():
        if abs(vector @ l0) > 1e-9 * abs(vector) @ abs(l0):
            rows = vector != 0
            raise ValueError(
                f"The restrictions are contradictory: no parameter value has "
                f"{_spell(L[rows], l0[rows], names)}. Remove or correct one of them."
            )
    keep = np.array([i not in redundant for i in range(len(L))])
    if not keep.any():
        raise ValueError(
            "The hypothesis restricts nothing. Give it a non-zero coefficient."
        )
    notes = [f"Redundant, so not counted: {_spell(L[~keep], l0[~keep], names)}."] * bool(
        redundant
    )
    L, l0 = L[keep], l0[keep]
    text = _spell(L, l0, names)
    return Null(
        text, len(L), partial(_affine, L, l0), partial(_repeated, L), None, tuple(notes)
    )


class Linear:
    """The null hypothesis L beta = l0.

    Parameters
    ----------
    L : array_like or DataFrame
        One row for each restriction, and one column for each coefficient or for each
        entry of theta. The columns of a frame are matched by name.
    l0 : array_like, default 0

    Examples
    --------
    Do air flow and water temperature have the same effect? The data do not say otherwise:

    >>> data = dw.datasets.load("stackloss")
    >>> fit = dw.glm("`stack.loss` ~ `Air.Flow` + `Water.Temp`", data, tau=0.1)
    >>> fit.wald_test(dw.Linear([[0, 1, -1]])).pvalue > 0.05
    True
    """

    def __init__(self, L: Any, l0: Any = 0) -> None:
        self._columns = None
        if isinstance(L, pd.DataFrame) and all(isinstance(c, str) for c in L.columns):
            self._columns = list(L.columns)
        self.L, l0 = np.atleast_2d(as_floats(L, "L")), as_floats(l0, "l0").ravel()
        if self.L.ndim != 2 or not self.L.size or len(l0) not in (1, len(self.L)):
            raise ValueError(
                f"L must be a matrix, and l0 a number or one for each row of L; got shapes "
                f"{self.L.shape} and {l0.shape}."
            )
        if not (np.isfinite(self.L).all() and np.isfinite(l0).all()):
            raise ValueError(
                "L and l0 must be finite. Replace their missing or infinite entries."
            )
        self.l0 = l0 + np.zeros(len(self.L))

    def _bind(self, chart: Chart, ncoef: int, theta: Array, scale: Array) -> Null:
        names, given = chart.names, self.L.shape[1]
        L = np.zeros((len(self.L), len(names)))
        if self._columns is not None:
            if unknown := [name for name in self._columns if name not in names]:
                raise ValueError(
                    f"L has columns {listing(unknown)}, not among {listing(names)}."
                )
            L[:, [names.index(name) for name in self._columns]] = self.L
        elif given in (ncoef, len(names)):
            L[:, :given] = self.L
        else:
            raise ValueError(
                f"L has {given} columns. Give one for each of {listing(names[:ncoef], 12)}."
            )
        return linear_null(L, self.l0, names)


class Simple:
    """The null hypothesis that theta, dispersion included, equals `theta0`.

    The test uses the covariance at `theta0`. To leave the dispersion free, use `Linear`.

    Examples
    --------
    Newcomb's readings are not normal with mean 33 and variance 25:

    >>> fit = dw.glm("time ~ 1", dw.datasets.load("newcomb"))
    >>> result = fit.wald_test(dw.Simple([33, 25]))
    >>> result.df, result.pvalue < 1e-6
    (2, True)
    """

    def __init__(self, theta0: Any) -> None:
        self.theta0 = (
            theta0.copy() if isinstance(theta0, pd.Series) else as_floats(theta0, "theta0")
        )

    def _bind(self, chart: Chart, ncoef: int, theta: Array, scale: Array) -> Null:
        theta0, eye = chart.check(self.theta0, "theta0"), np.eye(len(theta))
        text = _spell(eye, theta0, chart.names)
        return Null(
            text, len(eye), partial(_affine, eye, theta0), partial(_repeated, eye), theta0
        )


def _evaluate(h: Callable[[Array], Any], theta: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.array([as_floats(h(point.copy()), "h(theta)").ravel() for point in theta])


def _differences(h: Callable[[Array], Any], scale: Array, theta: Array) -> Array:
    size = np.where(abs(theta) > 1e-4 * scale, np.minimum(abs(theta), scale), scale)
    steps = np.maximum(1e-3 * size, 1e-7 * abs(theta))
    columns = []
    for axis, step in zip(np.eye(theta.shape[1]), steps.T[..., None], strict=True):
        a, b, c, d = (_evaluate(h, theta + i * step * axis) for i in (-2, -1, 1, 2))
        columns.append((8 * (c - b) - (d - a)) / (12 * step))
    return np.stack(columns, axis=2)


def _supplied(jacobian: Callable[[Array], Any], transposed: bool, theta: Array) -> Array:
    flat, (B, p) = _evaluate(jacobian, theta), theta.shape
    return (
        flat.reshape(B, p, -1).transpose(0, 2, 1) if transposed else flat.reshape(B, -1, p)
    )


class Nonlinear:
    """The null hypothesis h(theta) = 0.

    Parameters
    ----------
    h : callable
        Takes the whole of theta, as an array, and returns a number or a vector of r.
    jacobian : callable, optional
        Returns the derivatives of h, r by p or p by r. By default they are numerical.

    Examples
    --------
    Is the log dose at which half the carrots are damaged 1.5? It is lower:

    >>> data = dw.datasets.load("carrots")
    >>> fit = dw.glm("success ~ logdose", data, family="binomial", trials="total")
    >>> half = dw.Nonlinear(lambda theta: -theta[0] / theta[1] - 1.5)
    >>> fit.wald_test(half, alternative="less").pvalue < 0.05
    True
    """

    def __init__(
        self, h: Callable[[Array], Any], jacobian: Callable[[Array], Any] | None = None
    ) -> None:
        if not callable(h) or not (jacobian is None or callable(jacobian)):
            raise ValueError(
                "h and jacobian must be functions of theta; text is never evaluated."
            )
        self.h, self.jacobian = h, jacobian

    def _bind(self, chart: Chart, ncoef: int, theta: Array, scale: Array) -> Null:
        slopes = partial(_differences, self.h, scale)
        with np.errstate(all="ignore"):
            here, numerical = _evaluate(self.h, theta[None]), slopes(theta[None])[0] * scale
        if not (here.size and np.isfinite(here).all() and np.isfinite(numerical).all()):
            raise ValueError(
                f"h is not finite at and around theta = {theta}. Rewrite it so that it is."
            )
        length = np.linalg.norm(numerical, axis=1, keepdims=True)
        if not length.all() or np.linalg.matrix_rank(numerical / length, 1e-7) < here.size:
            raise ValueError(
                f"The Jacobian of h has rank below {here.size} at theta = {theta}: a "
                "restriction is redundant, contradictory or flat there. Remove or "
                "rewrite it."
            )
        if self.jacobian is not None:
            slopes = self._checked(self.jacobian, theta[None], numerical, scale)
        name = getattr(self.h, "__name__", "h").replace("<lambda>", "h")
        return Null(f"{name}(theta) = 0", here.size, partial(_evaluate, self.h), slopes)

    @staticmethod
    def _checked(
        jacobian: Any, theta: Array, numerical: Array, scale: Array
    ) -> partial[Array]:
        if _evaluate(jacobian, theta).size == numerical.size:
            for transposed in (False, True):
                slopes = partial(_supplied, jacobian, transposed)
                error = abs(slopes(theta)[0] * scale - numerical).max(axis=1)
                if (error <= 1e-4 * abs(numerical).max(axis=1)).all():
                    return slopes
        raise ValueError(
            f"jacobian does not match the derivatives of h, which are about "
            f"{(numerical / scale).tolist()}. Correct it, or leave it out."
        )


def bind(hypothesis: Any, chart: Chart, ncoef: int, theta: Array, scale: Array) -> Null:
    """Read a hypothesis about a model, near `theta` with standard errors `scale`."""
    if isinstance(hypothesis, list | tuple) and all(isinstance(h, str) for h in hypothesis):
        hypothesis = ", ".join(hypothesis)
    if isinstance(hypothesis, str):
        return linear_null(*parse(hypothesis, chart.names), chart.names)
    if isinstance(hypothesis, list | tuple | np.ndarray | pd.DataFrame):
        hypothesis = Linear(hypothesis)
    if not isinstance(hypothesis, Simple | Linear | Nonlinear):
        raise ValueError(
            "A hypothesis is a string such as 'x = 0', a matrix, or dw.Simple, dw.Linear "
            f"or dw.Nonlinear; got {type(hypothesis).__name__}."
        )
    return hypothesis._bind(chart, ncoef, theta, scale)
