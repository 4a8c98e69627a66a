"""Layer 0, internal: errors, input checks and blocks of rows."""
