"""dw.glm on frames as people have them: the clean frame's answer, or a clear reason."""

import io
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import dpdwald as dw
from dpdwald.base.checks import as_floats
from dpdwald.base.tables import read_matrix

FORMULA = "y ~ center(x) + g + flag + C(k) + I(m**2)"
ARGUMENTS = {
    "offset": "o",
    "exposure": "t",
    "freq_weights": "f",
    "design_weights": "w",
    "clusters": "site",
}


@pytest.fixture
def data():
    rng, n = np.random.default_rng(2), 80
    return pd.DataFrame(
        {
            "y": rng.poisson(9, n),
            "x": rng.integers(0, 400, n) / 8,
            "g": rng.choice(["a", "b", "é"], n),
            "flag": rng.random(n) < 0.5,
            "k": rng.integers(1, 4, n),
            "m": rng.integers(0, 120, n),
            "o": rng.integers(0, 4, n) / 16,
            "t": rng.integers(16, 20, n) / 16,
            "f": rng.integers(1, 3, n),
            "w": rng.integers(8, 16, n) / 16,
            "site": [f"s{i % 40}" for i in range(n)],
        }
    )


def fitted(data, **changes):
    return dw.glm(FORMULA, data, "poisson", **(ARGUMENTS | changes))


def assert_same(fit, expected):
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy(), rtol=1e-9)


def lists(data):
    return data.astype(object).where(data.notna(), None).to_dict("list")


def decimals(data):
    return lists(data) | {"x": [None if np.isnan(v) else Decimal(v) for v in data["x"]]}


def arrow(table):
    return pa.table(table).to_pandas(types_mapper=pd.ArrowDtype)


FORMS = {
    "lists": lists,
    "records": lambda d: d.to_dict("records"),
    "objects": lambda d: d.astype(object),
    "decimals": decimals,
    "nullable": lambda d: d.convert_dtypes(),
    "narrow": lambda d: d.astype({"m": "Int8", "x": "float32", "y": "UInt8"}),
    "categories": lambda d: d.astype(dict.fromkeys(["g", "k", "site"], "category")),
    "big-endian": lambda d: d.astype({"x": ">f8", "k": ">f4"}),
    "bytes": lambda d: d.assign(g=d["g"].map(str.encode, na_action="ignore")),
    "sparse": lambda d: d.astype({"x": "Sparse[float]"}),
    "arrow": lambda d: arrow(lists(d)),
    "arrow decimals": lambda d: arrow(decimals(d)),
    "arrow categories": lambda d: arrow(
        lists(d) | {"g": pa.array(lists(d)["g"]).dictionary_encode()}
    ),
    "arrow table": lambda d: pa.table(lists(d)),
    "polars": lambda d: pl.DataFrame(lists(d)),
    "polars lazy": lambda d: pl.LazyFrame(lists(d)),
    "polars columns": lambda d: pl.DataFrame(lists(d)).to_dict(),
    "polars types": lambda d: pl.DataFrame(lists(d)).cast(
        {"g": pl.Categorical, "x": pl.Decimal(9, 3), "m": pl.Int8}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_fit(data, form):
    expected, fit = fitted(data), fitted(FORMS[form](data))
    assert_same(fit, expected)
    assert_allclose(fit.predict(FORMS[form](data[:3])), expected.fittedvalues[:3])


@pytest.mark.parametrize("form", FORMS)
def test_gaps_in_every_column_are_dropped_together(data, form):
    holed = data.astype(object)
    for row, name in enumerate(data):
        holed.loc[row, name] = None
    fit = fitted(FORMS[form](holed.infer_objects()))
    assert_same(fit, fitted(data[11:]))
    assert list(fit.fittedvalues.index) == list(range(11, 80))
    assert "Dropped 11 rows with missing values (1 in y, 1 in x," in str(fit.summary())


def test_polars_needs_no_pyarrow():
    code = """
import sys
sys.modules["pyarrow"] = None
import polars as pl, dpdwald as dw
data = pl.DataFrame({"y": [1, 2, 4, 7, 9, 3], "g": [*"aabbb", None]})
print(*dw.glm("y ~ g", data.cast({"g": pl.Enum(["b", "a"])}), tau=0).params.index)
"""
    root = Path(__file__).parents[1]
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True)
    assert printed.split() == ["Intercept", "g[T.a]"]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["p", "q"] * 40),
        pd.Index(np.arange(80)[::-1]),
        pd.MultiIndex.from_product([range(20), list("aabc")], names=["i", "j"]),
        pd.date_range("2020-01-01", periods=80),
    ],
)
def test_results_carry_the_callers_labels(data, index):
    expected = fitted(data.drop(2))
    data = data.assign(x=data["x"].mask(data.index == 2)).set_axis(index)
    before = data.copy(deep=True)
    fit = fitted(data, offset=data["o"], clusters=data["site"])
    assert_same(fit, expected)
    for result in fit.fittedvalues, fit.robustness_weights, fit.residuals():
        pd.testing.assert_index_equal(result.index, index.delete(2))
    assert fit.predict(data[5:9], offset=0).index.equals(index[5:9])
    assert str(index[2]) in " ".join(str(fit.summary()).split())
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("argument", ARGUMENTS)
def test_arrays_follow_the_original_rows(data, argument):
    data.loc[0, "x"] = np.nan
    column, expected = data[ARGUMENTS[argument]], fitted(data[2:])
    values = [None if row == 1 else value for row, value in column.items()]
    masked = np.ma.masked_array(column.to_numpy(), data.index == 1)
    for given in values, masked, pl.Series(values), pd.Series(values).to_frame():
        assert_same(fitted(data, **{argument: given}), expected)
    with pytest.raises(ValueError, match=f"{argument} has the same row labels"):
        fitted(data, **{argument: column[::-1]})
    with pytest.raises(ValueError, match=rf"{argument} has shape \(79,\)"):
        fitted(data, **{argument: column.to_numpy()[1:]})
    with pytest.raises(ValueError, match="no column 'nothing'"):
        fitted(data, **{argument: "nothing"})


