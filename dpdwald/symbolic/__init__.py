"""The normal linear model's formulas, derived in SymPy, and a checker for your own."""

from dpdwald.symbolic.checker import Verdict, check
from dpdwald.symbolic.derivations import derive, quantities, symbols
from dpdwald.symbolic.verification import verify

__all__ = ["Verdict", "check", "derive", "quantities", "symbols", "verify"]
