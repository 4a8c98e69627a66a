"""Robust estimation and Wald-type tests by minimum density power divergence."""

__version__ = "0.1.0"
