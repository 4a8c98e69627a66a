# Generated from nbs/internals/symbolic/verdict.ipynb. Edit the notebook.
"""What `check` returns, and how it is shown."""

__all__ = ["Verdict"]

import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from .algebra import is_shorter

_LONGEST = 4000  # Characters of TeX, about three screens wide. More would not be read.


@dataclass(frozen=True, repr=False)
class Verdict:
    """The answer of `check`. It is false if the formula differs, and true otherwise.

    Attributes
    ----------
    name : str
        The quantity that was checked.
    status : {"proved", "numerical", "differs"}
    reason : str
        The evidence, in words. It says so if the formula is off by a constant factor,
        or right only at τ = 0.
    counterexample : dict or None
        If the formula differs, exact values of the symbols at which it does, by name.
    expression, derived : SymPy expression or matrix
        Your formula, rewritten in our symbols, and the one it was compared with. A
        notebook shows both typeset.

    Examples
    --------
    The variance of least squares is not that of the robust estimate:

    >>> verdict = dw.symbolic.check("upsilon_beta", dw.symbolic.symbols().phi)
    >>> verdict.status, sorted(verdict.counterexample)
    ('differs', ['phi', 'tau'])
    >>> verdict
    upsilon_beta: right only at τ = 0. It differs at phi = 1.37, tau = ...
    """

    name: str
    status: str
    reason: str
    counterexample: dict[str, sp.Rational] | None = None
    expression: Any = field(default=None, compare=False)
    derived: Any = field(default=None, compare=False)

    def __bool__(self) -> bool:
        return self.status != "differs"

    def __repr__(self) -> str:
        return f"{self.name}: {self.reason}"

    def _repr_latex_(self) -> str:
        lines = [rf"& \text{{{line}}}" for line in textwrap.wrap(_text(self.reason), 64)]
        lines[0] = r"\mathtt{" + self.name.replace("_", r"\_") + "}" + lines[0]
        for label, formula in ("Yours", self.expression), ("Derived", self.derived):
            if formula is not None:
                lines.append(rf"\text{{{label}}} & \displaystyle {_typeset(formula)}")
        return r"$$\begin{array}{rl}" + r" \\[4pt] ".join(lines) + r"\end{array}$$"


def _text(words: str) -> str:
    """Drop the characters that TeX or HTML would act on."""
    words = words.replace("**", "^").replace("<", "＜").replace(">", "＞")
    return re.sub(r"[\\{}$&%#_~]", "", words).replace("^", "ˆ")


def _typeset(formula: Any) -> str:
    if is_shorter(formula, _LONGEST) and len(tex := sp.latex(formula)) < _LONGEST:
        return tex
    return r"\text{too long to show}"
