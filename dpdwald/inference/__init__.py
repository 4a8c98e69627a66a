"""Layer 4, internal: asymptotics, hypotheses, tests and their calibration."""
