"""The search on a sample of the rows, in memory and on a Dask cluster."""

import pickle
import warnings
from itertools import product

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal

import dpdwald as dw
from dpdwald.inference import tuning
from dpdwald.models.regression import design as storage
from dpdwald.solver.multistart import Search
from tests.problems import FAMILIES, design, model_of, modelled, problem, truth


@pytest.mark.parametrize("family", FAMILIES)
def test_sampling_costs_no_accuracy_in_any_order(family):
    X, y = problem(family, 40_000, outliers=0.2)
    model, order = model_of(family, X), np.argsort(y)
    fit, ordered = model.fit(y, 0.5), model_of(family, X[order]).fit(y[order], 0.5)
    again = model.fit(y, 0.5, start=fit.theta)
    assert_allclose(again.theta, model.fit(y, 0.5, start=truth(family)).theta, rtol=1e-7)
    for other in (again, ordered):
        assert_allclose(other.theta, fit.theta, rtol=1e-7)
        assert_allclose(other.bse, fit.bse, rtol=1e-7)
        assert_allclose(other.objective, fit.objective, rtol=1e-11)
    assert_allclose(again.robustness_weights, fit.robustness_weights, atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_rare_level_with_an_outlier(family):
    X = np.column_stack([design(30_000), np.arange(30_000) >= 29_995])
    model = dw.GLM(X, family)
    theta = np.insert(truth(family), 3, 30 if family == "gaussian" else 4)
    y = model.sample(theta, rng=0)
    y[-1] *= 50
    assert_allclose(
        model.fit(y, 0.5).theta, model.fit(y, 0.5, start=theta).theta, rtol=1e-6
    )


def test_close_minima_are_decided_on_all_rows():
    stars = dw.datasets.load("starsCYG")
    X, y = np.column_stack([np.ones(47), stars["log.Te"]]), stars["log.light"].to_numpy()
    for tau in (0.3, 0.35, 0.4, 0.45):
        many = dw.GLM(np.tile(X, (200, 1))).fit(np.tile(y, 200), tau)
        few = Search(tau, effort=5).explore(dw.GLM(X), y[None])
        assert_allclose(many.objective, few.value[0, 0], rtol=1e-9)


def test_threads_do_not_change_the_answer(monkeypatch):
    X, y = problem("poisson", 120_000)
    thetas = []
    for threads in ("1", "2"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        thetas.append(dw.GLM(X, "poisson").fit(y).theta)
    assert_array_equal(*thetas)


def test_editing_a_borrowed_design_is_noticed(monkeypatch):
    monkeypatch.setattr(storage, "BORROW_ABOVE", 0)
    X, y = problem("gaussian", 140_000)
    fit = dw.GLM(X).fit(y)
    before = str(fit.summary())
    X[3, 1] += 1
    assert str(fit.summary()) == before
    with pytest.raises(ValueError, match="has been edited"):
        fit.residuals()


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as local, Client(local) as client:
        yield client


@pytest.mark.parametrize("family", FAMILIES)
def test_dask_fit_is_the_fit_in_memory(cluster, family):
    X, y = problem(family, 9000)
    options = {"offset": 0.1 * X[:, 1] ** 2, "freq_weights": 1 + np.arange(9000) % 2}
    expected = model_of(family, X, **options).fit(y)
    lazy = model_of(family, da.from_array(X, (4000, 2)), **options)
    fit = lazy.fit(da.from_array(y, 2500))
    assert_allclose(fit.theta, expected.theta, rtol=1e-7)
    assert_allclose(fit.bse, expected.bse, rtol=1e-7)
    for ask in (lambda f: f.fittedvalues, lambda f: f.robustness_weights, dw.Fit.residuals):
        assert isinstance(ask(fit), da.Array)
        assert_allclose(ask(fit).compute(), ask(expected), rtol=1e-6, atol=1e-6)


def test_dask_fit_does_everyday_work(cluster):
    X, y = problem("poisson", 9000, outliers=0.001)
    lazy = da.from_array(X, (3000, 3))
    fit, expected = (dw.GLM(a, "poisson").fit(y, cov_type="sandwich") for a in (lazy, X))
    assert str(fit.summary()) == str(expected.summary())
    assert_allclose(
        fit.wald_test("x1 = 0.4").pvalue, expected.wald_test("x1 = 0.4").pvalue, 1e-5
    )
    assert_allclose(fit.outliers(), expected.outliers(), rtol=1e-6)
    assert_allclose(fit.predict(X[:4]), expected.predict(X[:4]))
    table = fit.predict(lazy, interval="confidence")
    assert_allclose(table.compute(), expected.predict(X, interval="confidence"))
    with pytest.raises(ValueError, match="in memory"):
        fit.wald_test("x1 = 0", "bootstrap")


def test_dask_fit_from_parquet(cluster, tmp_path):
    X, y = problem("poisson", 6000)
    frame = pd.DataFrame(X, columns=["one", "a", "b"]).assign(
        y=y.astype(int), unused="text"
    )
    dd.from_pandas(frame, npartitions=12).to_parquet(tmp_path)
    table, kept = dd.read_parquet(tmp_path).query("a < 1"), frame.query("a < 1")
    fit, expected = (
        dw.GLM(t[["one", "a", "b"]], "poisson").fit(t["y"]) for t in (table, kept)
    )
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy(), rtol=1e-6)


SHUFFLES = {
    "merge": lambda table, keys: table.merge(keys, on="key", broadcast=False),
    "broadcast": lambda table, keys: table.merge(keys, on="key", broadcast=True),
    "shuffle": lambda table, keys: table.shuffle("key"),
    "sort": lambda table, keys: table.sort_values("key"),
    "index": lambda table, keys: table.set_index("key"),
}


def keyed_frames():
    X, y = problem("gaussian", 600)
    frame = pd.DataFrame(X, columns=["one", "a", "b"]).assign(y=y, key=np.arange(600) % 31)
    return frame, dd.from_pandas(frame, 4), dd.from_pandas(frame[["key"]][:31], 2)


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *((kind, "disk") for kind in SHUFFLES),
        *product(["merge", "shuffle"], ["tasks", "p2p"]),
    ],
)
def test_rows_in_no_fixed_order_are_refused(kind, method):
    frame, table, keys = keyed_frames()
    with dask.config.set({"dataframe.shuffle.method": method, "scheduler": "sync"}):
        mixed, steady = SHUFFLES[kind](table, keys), dw.GLM(table[["one", "a"]])
        for attempt in (
            lambda: dw.GLM(mixed[["one", "a"]]),
            lambda: dw.GLM(mixed[["one", "a"]].values + 1),
            lambda: dw.GLM(steady.X, offset=mixed["b"]),
            lambda: steady.fit(mixed["y"]),
            lambda: dw.GLM(frame[["one", "a"]]).fit(mixed["y"]),
            lambda: dw.glm("y ~ a", {"y": mixed["y"], "a": mixed["a"]}),
            lambda: dw.glm("y ~ a", frame, var_weights=mixed["one"]),
            lambda: steady.fit(frame["y"], design_weights=mixed["one"]),
        ):
            with pytest.raises(ValueError, match="persist"):
                attempt()


