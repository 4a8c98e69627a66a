"""Settings shared by the tests and by the doctests of the package."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import dpdwald as dw

plt.switch_backend("agg")
threadpool_limits(1)  # the cores go to pytest's workers


def pytest_collection_modifyitems(items):
    quiet = pytest.mark.filterwarnings("ignore::dpdwald.base.errors.DPDWarning")
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(quiet)


@pytest.fixture(autouse=True, scope="session")
def doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, pd=pd, dw=dw)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
