# Generated from nbs/internals/plots.ipynb. Edit the notebook.
"""Diagnostic and planning plots; each takes and returns Matplotlib axes."""

__all__ = ["weights", "residuals", "diagnostics", "means", "tau_path", "influence", "power"]

from itertools import cycle, product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from .base.checks import Array, as_floats, check_choice
from .base.distances import remoteness
from .inference.wald import WaldTest
from .results.effects import Rows
from .results.fit import Fit, state_of
from .results.prediction import REJECTED, rejected


def _axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        _, ax = plt.subplots()
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    return ax


_CROSSES = 500  # that the names avoid; among more there is no clear spot anyway
_LETTER = np.array([6.0, 10.0])  # the width and height of a label's letter, in points
_SPOTS = sorted(product(range(-48, 49, 6), range(-50, 51, 10)), key=lambda s: np.hypot(*s))


def _mark(ax: Axes, fit: Fit, x: Array, y: Array, marked: Array, most: int) -> None:
    """Plot the rows, and name the first `most` of those at the positions `marked`.

    Each name takes the nearest spot that is clear of the crosses and the other names.
    """
    plain, labels = np.delete(np.arange(len(x)), marked), state_of(fit).labels
    ax.plot(x[plain], y[plain], "o", color="C0")
    ax.plot(x[marked], y[marked], "X", color="C1", markersize=6)
    ax.autoscale_view()
    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    points = np.column_stack([x, y])[marked[: max(most, _CROSSES)]]
    places = (ax.transScale + ax.transLimits).transform(points) * size
    taken, halves = places, np.full(places.shape, 3.0)
    for row, point, place in zip(marked[:most], points, places, strict=False):
        name = str(row if labels is None else labels[row])
        spots, half = place + _SPOTS, _LETTER * [len(name), 1] / 2
        clashes = (abs(spots[:, None] - taken) < halves + half).all(axis=2).any(axis=1)
        best = np.argmin(clashes | ((spots < half) | (spots > size - half)).any(axis=1))
        taken, halves = np.vstack([taken, spots[best]]), np.vstack([halves, half])
        line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "shrinkA": 0}
        ax.annotate(
            name,
            point,
            _SPOTS[best],
            textcoords="offset points",
            arrowprops=line if np.hypot(*_SPOTS[best]) > 1.5 * _LETTER[1] else None,
            ha="center",
            va="center",
            fontsize="small",
            parse_math=False,
        )


def _lightest(fit: Fit) -> Array:
    """The positions of the rows with a weight below 0.1, the lightest first."""
    weights = np.asarray(fit.robustness_weights)
    return np.argsort(weights, kind="stable")[: np.count_nonzero(weights < 0.1)]


def _residual_scale(ax: Axes, values: Array, kind: str) -> None:
    ax.axhline(0, color="grey", linewidth=0.8)
    for bound in (-REJECTED, REJECTED) if kind == "quantile" else ():
        ax.axhline(bound, color="grey", linewidth=0.8, linestyle=":")
    usual = 1.0 if kind != "response" else float(np.median(abs(values))) or 1.0
    if abs(values).max() > 30 * usual:
        ax.set_yscale("symlog", linthresh=10 * usual)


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
    ax.set_ylim(-0.05, 1.05)
    _mark(ax, fit, np.arange(len(values)), values, _lightest(fit), label)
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
    _residual_scale(ax, values, kind)
    _mark(ax, fit, np.asarray(fit.fittedvalues), values, _lightest(fit), label)
    return ax


