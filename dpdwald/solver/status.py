# Generated from nbs/internals/solver/status.ipynb. Edit the notebook.
"""The codes that the solver reports."""

__all__ = ["Status"]


class Status:  # plain integers, which NumPy compares much faster than an Enum's members
    MINIMUM = 0  # an interior local minimum
    EXACT = 1  # a majority fits without error
    LIMIT = 2  # the best fit is a simpler model on the boundary
    DRIFT = 3  # H levels off as the parameters run to infinity
    CAPPED = 4  # out of iterations
    STALLED = 5  # no step helps: a plain, or the edge of a link's domain
    HELD = 6  # the best fit with the dispersion held at a robust guess
    COLLAPSED = 7  # the density is turning into a spike
    INVALID = 8  # H is not finite at the start, or the descent was called off

    CONVERGED = (MINIMUM, EXACT, LIMIT)
