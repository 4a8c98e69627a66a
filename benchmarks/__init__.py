"""Studies of speed, level and reliability. `python -m benchmarks --help` lists them."""
