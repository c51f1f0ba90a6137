"""Data frames keep their types and their index, in the library, in the client and as Parquet."""

import datetime
import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import fbmserve
from fbmserve_client.sending import frame_as_file
from tests.data_files.series import (
    EVEN_PATHS,
    UNEVEN_TIMES,
    N,
    assert_same,
    bare,
    bare_uneven,
    saved,
    uneven_x,
    x,
    y,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROWS = np.arange(N)
SHUFFLE = np.random.default_rng(1).permutation(N)
KEPT = np.sort(SHUFFLE[:170])
DAYS = pd.date_range("2023-01-01", periods=N)
DURATIONS = pd.to_timedelta(UNEVEN_TIMES, unit="s")
TIMED = pd.DataFrame({"t": ROWS / 1000, "x": x})
WITH_GAPS = TIMED.assign(x=TIMED.x.where(TIMED.index.isin(KEPT)))


def stamps(step_ns):
    return pd.to_datetime(1_700_000_000_000_000_000 + step_ns * ROWS)


PANDAS_CASES = {
    "sorted after a shuffle": (
        TIMED.iloc[SHUFFLE].reset_index(drop=True).sort_values("t"),
        lambda: bare(dt=0.001),
    ),
    "dropna with times": (WITH_GAPS.dropna(), lambda: bare(x[KEPT], 0.001, KEPT)),
    "dropna without times": (WITH_GAPS[["x"]].dropna(), lambda: bare(x[KEPT], 1, KEPT)),
    "a shuffled index of integers": (pd.DataFrame({"x": x}, SHUFFLE), bare),
    "a TimedeltaIndex": (pd.DataFrame({"x": uneven_x}, DURATIONS), bare_uneven),
    "a column of durations": (pd.DataFrame({"x": uneven_x, "since": DURATIONS}), bare_uneven),
    "an index of floats": (
        pd.DataFrame({"x": uneven_x}, UNEVEN_TIMES / 4),
        lambda: bare_uneven(0.25),
    ),
    "a named index": (
        pd.DataFrame({"x": uneven_x}, pd.Index(UNEVEN_TIMES, name="depth")),
        bare_uneven,
    ),
    "months": (pd.DataFrame({"x": x}, pd.period_range("1990-01", periods=N, freq="M")), bare),
    "quarters": (
        pd.DataFrame({"x": x}, pd.period_range("1950Q1", periods=N, freq="Q")),
        lambda: bare(dt=3),
    ),
    "weeks": (
        pd.DataFrame({"x": x}, pd.period_range("1990-01-01", periods=N, freq="W")),
        lambda: bare(dt=7),
    ),
    "summer time": (
        pd.DataFrame(
            {"x": x}, pd.date_range("2024-03-27", periods=N, freq="h", tz="Europe/Berlin")
        ),
        lambda: bare(dt=1 / 24),
    ),
    "steps of 100 ns": (pd.DataFrame({"x": x}, stamps(100)), lambda: bare(dt=1e-7 / 86400)),
    "steps of 1.5 µs": (pd.DataFrame({"x": x}, stamps(1500)), lambda: bare(dt=1.5e-6 / 86400)),
    "nanoseconds as integers": (
        pd.DataFrame({"t": stamps(100).astype("int64"), "x": x}),
        lambda: bare(dt=100),
    ),
    "Python's dates and times of day": (
        pd.DataFrame(
            {
                "day": [datetime.date(2024, 1, 1 + row // 24) for row in ROWS],
                "at": [datetime.time(row % 24) for row in ROWS],
                "x": x,
            }
        ),
        lambda: bare(dt=1 / 24),
    ),
    "nullable and decimal numbers": (
        pd.DataFrame(
            {"t": pd.array(ROWS, "Int64"), "x": [decimal.Decimal(str(value)) for value in x]}
        ),
        bare,
    ),
    "numbers as text": (pd.DataFrame({"x": [f"{value + 5000:,.4f}" for value in x]}), bare),
    "intervals as the index": (pd.DataFrame({"x": x}, pd.interval_range(0, N)), bare),
    "floats as names": (pd.DataFrame({0.5: x, 0.7: y}), lambda: bare([x, y])),
    "two levels of names": (
        pd.DataFrame({("Close", "A"): x, ("Close", "B"): y}, DAYS),
        lambda: bare([x, y]),
    ),
    "flags and lists beside it": (pd.DataFrame({"ok": x > 0, "tags": [[1]] * N, "x": x}), bare),
}


@pytest.mark.parametrize("name", PANDAS_CASES)
def test_a_pandas_frame_gives_the_estimate_of_its_values(api, name):
    frame, expected = PANDAS_CASES[name]
    before = frame.copy(deep=True)
    assert_same(api.estimate(frame, kind="path"), expected())
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("name", PANDAS_CASES)
def test_parquet_and_arrow_give_the_answer_of_their_frame(estimate, name):
    frame, _ = PANDAS_CASES[name]
    expected = fbmserve.estimate(frame, kind="path")
    for estimates in (
        estimate(saved(frame.to_parquet)),
        fbmserve.estimate(pa.Table.from_pandas(frame), kind="path"),
    ):
        assert estimates == expected
        assert estimates[0].reading == expected[0].reading


COLUMNS = {"since": DURATIONS.to_numpy(), "x": uneven_x}
COORDINATE = {"time": DURATIONS.to_numpy()}
OTHER_LIBRARIES = {
    "polars": lambda: pl.DataFrame({"since": DURATIONS.as_unit("us").to_numpy(), "x": uneven_x}),
    "lazy polars": lambda: pl.LazyFrame({"t": UNEVEN_TIMES, "x": uneven_x, "site": ["a"] * N}),
    "an Arrow table": lambda: pa.table(COLUMNS),
    "an Arrow table in slices": lambda: pa.concat_tables(
        [pa.table(COLUMNS)[:7], pa.table(COLUMNS)[7:]]
    ),
    "an Arrow batch": lambda: pa.record_batch(COLUMNS),
    "an Arrow stream": lambda: pa.table(COLUMNS).to_reader(),
    "a DataArray": lambda: xr.DataArray(uneven_x, COORDINATE, "time"),
    "a Dataset": lambda: xr.Dataset({"x": ("time", uneven_x)}, COORDINATE),
}


@pytest.mark.parametrize("name", OTHER_LIBRARIES)
def test_polars_arrow_and_xarray_keep_their_times(api, name):
    assert_same(api.estimate(OTHER_LIBRARIES[name](), kind="path"), bare_uneven())


@pytest.mark.parametrize("dimensions", [("site", "time"), ("time", "site")])
def test_the_series_of_a_data_array_run_along_its_time(api, dimensions):
    array = xr.DataArray(EVEN_PATHS, {"site": list("abc"), "time": DAYS}).transpose(*dimensions)
    estimates = api.estimate(array, kind="path")
    assert [estimate.column for estimate in estimates] == list("abc")
    assert_same(estimates, bare(EVEN_PATHS))


def test_the_index_has_no_number(api):
    frame = pd.DataFrame({"a": x, "b": y}, DAYS)
    assert [estimate.column for estimate in api.estimate(frame, kind="path", column=1)] == ["b"]
    assert_same(api.estimate(frame, kind="path", column=0, time_column="time"), bare())
    assert_same(
        api.estimate(frame.reset_index(drop=True).a, kind="path", time_column="index"), bare()
    )


def test_the_levels_of_a_multi_index_keep_their_names(api):
    index = pd.MultiIndex.from_product([list("pqr"), ROWS / 2], names=["animal", "t"])
    frame = pd.DataFrame({"x": EVEN_PATHS.ravel()}, index)
    with pytest.raises(api.FbmError, match="To tell them apart, use group=") as refusal:
        api.estimate(frame, kind="path")
    assert refusal.value.remedies == ({"group": "animal"},)
    estimates = api.estimate(frame, kind="path", group="animal")
    assert [estimate.group for estimate in estimates] == list("pqr")
    assert_same(estimates, bare(EVEN_PATHS, dt=0.5))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["1.1", "1.10", "1.100"], ["1.1", "1.10", "1.100"]),
        (["007", "7", "7.0"], ["007", "7", "7.0"]),
        ([2**62 + 1, 2**62 + 2, 2**62 + 3], [str(2**62 + k) for k in (1, 2, 3)]),
        ([7, 3, 5], [7, 3, 5]),
    ],
    ids=str,
)
def test_labels_stay_labels_in_frames_and_in_files_of_any_size(api, estimate, labels, expected):
    frame = pd.DataFrame(
        {"id": np.repeat(labels, N), "t": np.tile(ROWS, 3), "x": EVEN_PATHS.ravel()}
    )
    long_file = frame.assign(note="-" * 1500 + "x").to_csv(index=False)
    assert len(long_file) > 2**20
    for estimates in (
        api.estimate(frame, kind="path", group="id"),
        api.estimate(pl.from_pandas(frame), kind="path", group="id"),
        estimate(frame.to_csv(index=False), group="id"),
        estimate(long_file, group="id"),
    ):
        assert [estimate.group for estimate in estimates] == expected
        assert_same(estimates, bare(EVEN_PATHS))