def diagnostics(fit: Fit, axes: Any = None, *, label: int = 12) -> Any:
    """Plot quantile residuals against fitted values, normal quantiles and robust distance.

    Rejected rows are crosses. Up to `label` of the worst are named. Counts take a seeded
    random point within their probability. A distance above 1 is outside the bulk of the
    covariates; if none is continuous, the last panel is in row order. It takes and
    returns three axes.

    Examples
    --------
    >>> fit = dw.glm("Y ~ X1 + X2 + X3", dw.datasets.load("hbk"), guard=True)
    >>> dw.plots.diagnostics(fit)[2].get_xlabel()
    'robust distance'
    """
    state = state_of(fit)
    values = np.asarray(fit.residuals("quantile", rng=0))
    if axes is None:
        _, axes = plt.subplots(1, 3, figsize=(8.4, 3.2), sharey=True, layout="constrained")
    if np.size(axes) != 3:
        raise ValueError("axes must be three axes, as from plt.subplots(1, 3).")
    left, middle, right = axes = np.ravel(axes)
    marked = np.flatnonzero(rejected(state))
    marked = marked[np.argsort(-abs(values[marked]), kind="stable")]

    counts = state.model.freq_weights
    counts = np.ones(len(values)) if counts is None else np.asarray(counts)
    order, scores = np.argsort(values), np.empty(len(values))
    scores[order] = special.ndtri(
        (counts[order].cumsum() - counts[order] / 2) / counts.sum()
    )
    middle.plot(
        *[special.ndtri(np.array([0.5, counts.sum() - 0.5]) / counts.sum())] * 2,
        "k-",
        linewidth=0.8,
    )

    table = state.model.covariate_table()
    where = None if table is None else remoteness(table, state.model.weights(0))
    panels = {f"fitted {state.source.response}": np.asarray(state.fitted)}
    panels["normal quantile"] = scores
    if where is None:
        panels["position of row"] = np.arange(len(values))
    else:
        panels["robust distance"] = np.sqrt(where.ratio)
        right.axvline(1, color="grey", linewidth=0.8, linestyle=":")
    for ax, (name, x) in zip(axes, panels.items(), strict=True):
        ax.set_ymargin(0.12)  # room for the names
        _residual_scale(
            _axes(ax, name, "quantile residual" * (ax is left)), values, "quantile"
        )
        _mark(ax, fit, x, values, marked, label)
    return axes


_CURVE_POINTS = 30


def means(
    fit: Fit,
    term: str,
    ax: Axes | None = None,
    *,
    by: Any = None,
    at: Any = None,
    alpha: float = 0.05,
    method: str | None = None,
) -> Axes:
    """Plot the adjusted mean against a variable, with its pointwise confidence band.

    The arguments are those of `Fit.means`. A number runs over its range in the rows that
    are averaged, unless `at` lists its values. Each group in `by`, and each value that `at`
    lists for another variable, has a curve of its own.

    Examples
    --------
    >>> fit = dw.glm("Calls ~ Year", dw.datasets.load("telef"))
    >>> dw.plots.means(fit, "Year").get_ylabel()
    'adjusted mean of Calls'
    """
    data = Rows(state_of(fit))
    name, at = data.name(term), data.settings(at)
    if curve := data.covariates.levels(data.frame, name) is None:
        seen = data.frame[name][data.counts > 0]
        at.setdefault(name, np.linspace(seen.min(), seen.max(), _CURVE_POINTS))
    table = fit.means(term, by, at, alpha=alpha, method=method)
    ax = _axes(ax, name, f"adjusted mean of {data.fit.source.response}")
    others = table.index.names[:-1]
    parts = table.groupby(others, sort=False) if others else [((), table)]
    for j, (key, part) in enumerate(parts):
        x, mean = part.index.get_level_values(-1), part["estimate"]
        band = np.array([part.get(end, mean) for end in ("lower", "upper")])
        words = ", ".join(f"{n} = {v}" for n, v in zip(others, key, strict=True))
        if curve:
            (line,) = ax.plot(x, mean, label=words)
            ax.fill_between(x, *band, color=line.get_color(), alpha=0.2, linewidth=0)
        else:
            places = np.arange(len(x)) + 0.5 * ((j + 0.5) / len(parts) - 0.5)
            ax.errorbar(places, mean, abs(band - mean.to_numpy()), fmt="o", label=words)
            ax.set_xticks(range(len(x)), map(str, x), parse_math=False)
    for text in ax.legend().get_texts() if others else ():
        text.set_parse_math(False)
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
        ax, taus = _axes(ax, "τ", name), path.pvalues.index
        (line,) = ax.plot(path.params[name], "o-")
        band = np.reshape([path.fits[tau].conf_int().loc[name] for tau in taus], (-1, 2))
        ax.fill_between(taus, *band.T, color=line.get_color(), alpha=0.2, linewidth=0)
    return ax


def _curves(ax: Axes, tests: Any, x: Any, curve: Any) -> Axes:
    tests = [tests] if isinstance(tests, WaldTest) else tests
    robust = cycle(["C0", "C2", "C3", "C4"])  # C1 is kept for the classical test
    for test, dashes in zip(tests, cycle(["-", "--", "-.", ":"])):
        colour = next(robust) if test.tau else "C1"
        ax.plot(x, curve(test), color=colour, linestyle=dashes, label=f"τ = {test.tau:g}")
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
