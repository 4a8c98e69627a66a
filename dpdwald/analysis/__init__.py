"""Analyses that take several fits: tau paths, two samples and simulation."""