def test_missing_trials(data):
    data["n"] = pd.array([None, *[30] * 79])
    fit = dw.glm("y ~ x", data, "binomial", trials="n")
    assert_same(fit, dw.glm("y ~ x", data[1:], "binomial", trials=30))


def test_levels_are_learnt_after_rows_are_dropped(data):
    data.loc[0, ["g", "y"]] = "A first level", np.nan
    data.loc[1, "g"] = " "
    assert_same(fitted(data.assign(unused=np.nan)), fitted(data[2:]))


def test_nan_inside_a_nullable_column_is_a_gap(data):
    expected, x = fitted(data[1:]), data["x"].mask(data.index == 0).to_numpy()
    assert_same(fitted(arrow(lists(data) | {"x": x})), expected)
    assert_same(fitted(pl.DataFrame(lists(data) | {"x": x})), expected)


def test_missing_can_be_refused(data):
    data.loc[[3, 5], "t"] = np.nan
    with pytest.raises(ValueError, match="missing: t in rows 3, 5"):
        fitted(data, missing="raise")
    with pytest.raises(ValueError, match="Unknown missing"):
        fitted(data, missing="none")
    with pytest.raises(ValueError, match="No rows are left.*80 in x"):
        fitted(data.assign(x=None))


@pytest.mark.parametrize("name", ["y", "x", "k", "o", "t", "f", "w"])
def test_infinity_is_refused(data, name):
    data[name] = data[name].mask(data.index == 7, np.inf)
    with pytest.raises(ValueError, match=f"{name} must be finite; found inf in row 7"):
        fitted(data)


