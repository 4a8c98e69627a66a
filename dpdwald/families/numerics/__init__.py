"""Sums, series and interpolation for the families' tilted moments."""
