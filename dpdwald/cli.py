# Generated from nbs/internals/cli.ipynb. Edit the notebook.
"""`python -m dpdwald demo` and `python -m dpdwald verify`."""

__all__ = ["conclusion", "demo", "verify", "main"]

import argparse
import textwrap
import warnings
from collections.abc import Sequence

import pandas as pd

from . import DPDWarning, datasets, glm
from .base.checks import listing


def _finding(slope: float, pvalue: float) -> str:
    if pvalue >= 0.05:
        return "finds no evidence that brightness depends on temperature"
    return f"finds that hotter stars are {'brighter' if slope > 0 else 'dimmer'}"


def conclusion(table: pd.DataFrame, discounted: Sequence[int]) -> str:
    """Say in plain words what the classical and the robust test found."""
    classical, *_, robust = map(_finding, table["slope"], table["p-value"])
    if classical == robust:
        verdict = f"At the 5% level the tests agree: each {robust}."
    else:
        verdict = (
            f"At the 5% level the tests disagree. The classical test {classical}. "
            f"The guarded test {robust}."
        )
    if not len(discounted):
        return f"{verdict} The guard sets no star aside."
    return (
        f"{verdict} The guard sets aside {len(discounted)} of the stars (rows "
        f"{listing(discounted)}, counting from 0), so its answer describes the rest."
    )


def demo() -> int:
    """Compare the classical and the robust test on the stars of CYG OB1."""
    names = {"log.Te": "temperature", "log.light": "light"}
    stars = datasets.load("starsCYG").rename(columns=names)
    rows = {}
    for label, tau, guard in [
        ("classical", 0.0, False),
        ("the paper's test", 0.3, False),
        ("guard=True", 0.3, True),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DPDWarning)  # the table counts failed checks
            fit = glm("light ~ temperature", stars, tau=tau, guard=guard)
        rows[label] = {
            "tau": tau,
            "slope": fit.params["temperature"],
            "std. error": fit.bse["temperature"],
            "p-value": fit.pvalues["temperature"],
            "failed checks": (~fit.checks()["passed"]).sum(),
        }
    table = pd.DataFrame(rows).T
    discounted = list(stars.index[fit.robustness_weights == 0])

    question = (
        f"Are hotter stars brighter? We regress log light on log temperature for the "
        f"{len(stars)} stars of the cluster CYG OB1 (Rousseeuw and Leroy, 1987), and test "
        "whether the slope is zero. Without guard=True you get the robust test of Basu, "
        "Ghosh, Martin and Pardo (2018), which resists wrong responses but trusts the "
        "covariates."
    )
    printed = table.to_string(float_format="{:.3g}".format, col_space=10)
    paragraphs = (
        textwrap.fill(question, 78),
        textwrap.fill(conclusion(table, discounted), 78),
    )
    print(paragraphs[0], printed, paragraphs[1], sep="\n\n")
    return 0


def verify() -> int:
    """Check the derived formulas against closed forms, quadrature and the library."""
    from dpdwald.symbolic import verification

    return verification.report()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m dpdwald",
        description="Robust estimation and Wald-type tests by density power divergence.",
    )
    choices = parser.add_subparsers(
        title="commands", metavar="{demo,verify}", required=True
    )
    for command in demo, verify:
        choice = choices.add_parser(
            command.__name__, help=command.__doc__, description=command.__doc__
        )
        choice.set_defaults(run=command)
    return parser.parse_args(arguments).run()
