"""Layer 6, internal: formulas, simulation and the command line."""
