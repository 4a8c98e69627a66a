"""Regressions with linear predictors."""
