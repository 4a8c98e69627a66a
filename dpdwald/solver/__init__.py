"""Layer 3, internal: safeguarded Newton descent and the choice among minima."""
