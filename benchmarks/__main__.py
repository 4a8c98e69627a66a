"""Run studies, and write their figures to benchmarks/results."""

import argparse
import subprocess
import sys

STUDIES = ["speed", "cluster", "reliability", "level", "coverage"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "studies", nargs="*", help=f"of {STUDIES}; by default the first two"
    )
    studies = parser.parse_args().studies or STUDIES[:2]
    if unknown := set(studies) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()!r}; choose from {STUDIES}")
    for study in studies:  # each in a new process, so that its peak memory is its own
        code = f"from benchmarks.{study} import main; main()"
        subprocess.run([sys.executable, "-c", code], check=True)
