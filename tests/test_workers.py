"""Simulations give one answer wherever they run, and refuse an absurd size."""

import subprocess
import sys
from pathlib import Path

import joblib
import pytest

import dpdwald as dw
from dpdwald.base.blocks import MOST_DRAWS


@pytest.fixture(scope="module")
def fit():
    return dw.glm("stack.loss ~ Acid.Conc.", dw.datasets.load("stackloss"), tau=0)


def bootstrap(fit, hypothesis="Acid.Conc. = 0", draws=299):
    return fit.wald_test(hypothesis, method="bootstrap", draws=draws).pvalue


# Python 3.12 warns of every fork in a process that has threads.
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "sequential"])
def test_every_joblib_backend(fit, backend):
    curved = dw.Nonlinear(lambda theta: theta[1] ** 3 - 1)
    expected = bootstrap(fit), bootstrap(fit, curved, 39)
    with joblib.parallel_config(backend, n_jobs=2):
        assert (bootstrap(fit), bootstrap(fit, curved, 39)) == expected


def test_a_thread_that_outlives_the_main_one(fit):
    code = """
import os, threading, joblib, dpdwald as dw
os.environ["OMP_NUM_THREADS"] = "2"
def work():
    threading.main_thread().join()
    fit = dw.glm("stack.loss ~ Acid.Conc.", dw.datasets.load("stackloss"), tau=0)
    with joblib.parallel_config(n_jobs=2):
        print(fit.wald_test("Acid.Conc. = 0", method="bootstrap", draws=299).pvalue)
threading.Thread(target=work).start()
"""
    root = Path(__file__).parents[1]
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True)
    assert float(printed) == bootstrap(fit)


@pytest.mark.parametrize("draws", [MOST_DRAWS + 1, 10**18, 1e300])
def test_too_many_draws(fit, draws):
    with pytest.raises(ValueError, match="draws.*the limit is 10,000,000"):
        bootstrap(fit, draws=draws)
