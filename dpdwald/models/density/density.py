# Generated from nbs/internals/models/density/density.ipynb. Edit the notebook.
"""A log-density in SymPy, with a link for each of its parameters."""

__all__ = ["Density"]

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ...base.checks import listing
from ...families.links import LINKS
from .declaration import Declaration, check_ends


class Density:
    """A distribution given by its log-density in SymPy, with a link for each parameter.

    Parameters
    ----------
    logpdf : sympy.Expr
        The log-density of one response, with all its constants.
    response : sympy.Symbol
        The distribution is discrete if this symbol is declared integer.
    params : dict
        Maps each parameter's symbol to the name of its link.
    support : (lower, upper), optional
        By default, all that the assumptions on `response` allow.

    Examples
    --------
    >>> import sympy
    >>> y, mean = sympy.symbols("y mean", positive=True)
    >>> dw.Density(-y / mean - sympy.log(mean), y, {mean: "log"}).support
    (0, oo)
    """

    def __init__(
        self,
        logpdf: sp.Expr,
        response: sp.Symbol,
        params: Mapping[sp.Symbol, str],
        support: Any = None,
    ) -> None:
        if not isinstance(params, Mapping):
            raise ValueError(
                "params must be a dict from each parameter's symbol to its link, such as "
                f"{{scale: 'log'}}; got {type(params).__name__}."
            )
        declared = Declaration(logpdf, response, list(params), {}, support, None)
        for symbol, link in params.items():
            if not isinstance(link, str) or link not in LINKS:
                raise ValueError(
                    f"The link of {symbol} must be one of {listing(LINKS, 12)}; "
                    f"got {link!r}."
                )
        check_ends(declared.density.ends([], 1), declared.discrete, None)
        self.logpdf, self.response, self.params = logpdf, response, dict(params)
        self.support, self.discrete = declared.support, declared.discrete
