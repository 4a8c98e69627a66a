# Generated from nbs/paper/designs.ipynb. Edit the notebook.
"""The design matrices on which the paper illustrates its tests."""

__all__ = ["design"]

import numpy as np

from .base.checks import Array, check_count


def design(
    number: int, n: int = 50, *, rng: int | np.random.Generator | None = None
) -> Array:
    """Return one of the four design matrices of Basu, Ghosh, Martín and Pardo (2018).

    Parameters
    ----------
    number : {1, 2, 3, 4}
        Beside a column of ones, row i = 1, ..., n holds: in Design 1, the value 1 in
        the first half of the rows and 2 in the rest; in Design 2, a standard normal
        draw; in Design 3, i; in Design 4, 1/i and 1/i².
    n : int, default 50
        The number of rows. If it is odd, Design 1 has its extra row at 2.
    rng : int or numpy.random.Generator, optional
        The source of Design 2's draw; the default gives the same draw on every run.
        The paper's own draw is not published.

    Returns
    -------
    ndarray
        Of shape (n, 3) for Design 4, and (n, 2) otherwise.

    Examples
    --------
    Design 1 is not orthogonal, so its intercept and slope are hard to tell apart:

    >>> X = dw.designs.design(1)
    >>> (X.T @ X / len(X)).tolist()
    [[1.0, 1.5], [1.5, 2.5]]
    """
    if isinstance(number, bool) or np.ndim(number) or number not in (1, 2, 3, 4):
        raise ValueError(f"number must be 1, 2, 3 or 4; got {number!r}.")
    n = check_count(n, "n", least=3 if number == 4 else 2)
    i = np.arange(1.0, n + 1)
    if number == 1:
        columns = [np.where(i <= n // 2, 1.0, 2.0)]
    elif number == 2:
        try:
            generator = np.random.default_rng(0 if rng is None else rng)
        except (TypeError, ValueError):
            raise ValueError(
                f"rng must be a non-negative integer or a Generator; got {rng!r}."
            ) from None
        columns = [generator.standard_normal(n)]
    elif number == 3:
        columns = [i]
    else:
        columns = [1 / i, 1 / i**2]
    return np.column_stack([np.ones(n), *columns])
