"""The fit, its checks and its printouts."""
