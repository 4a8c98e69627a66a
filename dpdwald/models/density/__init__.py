"""Densities written in SymPy."""
