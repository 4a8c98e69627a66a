# Generated from nbs/internals/formula/meanings.ipynb. Edit the notebook.
"""The codings that must agree before two fits can be compared."""

__all__ = ["coefficient_codings"]

from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import numpy as np

from .encoding import Factor, Layout, Product
from .predictors import Predictor
from .variables import Variable


def _spanned(part: Iterable[tuple[int, bool]], layout: Layout) -> list[frozenset[int]]:
    choices = [
        [(j,), ()] if layout.kinds[j].spans and not reduced else [(j,)]
        for j, reduced in part
    ]
    return [frozenset(j for one in chosen for j in one) for chosen in product(*choices)]


def _inherited(layout: Layout) -> dict[Product, set[int]]:
    """For each product, the variables whose origin it takes up."""
    holder = {span: part for part in layout.products for span in _spanned(part, layout)}
    inherited: dict[Product, set[int]] = {part: set() for part in layout.products}
    everywhere: set[int] = set()
    for part in layout.products:
        for j, reduced in part:
            if layout.kinds[j].spans and not reduced:
                continue  # it has no origin
            for span in _spanned([other for other in part if other[0] != j], layout):
                (inherited[holder[span]] if span in holder else everywhere).add(j)
    return {part: found | everywhere for part, found in inherited.items()}


def _describe(variable: Variable, origin: bool, contrasts: bool) -> str:
    text = variable.describe(centre=origin)
    if contrasts and isinstance(variable.kind, Factor):
        return f"{text} with {variable.kind.describe()}"
    return text


def _product_codings(predictor: Predictor) -> dict[Product, dict[str, set[str]]]:
    variables, readers = predictor.variables, defaultdict(set)
    for j, variable in enumerate(variables):
        for column in variable.columns:
            readers[column].add(j)
    whole = [_describe(variable, True, True) for variable in variables]
    codings = {}
    for part, others in _inherited(predictor.layout).items():
        relatives = {i for j, _ in part for c in variables[j].columns for i in readers[c]}
        texts = {j: _describe(variables[j], False, reduced) for j, reduced in part}
        texts |= {j: whole[j] for j in others | (relatives - set(texts))}
        coding = defaultdict(set)
        for j, text in texts.items():
            for column in variables[j].columns:
                coding[column].add(text)
                if zone := getattr(variables[j].expression.dtypes.get(column), "tz", None):
                    coding[f"the time zone {zone} of {column}"] = set()
        codings[part] = dict(coding)
    return codings


def coefficient_codings(predictor: Predictor) -> dict[str, dict[str, str]]:
    """For each coefficient, a description of every coding that its meaning depends on."""
    by_product, owners = _product_codings(predictor), predictor.layout.owners
    aliases, codings = predictor.aliases, {}
    for j in predictor.kept:
        coding, absorbed = dict(by_product[owners[j]]), []
        for i in np.flatnonzero(aliases.vectors[j]) if aliases else ():
            assert aliases is not None
            dropped = aliases.dropped[i]
            absorbed.append(
                f"{-aliases.vectors[j, i]:.6g} times {predictor.names[dropped]}"
            )
            for column, texts in by_product[owners[dropped]].items():
                coding[column] = coding.get(column, set()) | texts
        codings[predictor.names[j]] = {
            **{column: " and ".join(sorted(texts)) for column, texts in coding.items()},
            "The aliased part": " and ".join(absorbed) or "none",
        }
    return codings
