# Generated from nbs/internals/datasets.ipynb. Edit the notebook.
"""Thirteen published data sets, each with its citation."""

__all__ = ["names", "load", "describe"]

from importlib.resources import files

import pandas as pd

from dpdwald.base.checks import check_choice

_ROUSSEEUW = "Rousseeuw and Leroy (1987), Robust Regression and Outlier Detection, Wiley"

# name: (description, citation)
_CATALOGUE = {
    "carrots": (
        "Carrots damaged by insects (success) among those examined (total), at eight "
        "doses of insecticide (logdose) in each of three blocks (block).",
        "Phelps (1982), in GLIM 82: Proceedings of the International Conference on "
        "Generalized Linear Models, Springer",
    ),
    "epilepsy": (
        "Seizures in four fortnights (Y1 to Y4) and their total (Ysum) in a trial of "
        "progabide against placebo (Trt). Base counts seizures in the eight weeks before "
        "the trial; Base4 is Base / 4 and Age10 is Age / 10.",
        "Thall and Vail (1990), Biometrics 46, 657-671",
    ),
    "hbk": (
        "An artificial regression of Y on X1, X2 and X3. The first ten rows are bad "
        "leverage points and the next four are good ones.",
        "Hawkins, Bradu and Kass (1984), Technometrics 26, 197-208",
    ),
    "leuk": (
        "Weeks survived by patients with leukaemia (time), with the white blood count "
        "(wbc) and the result of a test on the white cells (ag).",
        "Feigl and Zelen (1965), Biometrics 21, 826-838",
    ),
    "los": (
        "Lengths of stay in hospital, in days (los).",
        "Ruffieux, Paccaud and Marazzi (2000), Casemix Quarterly 2",
    ),
    "newcomb": (
        "Newcomb's measurements of the passage time of light, as deviations from "
        "24,800 nanoseconds (time).",
        "Stigler (1977), The Annals of Statistics 5, 1055-1098",
    ),
    "quine": (
        "Days absent from school (Days) for children in New South Wales, by ethnic "
        "background (Eth), sex (Sex), age group (Age) and learner status (Lrn).",
        "Aitkin (1978), Journal of the Royal Statistical Society A 141, 195-223",
    ),
    "rand": (
        "Visits to providers other than physicians (visits) in the first year of the RAND "
        "Health Insurance Experiment, with whether the person's plan made care free "
        "(free), age in years, sex (female) and an index of chronic diseases (diseases).",
        "Cameron and Trivedi (2005), Microeconometrics: Methods and Applications, "
        "Cambridge University Press",
    ),
    "ships": (
        "Damage to ships (incidents) and months of service (service), by type, year of "
        "construction (year) and period of operation (period). Six rows saw no service.",
        "McCullagh and Nelder (1983), Generalized Linear Models, Chapman and Hall, p. 137",
    ),
    "stackloss": (
        "Ammonia lost by a plant that oxidises it (stack.loss), with the air flow, the "
        "temperature of the cooling water and the concentration of the acid.",
        "Brownlee (1965), Statistical Theory and Methodology in Science and "
        "Engineering, Wiley",
    ),
    "starsCYG": (
        "Log surface temperature (log.Te) and log light intensity (log.light) of the "
        "stars in the cluster CYG OB1. Four giants lie far from the main sequence.",
        f"{_ROUSSEEUW}, p. 27",
    ),
    "telef": (
        "International telephone calls from Belgium, in tens of millions (Calls), from "
        "1950 to 1973 (Year). From 1964 to 1969 minutes were recorded instead of calls.",
        f"{_ROUSSEEUW}, p. 26",
    ),
    "vaso": (
        "Whether the blood vessels in the skin of the fingers constricted (Y) after a "
        "breath of a given Volume and Rate.",
        "Finney (1947), Biometrika 34, 320-334",
    ),
}


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list of str
        The names that `load` and `describe` accept.

    Examples
    --------
    >>> dw.datasets.names()[:3]
    ['carrots', 'epilepsy', 'hbk']
    """
    return list(_CATALOGUE)


def load(name: str) -> pd.DataFrame:
    """Read a bundled data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    pandas.DataFrame
        A fresh copy, with its rows numbered from 0. ``attrs["description"]`` explains
        the columns and ``attrs["citation"]`` gives the source.

    Examples
    --------
    The number of calls seems to leap almost sixfold in 1964, when the unit changed:

    >>> calls = dw.datasets.load("telef")
    >>> calls[calls["Year"].between(63, 64)]
        Year  Calls
    13    63   2.12
    14    64  11.90
    """
    description, citation = _CATALOGUE[check_choice(name, "data set", _CATALOGUE)]
    with (files("dpdwald") / "data" / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    frame.attrs.update(description=description, citation=citation)
    return frame


def describe(name: str) -> str:
    """Say what a bundled data set holds and where it was published.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    str
        Its size, description and citation, a line each.

    Examples
    --------
    >>> print(dw.datasets.describe("los"))
    los: 201 rows
    Lengths of stay in hospital, in days (los).
    Source: Ruffieux, Paccaud and Marazzi (2000), Casemix Quarterly 2.
    """
    frame = load(name)
    about = frame.attrs
    return (
        f"{name}: {len(frame)} rows\n{about['description']}\nSource: {about['citation']}."
    )
