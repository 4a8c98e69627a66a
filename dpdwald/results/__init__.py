"""Layer 5, internal: the fit and how it is shown."""