TEXTS = {
    "1,5": lambda v: f"{v:.2f}".replace(".", ","),
    "12 ": lambda v: f"{v} ",
    "n/a": lambda v: "n/a" if v > 40 else v,
    "few values": lambda v: str(int(v) % 3),
    "mostly n/a": lambda v: "1" if v > 45 else "n/a",
    "money": lambda v: f"${100 * v:,.0f}",
    "units": lambda v: f"{v} kg",
    "dates": lambda v: f"2020-03-{int(v) % 28 + 1:02}",
}


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize(
    ("formula", "offset"),
    [("y ~ x", None), ("y ~ log(x)", None), ("x ~ m", None), ("y ~ m", "x")],
)
def test_numbers_left_as_text(data, kind, formula, offset):
    data["x"] = [TEXTS[kind](value) for value in data["x"]]
    with pytest.raises(ValueError, match=r"x is text, not numbers: row \d+ holds '"):
        dw.glm(formula, data, offset=offset)


def test_text_is_a_factor_on_request(data):
    expected = dw.glm("y ~ C(k)", data).params
    for formula, kind in ("y ~ C(k)", str), ("y ~ k", "category"):
        fit = dw.glm(formula, data.astype({"k": str}).astype({"k": kind}))
        assert_allclose(fit.params, expected)
    with pytest.raises(ValueError, match="is text"):
        dw.glm("y ~ I(k * 2)", data.astype({"k": str}))


def test_long_identifiers_stay_distinct(data):
    expected = dw.glm("y ~ C(k)", data[1:], clusters="m")
    long = lists(data.assign(k=data["k"] + 2**60, m=data["m"] + 2**60))
    long["k"][0] = long["m"][0] = None
    for frame in pl.DataFrame(long), arrow(long):
        assert_allclose(dw.glm("y ~ C(k)", frame, clusters="m").tidy(), expected.tidy())


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (
            "(x > 20) + (m > 50) + (k > 1)",
            lambda d: np.sum([d.x > 20, d.m > 50, d.k > 1], 0),
        ),
        ("flag + on + g.isin(['a'])", lambda d: np.sum([d.flag, d.on, d.g == "a"], 0)),
        ("flag + ~on + (on & flag)", lambda d: np.sum([d.flag, ~d.on, d.on & d.flag], 0)),
        ("(x > 20) - (m > 50)", lambda d: 1 * (d.x > 20) - 1 * (d.m > 50)),
        ("-(x > 20)", lambda d: -1 * (d.x > 20)),
        ("x.where((k > 1) * (m > 50), 0)", lambda d: d.x * (d.k > 1) * (d.m > 50)),
        ("np.take([3, 5, 9], (x > 20) + 1)", lambda d: 5 + 4 * (d.x > 20)),
    ],
)
def test_sums_of_booleans_count(data, term, expected):
    data["on"] = data["k"] > 1
    assert_allclose(
        dw.glm(f"y ~ I({term})", data, "poisson", 0).model.X[:, 1], expected(data)
    )


def test_float32_is_compared_as_it_is_stored(data):
    data["q"] = (data["k"] / 10).astype("float32")
    for term in "I(q > 0.1)", "I((q > 0.1) & (q < 1))", "C(q)":
        fit = dw.glm(f"y ~ {term}", data, "poisson", 0)
        assert_allclose(fit.model.X[:, 1:].sum(axis=1), data["k"] > 1)
        assert_allclose(fit.predict({"q": data["k"] / 10}), fit.fittedvalues)


@pytest.mark.parametrize("term", ["x.fillna(0)", "np.nan_to_num(x)", "x + m.cumsum()"])
def test_a_term_that_needs_the_dropped_rows_is_flagged(data, term):
    dw.glm(f"y ~ {term}", data, "poisson", 0)
    dw.glm("y ~ x + m.fillna(0)", data := data.assign(x=data["x"][1:]), "poisson", 0)
    with pytest.warns(dw.DPDWarning, match="make it a column"):
        assert dw.glm(f"y ~ {term}", data, "poisson", 0).nobs == 79


