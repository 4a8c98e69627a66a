# Generated from nbs/internals/inference/wald.ipynb. Edit the notebook.
"""`WaldTest`: a model, a hypothesis, τ and a level, with no data."""

__all__ = ["NULL_TOLERANCE", "SURE", "OVERSTATEMENT", "warn_of_clusters", "WaldTest"]

from typing import Any

import numpy as np
from scipy import special

from dpdwald.inference.power import (
    noncentral_power,
    noncentral_size,
    normal_power,
    normal_size,
)

from ..base.checks import Array, as_floats, check_choice, check_probability, check_tau
from ..base.errors import DPDWarning, warn
from ..core.protocol import BaseModel
from . import influence
from .calibration import f_reference, is_liberal
from .local_view import LocalView

NULL_TOLERANCE = 1e-8  # of the statistic over n: more than this is not rounding error


def _directions(d: Any, name: str, length: int) -> Array:
    d = np.atleast_1d(as_floats(d, name))
    if d.shape[-1] != length or not np.isfinite(d).all():
        each = "restriction" if name == "d_star" else "entry of theta, dispersion included"
        raise ValueError(
            f"{name} must hold {length} finite numbers, one for each {each}; got {d}."
        )
    return d


def warn_of_clusters(model: BaseModel) -> None:
    """Warn that a plan ignores the clusters of the fit that a model comes from."""
    if model.clustered:
        text = (
            "This model comes from a fit with clusters, but planning takes the rows to be "
            "independent, so it overstates the power and understates the sample size. "
            "Multiply the size by the design effect: the clustered variance of the "
            "estimate over its variance without clusters=."
        )
        warn(DPDWarning(text))


def _view(test: "WaldTest", theta: Any, name: str = "theta") -> LocalView:
    model = test.model.on_guard_scale() if test.model.guarded else test.model
    warn_of_clusters(model)
    return LocalView(model, test.hypothesis, theta, test.tau, name)


def _at_null(test: "WaldTest", theta0: Any) -> LocalView:
    view = _view(test, theta0, "theta0")
    if view.s > NULL_TOLERANCE:
        text = (
            f"theta0 does not satisfy the null hypothesis {view.null.text}, so the result "
            "is for a null moved to pass through theta0. For the power at an alternative, "
            "use power()."
        )
        warn(DPDWarning(text))
    return view


def _at_alternative(test: "WaldTest", theta: Any) -> LocalView:
    view = _view(test, theta)
    rounding = 1e-14 * abs(view.slopes[0]) @ abs(view.theta)
    if (abs(view.h) <= rounding).all():
        raise ValueError(
            f"theta satisfies the null hypothesis {view.null.text}, so the power stays "
            "at alpha for every n. Give a theta with the effect you want to detect."
        )
    return view


SURE = 1e4  # a noncentrality at which any test rejects, and SciPy's series is still quick
OVERSTATEMENT = 0.05  # of power; a plan is seldom meant more exactly than this


def _small_sample_doubt(view: LocalView, sizes: Any, alpha: float) -> tuple[float, str]:
    """The least of these sizes that cannot have the chi-square power, and why, if any."""
    n, df, k = np.unique(sizes), view.null.df, view.model.mean_rank(view.z)
    if n.size and n[-1] <= k:
        return n[-1], f"it takes more than {k} to fit the model"
    n = n[n > k]  # a curve may start from one row
    if f_reference(view.model, view.z).factor == 1:  # no dispersion is estimated
        return 0, ""
    delta = np.minimum(n * view.s, SURE)
    limit = noncentral_power(delta, df, alpha)
    exact = 1 - special.ncfdtr(df, n - k, delta, special.fdtri(df, n - k, 1 - alpha))
    for size, true, claimed in zip(n, exact, limit, strict=True):
        if claimed - true > OVERSTATEMENT:
            doubt = f"a test that keeps its level has {true:.0%} power, not {claimed:.0%}"
            return size, doubt
    return 0, ""


def _warn_of_size(n: float, doubt: str) -> None:
    if doubt:
        text = (
            f"{n:g} rows are too few for the chi-square approximation: {doubt}. Plan for "
            "more, and check the plan with dw.simulate(..., method='f') or 'bootstrap'."
        )
        warn(DPDWarning(text))


