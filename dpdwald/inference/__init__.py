"""Asymptotics, hypotheses, tests, covariances and the choice of tau, for any model."""
