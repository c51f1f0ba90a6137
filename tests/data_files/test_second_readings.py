"""The answer accounts for the whole input, and a guess that changes the result says what the other one gives."""

import numpy as np
import pandas as pd
import pytest

import fbmserve
from tests.data_files.series import (
    EVEN_PATHS,
    UNEVEN_TIMES,
    N,
    assert_same,
    bare,
    bare_uneven,
    lines,
    saved,
    uneven_x,
    x,
)

pytestmark = pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning")

ROWS = np.arange(N)
DEPTHS = (0.55 * (ROWS + 1)).round(2)


def test_the_reading_is_as_the_manual_shows_it(estimate):
    [result] = estimate("Depth,Age,d18O\n" + lines(DEPTHS, UNEVEN_TIMES, uneven_x), column="d18O")
    assert result.reading == (
        "240 rows. Series: d18O. Times: Depth, evenly spaced by 0.55. No gaps. Not used: Age."
    )


@pytest.mark.parametrize("name", ["Age", "MJD", "q7"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("first", ["Depth", "time"])
def test_any_other_monotonic_column_is_a_second_reading(estimate, first, name, direction):
    text = f"{first},{name},x\n" + lines(DEPTHS, direction * UNEVEN_TIMES, uneven_x)
    [result] = estimate(text, column="x")
    [other] = estimate(text, column="x", time_column=name)
    assert pytest.approx(bare_uneven()[0].H, abs=1e-5) == other.H
    assert f"As it was read, H = {bare(uneven_x)[0].H:.3f}" in result.warnings[0]
    assert f"use time_column={name}, which gives H = {other.H:.3f}" in result.warnings[0]
    assert estimate(text)[-1].warnings == result.warnings
    for settled in (other, estimate(text, column="x", dt=1)[0]):
        assert "could hold the times" not in " ".join(settled.warnings)


def test_a_frame_without_times_warns_of_a_monotonic_column():
    frame = pd.DataFrame({"elapsed": UNEVEN_TIMES, "x": uneven_x})
    [result] = fbmserve.estimate(frame, kind="path", column="x")
    assert f"time_column=elapsed, which gives H = {bare_uneven()[0].H:.3f}" in result.warnings[0]


def test_times_that_restart_in_each_group_are_a_second_reading(estimate):
    text = "id,age,x\n" + lines(
        np.repeat([1, 2], N), np.tile(UNEVEN_TIMES, 2), np.tile(uneven_x, 2)
    )
    for pool in (False, True):
        options = {"group": "id", "column": "x", "pool": pool}
        other = estimate(text, time_column="age", **options)[0]
        assert f"which gives H = {other.H:.3f}" in estimate(text, **options)[0].warnings[0]


def test_a_proportional_column_or_row_numbers_are_no_second_reading(estimate):
    text = "frame,seconds,clock,x\n" + lines(ROWS, (7 + ROWS / 6.4).round(1), 5 - 2 * ROWS, x)
    assert estimate(text, column="x")[0].warnings == ()
    with_index = pd.DataFrame({"t": UNEVEN_TIMES, "x": uneven_x}).to_csv()
    assert estimate(with_index)[0].warnings == ()


def test_a_costly_second_reading_is_tried_on_a_part():
    generator = np.random.default_rng(1)
    count = 100_000
    frame = pd.DataFrame({"t": np.arange(count), "age": generator.uniform(1, 3, count).cumsum()})
    frame["x"] = generator.normal(size=count).cumsum()
    [result] = fbmserve.estimate(frame, kind="path", column="x")
    [part] = fbmserve.estimate(frame[:20_000], kind="path", column="x", time_column="age")
    assert f"gives H = {part.H:.3f} for the first 20000 values of column x" in result.warnings[0]


def test_advice_to_use_dt_says_to_drop_time_column(estimate):
    text = "date,x\n" + lines(pd.bdate_range("2021-01-04", periods=N).date, x)
    warning = estimate(text, time_column="date")[0].warnings[0]
    assert f"use dt=1 in place of time_column, which gives H = {bare()[0].H:.3f}" in warning


def test_a_running_sum_is_more_likely_not_the_times(estimate):
    intervals = (1.1 + np.diff(x) / 30).round(4)
    body = lines(intervals.cumsum().round(4), intervals)
    [expected] = bare(intervals, kind="increments")
    with pytest.raises(fbmserve.FbmError, match=r"add dt=1\. If it is times, add time_column=0"):
        estimate(body, kind="increments")
    [result] = estimate(f"time,interval\n{body}", kind="increments")
    assert f"use dt=1, which gives H = {expected.H:.3f}" in result.warnings[0]


@pytest.mark.parametrize("output", ["path", "increments"])
def test_series_that_run_the_other_way_warn_and_others_do_not(estimate, output):
    rows = fbmserve.paths(0.8, method="grid", points=131, paths=110, output=output, seed=1).data
    right_way = estimate(saved(np.save, rows), kind=output)
    assert "with a series in each row" in right_way[0].reading
    assert not any("series_in" in text for result in right_way for text in result.warnings)

    median = np.median([result.H for result in right_way])
    promise = f"which gives 110 series with a median H of {median:.3f}"
    for content, other in ((saved(np.save, rows.T), "columns"), (lines(*rows.T), "rows")):
        assert f"series_in={other}, {promise}" in estimate(content, kind=output)[0].warnings[0]
        assert_same(estimate(content, kind=output, series_in=other), right_way)


@pytest.mark.parametrize("labels", [["a", "", "c"], [1.0, np.nan, 3.0]], ids=str)
def test_rows_without_a_label_are_reported(estimate, labels):
    frame = pd.DataFrame(
        {"id": np.repeat(labels, N), "t": np.tile(ROWS, 3), "x": EVEN_PATHS.ravel()}
    )
    for estimates in (
        estimate(frame.to_csv(index=False), group="id"),
        fbmserve.estimate(frame, kind="path", group="id"),
    ):
        assert [result.group for result in estimates] == labels[::2]
        assert_same(estimates, bare(EVEN_PATHS[::2]))
        assert estimates[0].reading.startswith("720 rows.")
        assert "Not used: 240 rows with no label in id." in estimates[0].reading
        assert "240 rows with no label in id" in estimates[0].warnings[0]


def test_the_reading_accounts_for_gaps_and_for_all_that_is_left_out(estimate):
    frame = pd.DataFrame(
        {"t": ROWS, "site": "A", "gauge": 5, "x": np.where(ROWS % 100 == 7, np.nan, x)}
    )
    text = frame.to_csv(index=False).replace("\n50,", "\nNA,A,NA,NA\n50,")
    [result, *_] = estimate(text, window=100)
    for phrase in (
        "241 rows.",
        "3 gaps.",
        "column gauge, for lack of steps that vary",
        "36 steps outside the windows",
        "; site; ",
        "1 row with no time or value",
    ):
        assert phrase in result.reading


def test_a_message_names_the_place_in_the_input_after_rows_are_dropped(estimate):
    text = "id,x\n,1\n,2\n" + lines(["a"] * N, np.where(ROWS == 9, -1, x - x.min() + 1))
    with pytest.raises(fbmserve.FbmError, match="line 13, column 2 has -1"):
        estimate(text, group="id", transform="log")


def test_a_second_reading_that_would_be_refused_says_why(estimate):
    ages = [*UNEVEN_TIMES[:-1], ""]
    [result] = estimate("Depth,Age,x\n" + lines(DEPTHS, ages, uneven_x), column="x")
    assert "use time_column=Age, but first mend this" in result.warnings[0]
    assert "line 241, column 2 has no value" in result.warnings[0]


def test_an_index_left_by_a_filter_warns_unless_the_values_confirm_its_gaps():
    [filtered] = fbmserve.estimate(pd.Series(x, UNEVEN_TIMES), kind="path")
    assert f"use dt=1, which gives H = {bare()[0].H:.3f}" in filtered.warnings[0]
    [with_gaps] = fbmserve.estimate(pd.Series(uneven_x, UNEVEN_TIMES), kind="path")
    assert with_gaps.warnings == ()
    [newest_first] = fbmserve.estimate(pd.Series(uneven_x, UNEVEN_TIMES)[::-1], kind="path")
    assert f"which gives H = {with_gaps.H:.3f}" in newest_first.warnings[0]


def test_the_steps_of_a_long_smooth_path_are_not_taken_for_its_times():
    path = fbmserve.paths(0.8, method="exact", points=50_000, seed=1).data[0]
    [result] = fbmserve.estimate(
        pd.DataFrame({"t": np.arange(50_000) / 50_000, "x": path}), kind="path"
    )
    assert "running sum" not in " ".join(result.warnings)
