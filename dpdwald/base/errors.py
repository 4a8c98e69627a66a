# Generated from nbs/internals/base/errors.ipynb. Edit the notebook.
"""The exceptions and warnings of the package."""

__all__ = [
    "DPDWarning",
    "ConvergenceWarning",
    "ExactFitWarning",
    "SeparationWarning",
    "UndefinedError",
    "warn",
]

import sys
import warnings
from types import FrameType


class DPDWarning(UserWarning):
    """Base class of every warning that dpdwald issues.

    Examples
    --------
    Turn the package's warnings into errors, so that a script cannot pass over one:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", dw.DPDWarning)
    ...     fit = dw.GLM(np.ones((5, 1))).fit([1.0, 2.1, 2.9, 4.2, 5.0])
    >>> fit.converged
    True
    """


class ConvergenceWarning(DPDWarning):
    """The search ended without an admissible minimum.

    Examples
    --------
    >>> fit = dw.GLM(np.ones((5, 1))).fit([1.0, 2.1, 2.9, 4.2, 9.0], max_iter=1)
    >>> fit.converged, isinstance(fit.warnings[0], dw.ConvergenceWarning)
    (False, True)
    """


class ExactFitWarning(DPDWarning):
    """A majority of the rows fit without error, so the dispersion is zero.

    Examples
    --------
    >>> fit = dw.GLM(np.ones((5, 1))).fit([2.0, 2.0, 2.0, 2.0, 9.0])
    >>> fit.dispersion, isinstance(fit.warnings[0], dw.ExactFitWarning)
    (0.0, True)
    """


class SeparationWarning(DPDWarning):
    """Some coefficients have no finite estimate.

    Examples
    --------
    >>> data = {"x": [1, 2, 3, 4, 5, 6], "y": [0, 0, 0, 1, 1, 1]}
    >>> fit = dw.glm("y ~ x", data, family="binomial")
    >>> isinstance(fit.warnings[0], dw.SeparationWarning)
    True
    """


class UndefinedError(ValueError):
    """The quantity asked for does not exist for this fit or model.

    Examples
    --------
    >>> fit = dw.GLM(np.ones((5, 1))).fit([2.0, 2.0, 2.0, 2.0, 9.0])
    >>> try:
    ...     fit.pvalues
    ... except dw.UndefinedError:
    ...     print("an exact fit has no p-values")
    an exact fit has no p-values
    """


def warn(warning: DPDWarning) -> None:
    """Issue a warning from the first frame outside the package."""
    frame: FrameType | None = sys._getframe(1)
    level = 2
    while frame and frame.f_globals.get("__name__", "").startswith("dpdwald."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
