# Generated from nbs/internals/formula/arguments.ipynb. Edit the notebook.
"""Offsets, exposures, trials, weights and clusters, kept in step with the rows."""

__all__ = ["LOG_OF_NOTHING", "file_under", "gather", "drop_empty", "total_offset"]

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, refuse_rows
from .frames import Frame, Sample, normal_form
from .responses import Response


def file_under(given: Mapping[str, Any]) -> dict[str, str]:
    """The name of each argument's column in the sample."""
    return {
        argument: normal_form(value) if isinstance(value, str) else f"{argument}="
        for argument, value in given.items()
    }


def gather(
    frame: Frame, names: Iterable[str], given: Mapping[str, Any]
) -> dict[str, pd.Series]:
    """The named columns and the arguments, over all of the frame's rows."""
    columns = {name: frame.column(name) for name in dict.fromkeys(names)}
    keys = file_under(given)
    return columns | {keys[a]: frame.argument(value, a) for a, value in given.items()}


def drop_empty(
    sample: Sample, keys: Mapping[str, str], response: Response
) -> tuple[Sample, Response]:
    """Drop the rows of zero frequency, exposure or trials, and settle the trials."""
    sizes = {a: sample.numbers(keys[a]) for a in ("exposure", "trials") if a in keys}
    if response.trials is not None:
        sizes["trials"] = response.trials
    if "freq_weights" in keys:
        sizes = {"frequency": sample.numbers(keys["freq_weights"])} | sizes
    kept = np.ones(len(response.y), bool)
    for what, size in sizes.items():
        empty, y = size[kept] == 0, response.y[kept]
        if what != "frequency":
            fault = f"With zero {what}, {response.name} must be 0"
            remedy = "Correct or remove those rows."
            refuse_rows(empty & (y != 0), y, fault, remedy, sample.labels)
        sample = sample.without(empty, f"zero {what}")
        kept &= size != 0
    trials = sizes["trials"][kept] if "trials" in sizes else None
    return sample, replace(response, y=response.y[kept], trials=trials)


LOG_OF_NOTHING = -1500.0  # a finite offset whose mean underflows to 0, for new rows


def total_offset(
    sample: Sample, keys: Mapping[str, str], link: str, terms: Sequence[Array] = ()
) -> Array | None:
    """All that is added to the mean's linear predictor; None if there is nothing."""
    parts = list(terms)
    if "offset" in keys:
        parts.append(sample.numbers(keys["offset"]))
    if "exposure" in keys:
        if link != "log":
            raise ValueError(
                f"exposure= multiplies the mean, which needs the log link, not {link}. Use "
                "link='log', or give the term to add to the predictor in offset=."
            )
        exposure = sample.numbers(keys["exposure"])
        fault = "exposure must not be negative"
        remedy = "Give it as it is, not its logarithm."
        refuse_rows(exposure < 0, exposure, fault, remedy, sample.labels)
        logs = np.full(len(exposure), LOG_OF_NOTHING)
        parts.append(np.log(exposure, out=logs, where=exposure > 0))
    return sum(parts[1:], parts[0]) if parts else None
