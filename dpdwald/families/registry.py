# Generated from nbs/internals/families/registry.ipynb. Edit the notebook.
"""The table behind `family=` and `link=`."""

__all__ = ["FAMILIES", "find_family", "find_link"]

from typing import Any

from ..base.checks import check_choice, family_name
from .beta import Beta
from .binomial import Binomial
from .family import Family
from .gamma import Gamma
from .gaussian import Gaussian
from .inverse_gaussian import InverseGaussian
from .links import LINKS, Link
from .lognormal import LogNormal
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .weibull import Weibull
from .zero_inflated import ZeroInflated

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Poisson(),
        Binomial(),
        Gamma(),
        InverseGaussian(),
        NegativeBinomial(),
        ZeroInflated(Poisson()),
        ZeroInflated(NegativeBinomial()),
        Beta(),
        LogNormal(),
        Weibull(),
    )
}


def find_family(family: Any) -> Family:
    """A family from its name, or the family itself."""
    if isinstance(family, Family):
        return family
    return FAMILIES[check_choice(family_name(family, FAMILIES), "family", FAMILIES)]


def find_link(link: Any, family: Family) -> Link:
    """A link that suits the family, or its default."""
    if link is None:
        return LINKS[family.links[0]]
    link = family_name(link, family.links)
    return LINKS[check_choice(link, f"{family.name} link", family.links)]