def test_booleans_add_and_combine(data):
    data["other"] = data["k"] > 1
    X = dw.glm("y ~ I(flag + other) + I(flag & ~other)", data, tau=0).model.X
    assert_allclose(X[:, 1], 1 * data["flag"] + 1 * data["other"])
    assert_allclose(X[:, 2], data["flag"] & ~data["other"])


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d,
        lambda d: d.dt.date,
        lambda d: d.dt.tz_localize("UTC"),
        lambda d: d.dt.to_period("D"),
        lambda d: d.astype("timestamp[s][pyarrow]"),
    ],
)
def test_dates(data, convert):
    data["day"] = convert(pd.Timestamp("2020-01-01") + pd.to_timedelta(data["k"], "D"))
    with pytest.raises(ValueError, match="day holds dates"):
        dw.glm("y ~ day", data)
    expected = dw.glm("y ~ C(k)", data)
    assert_allclose(dw.glm("y ~ C(day)", data).predict(data), expected.fittedvalues)
    assert_allclose(dw.glm("y ~ C(day.dt.day)", data).params, expected.params)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("data.csv", "must be a pandas or Polars frame"),
        (None, "no rows"),
        ({"y": [1, 2, 3], "x": [1, 2]}, "one length"),
        ({"y": [], "x": []}, "no rows"),
        ({"y;x": ["1;2"]}, "wrong separator"),
        ({"y": [1, 2, 3], "x": [[1], [2], [3]]}, "x holds lists"),
        ({"y": [1, 2, 3], "x": [1j, 2, 3]}, "x holds complex"),
        (pd.DataFrame(np.eye(3), columns=[*"yxx"]), "several columns 'x'"),
    ],
)
def test_unusable_table(table, message):
    with pytest.raises(ValueError, match=message):
        dw.glm("y ~ x", table)


STEP = np.arange(48)
HOURS = pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/Berlin")
LEVELS = np.array(["low", "high", "mid"])[STEP % 3]
# A column, a term that needs its meaning, and the design column that this must give.
DTYPES = {
    **{
        kind: ((STEP % 5).astype(kind), "I(v.astype(str) == '3')", STEP % 5 == 3)
        for kind in ("int8", "uint8", "int32", "int64", "uint64")
    },
    "long": (STEP % 5 + 2**60, "I(v % 2)", STEP % 5 % 2),
    "float32": ((STEP / 4).astype("float32"), "I(v**2)", STEP**2 / 16),
    "decimal": ([Decimal(int(v)) / 4 for v in STEP], "v", STEP / 4),
    "bool": (STEP % 3 == 0, "I(~v)", STEP % 3 != 0),
    "text": (LEVELS, "I(v.str.len())", [len(v) for v in LEVELS]),
    "ordered": (
        pd.Categorical(LEVELS, ["low", "mid", "high"], ordered=True),
        "I(v > 'mid')",
        LEVELS == "high",
    ),
    "zoned": (HOURS, "I(v.dt.hour)", HOURS.hour),
    "naive": (HOURS.tz_localize(None), "I(v.dt.hour)", HOURS.hour),
    "date": (HOURS.date, "I(v.dt.day)", HOURS.day),
    "time": (HOURS.time, "I(v.map(lambda t: t.hour))", HOURS.hour),
    "duration": (HOURS - HOURS[0], "I(v.dt.total_seconds())", 3600 * STEP),
}


def in_polars(table):
    frame = pl.from_arrow(table)
    if pa.types.is_dictionary(table["v"].type):  # Polars keeps an order only in an Enum
        levels = table["v"].chunk(0).dictionary.to_pylist()
        frame = frame.cast({"v": pl.String}).cast({"v": pl.Enum(levels)})
    return frame


CONTAINERS = {
    "pandas": lambda t: t.to_pandas(integer_object_nulls=True),
    "arrow-backed": arrow,
    "arrow": lambda t: t,
    "arrow in chunks": lambda t: pa.concat_tables([t[:7], t[7:]]),
    "arrow batch": lambda t: t.combine_chunks().to_batches()[0],
    "arrow columns": lambda t: {n: t[n].combine_chunks() for n in t.column_names},
    "polars": in_polars,
    "polars through arrow": lambda t: in_polars(t).to_arrow(),
}


