"""The bundled data sets."""

from importlib.resources import files

import numpy as np
import pytest

from dpdwald import datasets

SHAPES = {
    "carrots": (24, 4),
    "epilepsy": (59, 11),
    "hbk": (75, 4),
    "leuk": (33, 3),
    "los": (201, 1),
    "newcomb": (66, 1),
    "quine": (146, 5),
    "rand": (5630, 5),
    "ships": (40, 5),
    "stackloss": (21, 4),
    "starsCYG": (47, 2),
    "telef": (24, 2),
    "vaso": (39, 3),
}


def test_every_file_is_listed():
    shipped = [file.name for file in (files("dpdwald") / "data").iterdir()]
    assert sorted(shipped) == [f"{name}.csv" for name in datasets.names()]
    assert datasets.names() == list(SHAPES)


@pytest.mark.parametrize("name", SHAPES)
def test_set_is_complete_and_credited(name):
    frame = datasets.load(name)
    assert frame.shape == SHAPES[name]
    assert frame.notna().all(axis=None)
    assert frame.attrs["citation"]
    assert frame.attrs["citation"] in datasets.describe(name)


def test_each_load_is_a_fresh_copy():
    spoiled = datasets.load("telef")
    spoiled.loc[0, "Calls"] = -1
    spoiled.attrs.clear()
    fresh = datasets.load("telef")
    assert fresh.loc[0, "Calls"] == 0.44
    assert "Rousseeuw" in fresh.attrs["citation"]


def test_derived_columns_are_as_described():
    trial = datasets.load("epilepsy")
    np.testing.assert_array_equal(
        trial["Ysum"], trial[["Y1", "Y2", "Y3", "Y4"]].sum(axis=1)
    )
    np.testing.assert_allclose(trial["Base4"], trial["Base"] / 4)
    np.testing.assert_allclose(trial["Age10"], trial["Age"] / 10)


@pytest.mark.parametrize("function", [datasets.load, datasets.describe])
@pytest.mark.parametrize("name", ["stars", "telef.csv", None])
def test_unknown_name_lists_the_known_ones(function, name):
    with pytest.raises(ValueError, match="Unknown data set .* 'starsCYG'"):
        function(name)
