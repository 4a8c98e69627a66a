"""Models that can be fitted: the protocol with `fit` and `asymptotics`."""