def test_durations_alone_are_a_series_in_seconds():
    intervals = pd.Series(pd.to_timedelta((1000 + 100 * x).round(), unit="ms"))
    assert_same(fbmserve.estimate(intervals, kind="path"), bare((1000 + 100 * x).round() / 1000))


GIVEN = {"t": [0.25, 0.75], "x": [-1.5, 2.0]}


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame(GIVEN),
        pd.DataFrame(GIVEN)[::-1],
        pd.DataFrame(GIVEN).set_index("t"),
        pd.Series(GIVEN["x"], pd.to_timedelta(GIVEN["t"], unit="s")),
        pd.DataFrame({0.25: [-1.5], 0.75: [2.0]}),
        pl.DataFrame(GIVEN),
        pa.table(GIVEN),
        xr.DataArray(GIVEN["x"], {"t": GIVEN["t"]}, "t"),
    ],
    ids=lambda given: type(given).__name__,
)
def test_given_values_may_be_a_frame(api, given):
    paths = api.paths(0.3, method="grid", times=GIVEN["t"], given=given)
    assert paths.data.tolist() == [GIVEN["x"]]


def test_given_dates_are_refused(api):
    with pytest.raises(api.FbmError, match="row 1 of the index has a date"):
        api.paths(0.3, method="grid", given=pd.Series([1.0], DAYS[:1]))