def table_of(kind, gap=False):
    rows = pa.array(STEP, mask=(STEP == 1) & gap)
    column = pa.array(pd.Series(DTYPES[kind][0])).take(rows)
    return pa.table({"y": np.sin(STEP), "v": column})


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("kind", DTYPES)
def test_every_dtype_keeps_its_meaning_in_every_container(kind, container):
    _, term, expected = DTYPES[kind]
    fit = dw.glm(f"y ~ {term}", CONTAINERS[container](table_of(kind, gap=True)), tau=0)
    assert_allclose(fit.model.X[:, 1], np.delete(expected, 1))
    predicted = fit.predict(table_of(kind).to_pandas())
    assert_allclose(predicted.drop(1), fit.fittedvalues)


@pytest.mark.parametrize("container", [c for c in CONTAINERS if c != "arrow columns"])
@pytest.mark.parametrize("kind", DTYPES)
def test_a_matrix_holds_numbers_only(kind, container):
    frame = CONTAINERS[container](table_of(kind))
    if kind in ("zoned", "naive", "date", "time", "duration", "text", "ordered"):
        with pytest.raises(ValueError, match="Column v of X (holds dates|is text)"):
            read_matrix(frame, "X")
        for value in frame, frame["v"]:
            with pytest.raises(ValueError, match="real numbers"):
                as_floats(value, "X")
    else:
        numbers, names, _ = read_matrix(frame, "X")
        assert names == ["y", "v"]
        assert_allclose(numbers[:, 1], np.array(DTYPES[kind][0], float))


def test_durations_are_not_numbers_in_any_array():
    days = np.arange(3).astype("m8[D]")
    for value in np.ma.masked_array(days, [0, 1, 0]), [0.5, days[1]], days.astype("m8[ns]"):
        with pytest.raises(ValueError, match="real numbers"):
            as_floats(value, "y")


def test_a_float_array_is_not_copied():
    X = np.ones((5, 2))
    assert read_matrix(X, "X")[0] is X


@pytest.mark.parametrize("container", ["arrow", "arrow batch", "arrow-backed", "polars"])
def test_a_matrix_is_matched_to_new_rows_by_name(container):
    table, convert = table_of("int32"), CONTAINERS[container]
    fit = dw.GLM(convert(table)).fit(np.cos(STEP), 0)
    assert list(fit.params.index) == ["y", "v"]
    assert_allclose(fit.predict(convert(table.select(["v", "y"]))), fit.fittedvalues)


# The second order is also the one in which the levels first appear.
@pytest.mark.parametrize("order", [["mid", "low", "high"], ["low", "high", "mid"]])
@pytest.mark.parametrize("ordered", [False, True])
def test_level_order_survives_parquet(ordered, order):
    frame = pd.DataFrame({"y": np.sin(STEP), "v": pd.Categorical(LEVELS, order, ordered)})
    stored = pd.read_parquet(io.BytesIO(frame.to_parquet()), dtype_backend="pyarrow")
    bare = pa.table(frame).replace_schema_metadata()
    for table in stored, pa.table(frame), pa.table(stored), bare:
        names = dw.glm("y ~ v", table, tau=0).params.index
        assert list(names[1:]) == [f"v[T.{level}]" for level in order[1:]]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 101, 2, name="row"),
        pd.Index([f"r{i}" for i in STEP]),
        pd.MultiIndex.from_arrays([STEP // 2, LEVELS], names=["at", None]),
    ],
)
def test_arrow_types_override_the_record_from_pandas(index):
    columns = {"v": HOURS, "s": (STEP % 7).astype(str), "i": pd.array(STEP % 5)}
    frame = pd.DataFrame(columns | {"q": pd.cut(STEP % 11, 2), "y": np.sin(STEP)}, index)
    table = pa.Table.from_pandas(frame)
    table = table.set_column(0, "v", table["v"].cast(pa.timestamp("us", "Asia/Tokyo")))
    table = table.set_column(1, "s", table["s"].cast(pa.float64()))
    table = table.set_column(2, "i", pa.array(STEP % 5 / 2))
    expected = [HOURS.tz_convert("Asia/Tokyo").hour, STEP % 7, STEP % 5 / 2, STEP % 11 > 5]
    fit = dw.glm("y ~ v.dt.hour + s + i + q", table, tau=0)
    assert_allclose(fit.model.X[:, 1:].T, expected)
    pd.testing.assert_index_equal(fit.fittedvalues.index, index)
    assert dw.glm("y ~ q", pa.concat_tables([table, table[:9]]), tau=0).nobs == 57


