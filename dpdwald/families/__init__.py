"""Layer 1, internal: links and families, the pointwise mathematics."""
