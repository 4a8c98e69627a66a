# Generated from nbs/internals/plots.ipynb. Edit the notebook.
"""Diagnostic and planning plots; each takes and returns Matplotlib axes."""

__all__ = ["weights", "residuals", "tau_path", "influence", "power"]

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from .base.checks import as_floats, check_choice
from .inference.wald import WaldTest
from .results.fit import Fit, state_of


def _axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        _, ax = plt.subplots()
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    return ax


def _mark(ax: Axes, fit: Fit, x: Any, y: Any, most: int) -> None:
    """Plot the rows, and name the lightest of those with a weight below 0.1."""
    weights, labels = np.asarray(fit.robustness_weights), state_of(fit).labels
    light = weights < 0.1
    ax.plot(x[~light], y[~light], "o", color="C0")
    ax.plot(x[light], y[light], "X", color="C1", markersize=6)
    for row in np.argsort(weights, kind="stable")[: min(most, light.sum())]:
        name = str(row if labels is None else labels[row])
        ax.annotate(
            name,
            (x[row], y[row]),
            (0, 5),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            parse_math=False,
        )


def weights(fit: Fit, ax: Axes | None = None, *, label: int = 6) -> Axes:
    """Plot the robustness weights in row order, naming up to `label` of the lowest.

    Examples
    --------
    >>> dw.plots.weights(dw.glm("Calls ~ Year", dw.datasets.load("telef"))).get_ylabel()
    'robustness weight'
    """
    ax, values = (
        _axes(ax, "position of row", "robustness weight"),
        np.asarray(fit.robustness_weights),
    )
    _mark(ax, fit, np.arange(len(values)), values, label)
    ax.set_ylim(-0.05, 1.05)
    return ax


def residuals(
    fit: Fit, ax: Axes | None = None, *, kind: str = "quantile", label: int = 6
) -> Axes:
    """Plot residuals against fitted values, naming up to `label` of the lightest rows.

    For quantile residuals, dotted lines enclose the central 99.9%.

    Examples
    --------
    >>> dw.plots.residuals(dw.glm("Calls ~ Year", dw.datasets.load("telef"))).get_ylabel()
    'quantile residual'
    """
    values = np.asarray(fit.residuals(kind))
    ax = _axes(ax, f"fitted {state_of(fit).source.response}", f"{kind} residual")
    _mark(ax, fit, np.asarray(fit.fittedvalues), values, label)
    ax.axhline(0, color="grey", linewidth=0.8)
    if kind == "quantile":
        for bound in special.ndtri([0.0005, 0.9995]):
            ax.axhline(bound, color="grey", linewidth=0.8, linestyle=":")
    usual = 1.0 if kind != "response" else float(np.median(abs(values))) or 1.0
    if abs(values).max() > 30 * usual:
        ax.set_yscale("symlog", linthresh=10 * usual)
    return ax


def tau_path(
    path: Any, term: str | None = None, ax: Axes | None = None, *, show: str = "params"
) -> Axes:
    """Plot a path from `dpdwald.tau_path`.

    Parameters
    ----------
    path : TauPath
    term : str, optional
        A coefficient; by default the last.
    ax : Axes, optional
    show : {"params", "pvalues", "weights"}
        The estimate with its 95% band; its p-value, or that of the path's hypothesis if
        no term is named; or every row's weight.

    Examples
    --------
    >>> path = dw.tau_path(dw.glm("Calls ~ Year", dw.datasets.load("telef")), [0, 0.3])
    >>> dw.plots.tau_path(path).get_ylabel()
    'Year'
    """
    check_choice(show, "show", ["params", "pvalues", "weights"])
    name = check_choice(
        path.params.columns[-1] if term is None else term, "term", path.params.columns
    )
    if show == "weights":
        ax = _axes(ax, "τ", "robustness weight")
        ax.plot(
            path.params.index, path.weights.to_numpy(), color="C0", alpha=0.4, linewidth=1
        )
    elif show == "pvalues":
        joint = term is None and "p_value" in path.tests
        ax = _axes(ax, "τ", "p-value" if joint else f"p-value of {name}")
        pvalues = path.tests["p_value"] if joint else path.pvalues[name]
        ax.semilogy(pvalues.clip(lower=1e-300), "o-")
        ax.axhline(0.05, color="grey", linewidth=0.8, linestyle=":")
    else:
        ax, half = _axes(ax, "τ", name), special.ndtri(0.975) * path.bse[name]
        (line,) = ax.plot(path.params[name], "o-")
        centre = path.params[name].loc[half.index]
        ax.fill_between(
            half.index,
            centre - half,
            centre + half,
            color=line.get_color(),
            alpha=0.2,
            linewidth=0,
        )
    return ax


def _curves(ax: Axes, tests: Any, x: Any, curve: Any) -> Axes:
    tests = [tests] if isinstance(tests, WaldTest) else tests
    for test, dashes in zip(tests, cycle(["-", "--", "-.", ":"])):
        ax.plot(x, curve(test), linestyle=dashes, label=f"τ = {test.tau:g}")
    ax.legend()
    return ax


def influence(
    tests: Any,
    theta0: Any,
    t: Any,
    ax: Axes | None = None,
    *,
    d: Any = None,
    index: Any = None,
) -> Axes:
    """Plot the second-order influence of one or more tests, or with `d` the power's.

    The arguments are those of `WaldTest.second_order_influence` and `power_influence`.

    Examples
    --------
    >>> tests = [dw.WaldTest(dw.GLM(np.ones((9, 1))), "x0 = 0", tau) for tau in (0, 0.5)]
    >>> len(dw.plots.influence(tests, [0, 1], np.linspace(-5, 5)).lines)
    2
    """

    def curve(test: WaldTest) -> Any:
        if d is None:
            return test.second_order_influence(theta0, t, index, per_row=False)
        return test.power_influence(theta0, d, t, index, per_row=False)

    name = "second-order influence" if d is None else "power influence"
    return _curves(_axes(ax, "contamination point t", name), tests, t, curve)


def power(
    tests: Any, theta: Any, n: Any, ax: Axes | None = None, *, method: str = "noncentral"
) -> Axes:
    """Plot the power of one or more tests at `theta` against the numbers of rows `n`.

    Examples
    --------
    >>> test = dw.WaldTest(dw.GLM([[1, 0], [1, 1]]), "x1 = 0")
    >>> dw.plots.power(test, [0, 0.5, 1], range(10, 300, 10)).get_ylabel()
    'power'
    """
    ax, n = _axes(ax, "rows", "power"), as_floats(n, "n")
    ax.set_ylim(0, 1.02)
    return _curves(ax, tests, n, lambda test: test.power(theta, n, method))
