"""The commands of `python -m dpdwald`."""

import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import dpdwald as dw
from dpdwald.cli import conclusion, main
from dpdwald.families.registry import FAMILIES
from dpdwald.inference import local_view, statistic
from dpdwald.symbolic import brute_force, verification


def test_demo_shows_a_disagreement_without_loading_sympy():
    command = [sys.executable, "-W", "error", "-X", "importtime", "-m", "dpdwald", "demo"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pandas" in loaded and not {"sympy", "matplotlib"} & loaded
    text = " ".join(done.stdout.split())
    assert (
        "tests disagree" in text
        and "guarded test finds that hotter stars are brighter" in text
    )
    stars = dw.datasets.load("starsCYG")
    least_squares = np.polyfit(stars["log.Te"], stars["log.light"], 1)[0]
    assert f"classical 0 {least_squares:.3g}" in text
    assert str(list(stars.index[stars["log.Te"] < 3.6]))[1:-1] in text  # the four giants


def test_the_conclusion_follows_the_results():
    def words(slopes, pvalues, rows=()):
        return conclusion(pd.DataFrame({"slope": slopes, "p-value": pvalues}), rows)

    assert "agree: each finds no evidence" in words([1, -1], [0.2, 0.6])
    assert "agree: each finds that hotter stars are dimmer" in words([-1, -2], [0.01, 0.02])
    assert "disagree" in words([-1, 1], [0.01, 0.01])
    assert "sets no star aside" in words([1, 1], [0.5, 0.5])
    assert "2 of the stars (rows 3, 8," in words([1, 1], [0.5, 0.5], [3, 8])


def test_verify_passes(capsys):
    assert main(["verify"]) == 0
    rows = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    for name in dw.symbolic.quantities():
        assert "proved" in rows[name] and rows[name].endswith("ok")
    for name in ["statistic", "power", "sample_size", *FAMILIES]:
        assert rows[name].endswith("ok")


@pytest.mark.parametrize(
    "row, owner, name, spoil",
    [
        ("statistic", statistic, "standardise", lambda z: z * np.sqrt(60)),
        ("power", local_view.LocalView, "spread", lambda sigma: 1.001 * sigma),
        ("sample_size", dw.WaldTest, "sample_size", lambda n: n + 1),
        (
            "moments_poisson",
            type(FAMILIES["poisson"]),
            "moments",
            lambda found: found._replace(mass=found.mass * (1 + 1e-7)),
        ),
    ],
    ids=["statistic", "power", "sample size", "moments"],
)
def test_verify_catches_an_error_in_the_library(row, owner, name, spoil, monkeypatch):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: spoil(original(*a, **k)))
    assert not dw.symbolic.verify([row])["ok"].any()


def test_verify_fails_on_each_kind_of_sabotage(monkeypatch, capsys):
    """One fault in each route, every one of which must fail its own row and no other."""
    forms = verification.closed_forms()
    forms["upsilon_phi"] *= 1 + sp.Rational(1, 10**30)
    monkeypatch.setattr(verification, "closed_forms", lambda: forms)
    monkeypatch.setattr(verification, "_audits", dict)  # They have a test of their own.

    def scale(owner, name, factor):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: factor * original(*a, **k))

    scale(dw.WaldTest, "power_influence", 1 + 1e-8)
    scale(brute_force, "estimator_influence", np.nan)
    quadrature = verification._by_quadrature
    monkeypatch.setattr(
        verification, "_by_quadrature", lambda case: quadrature(case) | {"xi": np.zeros(3)}
    )
    monkeypatch.setattr(sys, "argv", ["dpdwald", "verify"])
    monkeypatch.delitem(sys.modules, "dpdwald.__main__", raising=False)

    with pytest.raises(SystemExit) as stop:
        runpy.run_module("dpdwald", run_name="__main__")
    assert stop.value.code == 1
    lines = capsys.readouterr().out.splitlines()
    failed = {line.split()[0] for line in lines if line.endswith("MISMATCH")}
    assert failed == {
        "upsilon_phi",
        "pif",
        "pif_limit",
        "if_one",
        "if_all",
        "if_all_limit",
        "xi",
    }


@pytest.mark.parametrize("arguments", [[], ["fit"], ["demo", "extra"]])
def test_a_wrong_command_shows_the_usage(arguments, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == 2
    assert "{demo,verify}" in capsys.readouterr().err