def test_the_same_labels_in_another_order_are_refused():
    frame, table, _ = keyed_frames()
    with dask.config.set({"dataframe.shuffle.method": "disk", "scheduler": "sync"}):
        ordered, columns = table.sort_values("a").persist(), ["one", "a"]
        for attempt in (
            lambda: dw.GLM(ordered[columns]).fit(table["y"]),
            lambda: dw.GLM(table[columns]).fit(frame["y"].sort_values()),
            lambda: dw.GLM(frame[columns]).fit(ordered["y"]),
            lambda: dw.glm("y ~ a", {"y": table["y"], "a": ordered["a"]}),
            lambda: dw.GLM(table[columns], predictors={"dispersion": ordered[columns]}),
        ):
            with pytest.raises(ValueError, match="same row labels"):
                attempt()
        model, expected = dw.GLM(table[columns]), dw.GLM(frame[columns]).fit(table["y"], 0)
        for y in frame["y"], dd.from_pandas(frame["y"], 7):
            assert_allclose(model.fit(y, 0).theta, expected.theta)


def test_a_random_order_is_refused_until_it_is_persisted():
    frame, table, _ = keyed_frames()
    mixed = table.map_partitions(lambda part: part.sample(frac=1))
    for columns in (mixed[["one", "a"]], mixed[["one", "a"]].values):
        with pytest.raises(ValueError, match="persist"):
            dw.GLM(columns)
    mixed = mixed.persist()
    fits = [dw.GLM(rows[["one", "a"]]).fit(rows["y"]) for rows in (mixed, frame)]
    assert_allclose(fits[0].params, fits[1].params, rtol=1e-6)