def test_new_columns_take_on_the_fitted_types():
    frame = (
        table_of("zoned").to_pandas().assign(dose=DTYPES["ordered"][0], on=STEP % 2 == 0)
    )
    fit = dw.glm("y ~ I(v.dt.hour) + I(dose > 'mid') + I(~on)", frame, tau=0)
    new = frame.assign(v=HOURS.tz_convert("UTC"), dose=LEVELS, on=1 - STEP % 2)
    assert_allclose(fit.predict(new), fit.fittedvalues)
    with pytest.raises(ValueError, match="pd.to_datetime"):
        fit.predict(new.assign(v="2024-03-01"))
    with pytest.raises(ValueError, match="time zone in only one"):
        fit.predict(new.assign(v=HOURS.tz_localize(None)))
    with pytest.raises(ValueError, match="new level 'none'"):
        fit.predict(new.assign(dose="none"))


def test_levels_of_the_index_are_columns(data):
    for levels in ["g"], ["site", "k", "t"]:
        indexed = data.set_index(levels)
        fit = fitted(indexed)
        assert_same(fit, fitted(data))
        assert_allclose(fit.predict(indexed[:3]), fit.fittedvalues[:3])
    assert len(dw.glm("y ~ .", data.set_index("site")[["y", "x"]]).params) == 2


@pytest.mark.parametrize(
    "bands",
    [
        ["<40", "40-60", ">60"],
        ["0", "1", "2", "3+"],
        ["≤ 5", "> 5"],
        ["0%", "1-49%", "50%+"],
        ["<18,5", "18,5-25", ">25"],
        ["<1", "1", "2", "3", "4 or more"],
        ["<$10,000", "$10,000–$49,999", "$50,000+"],
        [f"{age}-{age + 4} years" for age in range(0, 70, 5)] + ["70 and over"],
    ],
)
def test_bands_are_labels(data, bands):
    fit = dw.glm("y ~ band", data.assign(band=np.resize(bands, 80)), tau=0)
    assert len(fit.params) == len(bands)


@pytest.mark.parametrize(
    "values",
    [
        ["<0.1", "0.3", "0.7"],
        ["<5", "5", "6", "7", "9"],
        ["<5", "12", "40", ">200"],
        ["1.5", "2.5", "3+"],
        [f"{month:02}-{year}" for year in (2020, 2021) for month in range(1, 13)],
    ],
)
def test_censored_measurements_are_not_bands(data, values):
    with pytest.raises(ValueError, match="level is text"):
        dw.glm("y ~ level", data.assign(level=np.resize(values, 80)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y;x (cm);x\n1,5;2;3\n2,5;3;1", "wrong separator.*sep=';'"),
        ("y\tx\tcost, net\n1\t2\t3", r"wrong separator.*sep='\\t'"),
        ("y x\n1 2", "wrong separator.*sep=' '"),
        ("sep=;\ny;x\n1;2", "skiprows=1"),
        ("Trial of May,\ny,x\n1,2", "title above"),
        ("1.5,2\n3,4", "no header"),
        ("y,x\nkg,cm\n1,2\n2,5\n4,1", "row 0 holds 'kg'.*row of units"),
        ("y,x\n,cm\n1,2\n2,5\n4,1", "row 0 holds 'cm'.*row of units"),
        ("y,x,g\n%,,\n1,2,a\n2,5,b\n4,1,a", "row 0 holds '%'.*row of units"),
        ("y,x\n1,2\n2,5\n4,1\nTotal,", "row 3 holds 'Total'.*a footer"),
        ("y,x\n3,high\n1,2\n2,5\n4,1", "row 0 holds 'high'"),
    ],
)
def test_a_misread_file_is_diagnosed(text, message):
    with pytest.raises(ValueError, match=message) as caught:
        dw.glm("y ~ x", pd.read_csv(io.StringIO(text)))
    assert "backticks" not in str(caught.value)