def test_odd_and_repeated_names_reach_the_server_unchanged(estimate):
    names = ["a/b\\c", "a_b_c", "a_b_c", "frame.json"]
    frame = pd.DataFrame(np.c_[x, y, x, y], columns=names)
    assert [estimate.column for estimate in estimate(frame_as_file(frame))] == names


def test_the_client_imports_no_library_of_frames():
    code = "import sys, fbmserve_client; print({'pandas', 'polars', 'pyarrow', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_arrays_in_other_libraries_keep_a_series_in_each_row(api):
    for array in (xr.DataArray(EVEN_PATHS, dims=["path", "time"]), pl.Series("x", EVEN_PATHS)):
        assert_same(api.estimate(array, kind="path"), bare(EVEN_PATHS))


def test_dropna_keeps_the_gaps_of_each_group(api):
    frame = pd.concat([WITH_GAPS[["x"]].assign(day=day) for day in DAYS[:2]], ignore_index=True)
    estimates = api.estimate(frame.dropna(), kind="path", group="day")
    assert [estimate.group for estimate in estimates] == ["2023-01-01", "2023-01-02"]
    assert_same(estimates, bare(x[KEPT], 1, KEPT) * 2)


def test_stacked_columns_are_not_one_series(api):
    stacked = pd.DataFrame(EVEN_PATHS.T).stack()
    with pytest.raises(api.FbmError, match="To tell them apart, use group=") as refusal:
        api.estimate(stacked, kind="path")
    assert refusal.value.remedies == ({"group": "level_1"},)
    assert_same(api.estimate(stacked, kind="path", group="level_1"), bare(EVEN_PATHS))