class WaldTest:
    """A Wald-type test as a procedure: its power and robustness, with no data.

    Parameters
    ----------
    model : Model
    hypothesis : str, matrix, Simple, Linear or Nonlinear
    tau : float, default 0.3
    alpha : float, default 0.05
        The significance level.

    Notes
    -----
    `theta0` is a point of the null and `d` a direction; both are as long as theta. For
    `t`, `index` and `per_row` see `Asymptotics.influence`.

    Examples
    --------
    Two groups that differ by half a standard deviation need 137 rows in all:

    >>> test = dw.WaldTest(dw.GLM([[1, 0], [1, 1]]), "x1 = 0", tau=0.3)
    >>> test.sample_size([0, 0.5, 1], power=0.8)
    137
    """

    def __init__(
        self, model: BaseModel, hypothesis: Any, tau: float = 0.3, alpha: float = 0.05
    ) -> None:
        if not isinstance(model, BaseModel):
            raise ValueError(
                "model must be a model such as dw.GLM(X) or fit.model, not "
                f"{type(model).__name__}."
            )
        self.model, self.hypothesis = model, hypothesis
        self.tau, self.alpha = check_tau(tau), check_probability(alpha, "alpha")

    def power(self, theta: Any, n: Any = None, method: str = "noncentral") -> Any:
        """The approximate power when `theta` is true.

        Parameters
        ----------
        theta : array_like
        n : array_like, optional
            Numbers of rows, as copies of the design. By default the design's own.
        method : {"noncentral", "normal"}
            The first is better near the null, and the second far from it.
        """
        check_choice(method, "method", ["noncentral", "normal"])
        n = as_floats(self.model.nobs if n is None else n, "n")
        if not (np.isfinite(n) & (n > 0)).all():
            raise ValueError(f"n must be a positive number of rows; got {n}.")
        if method == "normal":
            return normal_power(_at_alternative(self, theta), n, self.alpha)
        view = _view(self, theta)
        _warn_of_size(*_small_sample_doubt(view, n, self.alpha))
        return noncentral_power(n * view.s, view.null.df, self.alpha)

    def sample_size(
        self, theta: Any, power: float = 0.8, method: str = "noncentral"
    ) -> int:
        """The fewest rows, as copies of the design, that give this power at `theta`."""
        check_choice(method, "method", ["noncentral", "normal"])
        if check_probability(power, "power") <= self.alpha:
            raise ValueError(f"power must exceed alpha = {self.alpha}; got {power}.")
        view = _at_alternative(self, theta)
        n = (normal_size if method == "normal" else noncentral_size)(
            view, power, self.alpha
        )
        _, doubt = _small_sample_doubt(view, n, self.alpha)
        if not doubt and is_liberal(self.model, n, self.tau, view.null.df, "chi2"):
            doubt = "the test would reject a true null too often"
        _warn_of_size(n, doubt)
        return n

    def contiguous_power(self, theta0: Any, d: Any = None, *, d_star: Any = None) -> Any:
        """The limiting power against theta0 + d / sqrt(n), or h = d_star / sqrt(n).

        Give one of `d` and `d_star`. Leading axes of either give an array of powers.
        """
        if (d is None) == (d_star is None):
            raise ValueError("Give exactly one of d and d_star.")
        view = _at_null(self, theta0)
        if d is None:
            shift = view.standard(_directions(d_star, "d_star", view.null.df))
        else:
            shift = view.shift(_directions(d, "d", len(view.theta)))
        return noncentral_power(np.square(shift).sum(axis=-1), view.null.df, self.alpha)

    def second_order_influence(
        self, theta0: Any, t: Any, index: Any = None, *, per_row: bool | None = None
    ) -> Any:
        """The second derivative of the statistic over n, as rows are contaminated at t."""
        view = _at_null(self, theta0)
        return influence.second_order(view, view.law.influence(t, index, per_row=per_row))

    def power_influence(
        self, theta0: Any, d: Any, t: Any, index: Any = None, *, per_row: bool | None = None
    ) -> Any:
        """The derivative of the contiguous power in the amount of contamination at t."""
        view = _at_null(self, theta0)
        d = _directions(d, "d", len(view.theta))
        IF = view.law.influence(t, index, per_row=per_row)
        return influence.on_power(view, d, IF, self.alpha)

    def level_influence(
        self, theta0: Any, t: Any, index: Any = None, *, per_row: bool | None = None
    ) -> Any:
        """The derivative of the level, which is zero for every tau."""
        d = np.zeros(len(self.model.names))
        return self.power_influence(theta0, d, t, index, per_row=per_row)

    def contaminated_power(
        self,
        theta0: Any,
        d: Any,
        t: Any,
        epsilon: Any,
        index: Any = None,
        *,
        per_row: bool | None = None,
    ) -> Any:
        """The limiting power when a share epsilon / sqrt(n) of responses is at t.

        With d = 0 this is the level. `epsilon` broadcasts against the curve of `t`.
        """
        view, epsilon = _at_null(self, theta0), as_floats(epsilon, "epsilon")
        if not (np.isfinite(epsilon) & (epsilon >= 0)).all():
            raise ValueError(f"epsilon must be finite and not negative; got {epsilon}.")
        p = len(view.theta)
        d = _directions(np.zeros(p) if np.array_equal(d, 0) else d, "d", p)
        IF = view.law.influence(t, index, per_row=per_row)
        return influence.contaminated_power(view, d, IF, epsilon, self.alpha)