@pytest.mark.parametrize("method", ["disk", "p2p"])
def test_a_persisted_merge_keeps_its_rows_paired(cluster, method):
    frame, table, keys = keyed_frames()
    scheduler = cluster if method == "p2p" else "sync"
    with dask.config.set({"dataframe.shuffle.method": method, "scheduler": scheduler}):
        dw.GLM(table.merge(keys, on="key").persist()[["one", "a"]].values)
        kept = table.merge(keys, on="key").persist()
        fit, expected = (
            dw.GLM(t[["one", "a"]], offset=t["b"]).fit(t["y"]) for t in (kept, frame)
        )
    assert_allclose(fit.theta, expected.theta, rtol=1e-6)


def test_a_dask_fit_with_two_predictors_pickles():
    model, theta = modelled("gaussian", 4000)
    X, y = model.X, model.sample(theta, rng=0)
    options = {
        "predictors": {"dispersion": X[:, :2]},
        "var_weights": 1 + np.arange(4000) % 3,
    }
    expected = dw.GLM(X, **options).fit(y)
    with dask.config.set(scheduler="sync"):
        fit = pickle.loads(pickle.dumps(dw.GLM(da.from_array(X, 1500), **options).fit(y)))
        assert_allclose(fit.tidy(), expected.tidy(), rtol=1e-6, atol=1e-12)
        assert_allclose(fit.residuals().compute(), expected.residuals(), atol=1e-6)
        assert_allclose(fit.fittedvalues.compute(), expected.fittedvalues, atol=1e-6)


def test_dask_never_gathers_the_design(cluster):
    def on_a_worker(block):
        from dask.distributed import get_worker

        get_worker()  # raises in the client
        return block

    X, y = problem("gaussian", 200_000)
    model = dw.GLM(da.from_array(X, (50_000, 3)).map_blocks(on_a_worker, meta=X[:0]))
    gathered, gather = [], cluster.gather

    def spy(*args, **kwargs):
        gathered.append(result := gather(*args, **kwargs))
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cluster, "gather", spy)
        assert model.fit(y).converged
    assert 0 < len(cloudpickle.dumps(gathered)) < X.nbytes / 10


def test_dask_errors_name_the_row(cluster):
    X, y = problem("poisson", 900)
    with pytest.raises(ValueError, match="x0 must be finite.*in row 400"):
        dw.GLM(da.from_array(np.where(np.arange(900) == 400, np.nan, 1), 300))
    y[700] = -1
    with pytest.raises(ValueError, match="-1 in row 700"):
        dw.GLM(da.from_array(X, (300, 3)), "poisson").fit(da.from_array(y, 300))


def test_simulation_and_bootstrap_on_the_cluster(cluster):
    X, y = problem("gaussian", 20)
    fit, test = dw.GLM(X).fit(y), dw.WaldTest(dw.GLM(X), "x1 = 0.4")

    def work():
        run = dw.simulate(test, truth("gaussian"), draws=300, progress=False)
        return run.statistics.tolist(), fit.wald_test("x1 = 0.4", "bootstrap", draws=299)

    def tasks_done():
        return sum(
            cluster.run(lambda dask_worker: dask_worker.state.executed_count).values()
        )

    before = tasks_done()
    with parallel_config("dask"):
        remote = work()
    assert tasks_done() >= before + 2 and remote == work()


@pytest.mark.parametrize(
    ("family", "outliers", "tau"),
    [("poisson", 0.05, "auto"), ("gaussian", 0, "auto"), ("gamma", 0.002, "iterated")],
)
def test_bounds_spare_fits_but_not_the_best(family, outliers, tau, monkeypatch):
    X, y = problem(family, 20_000, outliers=outliers)
    model, choices, spared = model_of(family, X), [], []
    for rows in (0, np.inf):
        monkeypatch.setattr(tuning, "FEW_ROWS", rows)
        path = tuning.Path(Search(0), model, y[None])
        choices.append(path.choose(iterate=tau == "iterated")[0])
        spared.append(len(path.pending))
    assert choices[0] == choices[1] and spared[0] > spared[1] == 0


def test_a_minimum_of_the_sample_may_be_impossible_for_other_rows():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(20_000), rng.normal(size=(20_000, 3))])
    y = rng.poisson(np.exp(X @ [1.5, 0.3, -0.3, 0.2]))
    with warnings.catch_warnings():  # the fit ends at the edge of the link's domain
        warnings.simplefilter("ignore", dw.DPDWarning)
        fit = dw.GLM(X, "poisson", "identity").fit(y)
    assert np.isfinite(fit.objective) and fit.fittedvalues.min() > 0
