"""The formulas of any density, derived in SymPy, and a checker for your own."""

from dpdwald.symbolic.checker import check
from dpdwald.symbolic.derivations import derive, quantities, symbols
from dpdwald.symbolic.verdict import Verdict
from dpdwald.symbolic.verification import verify

__all__ = ["Verdict", "check", "derive", "quantities", "symbols", "verify"]
