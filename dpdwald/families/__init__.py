"""Links and response distributions, point by point."""
