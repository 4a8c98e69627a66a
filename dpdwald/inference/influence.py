# Generated from nbs/theory/influence.ipynb. Edit the notebook.
"""How contamination moves the statistic, the level and the power."""

__all__ = ["WaldTest"]

from typing import Any

import numpy as np

from ..base.checks import as_floats
from .power import PowerAnalysis, k_star, noncentral_power


class WaldTest(PowerAnalysis):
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

    def second_order_influence(
        self, theta0: Any, t: Any, index: Any = None, *, per_row: bool | None = None
    ) -> Any:
        """The second derivative of the statistic over n, as rows are contaminated at t."""
        view = self._at_null(theta0)
        shift = view.shift(view.law.influence(t, index, per_row=per_row))
        return 2 * np.square(shift).sum(axis=-1)

    def power_influence(
        self, theta0: Any, d: Any, t: Any, index: Any = None, *, per_row: bool | None = None
    ) -> Any:
        """The derivative of the contiguous power in the amount of contamination at t."""
        view = self._at_null(theta0)
        effect = view.shift(self._directions(d, "d", len(view.theta)))
        shift = view.shift(view.law.influence(t, index, per_row=per_row))
        slope = k_star(np.square(effect).sum(axis=-1), view.null.df, self.alpha)
        return slope * (effect * shift).sum(axis=-1) + 0.0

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
        view, epsilon = self._at_null(theta0), as_floats(epsilon, "epsilon")
        if not (np.isfinite(epsilon) & (epsilon >= 0)).all():
            raise ValueError(f"epsilon must be finite and not negative; got {epsilon}.")
        d = self._directions(
            np.zeros_like(view.theta) if np.array_equal(d, 0) else d, "d", len(view.theta)
        )
        moved = d + epsilon[..., None] * view.law.influence(t, index, per_row=per_row)
        delta = np.square(view.shift(moved)).sum(axis=-1)
        return noncentral_power(delta, view.null.df, self.alpha)
