"""Text in the layouts that instruments and people write, and the parameters that state a layout."""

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
    y,
)

pytestmark = pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning")

ROWS = np.arange(N)
BODY = lines(ROWS, x)
SPACED = lines(ROWS, x, separator="  ")
TWO_SERIES = lines(ROWS, x, y, separator=" ")
BORDER = "+-----+-----+\n"
BARRED = "".join(f"| {row} | {value} |\n" for row, value in enumerate(x))

# The text, and the phrase by which the reading must account for what is around the table.
LAYOUTS = {
    "a title like a header": (f"Please,cite\nthis,paper\n,\nAge,x\n{BODY}", "2 lines above"),
    "a title on the header": (f"Please,cite\ntime,x\n{BODY}", "1 line above"),
    "settings": (
        f"Operator,Kim\nRate,100\nGain,2.5\nDate,2024-01-02\nt,x\n{BODY}",
        "4 lines above",
    ),
    "settings and no header": (f"Gain,2.5\nOffset,0.25\n{BODY}", "2 lines above"),
    "settings above one column": (f"Gain: 2.5\nRate = 100\n{lines(x)}", "1 line above"),
    "settings below": (f"t,x\n{BODY}Gain,2.5\nRate,100\n", "2 lines below"),
    "numbers above the header": (f"3,0.125\n17,4.5\nt,x\n{BODY}", "2 lines above"),
    "a count above": (f"{N}\n{BODY}", "1 line above"),
    "a count above one column": (f"{N}\n{lines(x)}", "1 line above"),
    "the size above": (f"{N} 2\n{SPACED}", "1 line above"),
    "a code and notes below": (f"{SPACED}-99.99\nMade by our lab\n2024\n", "3 lines below"),
    "a checksum below": (f"{BODY}83741\n", "1 line below"),
    "rules": (f"t  x\n---  -----\n{SPACED}----------\n", None),
    "a rule in the middle": ("t,x\n" + BODY.replace("\n100,", "\n-------\n100,"), None),
    "Markdown": (f"| t | x |\n|--:|:--|\n{BARRED}", None),
    "a grid": (BORDER + "| t | x |\n" + BORDER + BARRED.replace("\n", "\n" + BORDER), None),
    "a box": (f"┌───┬───┐\n│ t ┆ x │\n╞═══╪═══╡\n{BARRED.replace('|', '│')}└───┴───┘\n", None),
    "a count and a step above": (f"{N} 0.5\n{SPACED}", "1 line above"),
    "a block of settings below": (f"t,x\n{BODY}\nGain,Offset\n1000,2\n", "2 lines below"),
    "a total under a rule": (f"t  x\n{SPACED}-------\n28680  12.5\n", "1 line below"),
    "R's header under a comment": (f'# by R\n"x"\n{SPACED}', "1 comment line"),
    "PAR1": (f"PAR1\n{lines(x)}", None),
    "MATLAB": (f"MATLAB 5.0 export\nt,x\n{BODY}", "1 line above"),
    "comments": (f"# one\n# two\nt,x\n{BODY}", "2 comment lines"),
    "numbers as names": (f"t,0.5\n{BODY}", None),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_table_is_found_among_what_surrounds_it(estimate, name):
    text, left_out = LAYOUTS[name]
    [result] = estimate(text)
    assert_same([result], bare())
    assert result.warnings == ()
    assert result.reading.startswith(f"{N} rows")
    assert left_out in result.reading if left_out else "Not used" not in result.reading


def test_a_short_line_that_continues_the_table_is_a_row(estimate):
    short_end = lines(ROWS[:200], x[:200], y[:200]) + lines(ROWS[200:], x[200:])
    assert_same(estimate(short_end), bare() + bare(y[:200]))
    cut_short = TWO_SERIES.rsplit(" ", 1)[0]
    assert_same(estimate(cut_short), bare() + bare(y[:-1]))
    assert_same(estimate(f"1 {N}\n{TWO_SERIES}"), bare([x, y]))


def test_a_count_above_whole_numbers_does_not_make_their_comma_a_decimal_mark(estimate):
    whole = np.rint(500 + 10 * x).astype(int)
    assert_same(estimate(f"{N}\nt,x\n" + lines(ROWS, whole)), bare(whole))


def test_a_duration_among_numbers_is_refused(estimate):
    with pytest.raises(fbmserve.FbmError, match="line 101, column 1 has 3 days"):
        estimate(lines([*x[:100], "3 days", *x[100:]]))


def test_a_subject_called_max_is_not_a_total(estimate):
    text = "name,t,x\n" + lines(np.repeat(["Ann", "Max"], N), np.tile(ROWS, 2), np.r_[x, y])
    assert_same(estimate(text + "Mean,119.5,3.1\n", group="name"), bare([x, y]))


def test_cells_beside_the_table_do_not_hide_its_names(estimate):
    with_note = "t,x,,\n" + lines(
        ROWS, x, ["", "Mean", *[""] * (N - 2)], ["", 3.2, *[""] * (N - 2)]
    )
    [result] = estimate(with_note)
    assert_same([result], bare())
    assert "Series: x. Times: t, evenly spaced by 1. No gaps." in result.reading
    with_settings = f"X,CH1,Start,Increment\nSequence,Volt,-1e-3,2e-6\n{BODY}"
    for options in ({"column": "CH1"}, {"header": 1}):
        assert_same(estimate(with_settings, **options), bare())


def test_a_short_last_year_is_stacked(estimate):
    rows = [" ".join(map(str, [2000 + year, *x[12 * year : 230][:12]])) for year in range(20)]
    assert_same(estimate("\n".join(rows), stack=True), bare(x[:230], dt=1 / 12))


def test_a_list_that_wraps_over_lines_warns_of_stack(estimate):
    text = "\n".join(" ".join(map(str, x[start : start + 7])) for start in range(0, N, 7))
    assert f"stack=True, which gives H = {bare()[0].H:.3f}" in python_warning(estimate, text)
    assert_same(estimate(text, stack=True), bare())


def python_warning(estimate, text):
    with pytest.warns(fbmserve.FbmWarning) as caught:
        estimate(text)
    return str(caught[0].message)


def test_any_of_several_header_rows_names_the_columns(estimate):
    text = f"scorer,net,net\nparts,nose,nose\ncoords,x,y\n{lines(ROWS, x, y)}"
    assert [result.column for result in estimate(text)] == ["x", "y"]
    [result] = estimate(f"Please,cite\nAge,d18O\n{BODY}", time_column="Age")
    assert result.column == "d18O"
    text = f"parts,nose,tail\ncoords,x,x\n{lines(ROWS, x, y)}"
    assert_same(estimate(text, column="tail"), bare(y))
    text = f"parts,nose,nose,tail\ncoords,x,y,x\n{lines(ROWS, x, y, x)}"
    assert [result.column for result in estimate(text)] == ["nose x", "nose y", "tail"]


def test_header_names_the_line_with_the_names(estimate):
    calibration = lines(range(300), range(300), range(300))
    [result] = estimate(f"{calibration}\n10,20\n{BODY}", header=302)
    assert (result.column, "300 lines above the table" in result.reading) == ("20", True)
    assert_same([result], bare())
    assert estimate(f"# t,x\n# s,mm\n{BODY}", header=1)[0].column == "x"
    assert estimate(f"t,x\n{BODY}", header=0)[0].column == 1


def test_header_settles_whether_0_1_is_data(estimate):
    text = "0,1\n" + lines(x + 0.5, y + 0.5)
    with pytest.raises(fbmserve.FbmError, match="use header=1, and else header=0"):
        estimate(text)
    assert [estimate(text, header=header)[0].n for header in (1, 0)] == [N - 1, N]


WHOLE = np.rint(1000 + 20 * (x - x.mean())).astype(int)
LARGE = WHOLE + 3000
DATES = pd.date_range("2020-01-01", periods=N)


def grouped(numbers, mark):
    return [f"{number:,}".replace(",", mark) for number in numbers]


def test_a_dot_among_whole_hundreds_marks_thousands(estimate):
    text = "Datum;Wert\n" + lines(DATES.strftime("%d.%m.%Y"), grouped(WHOLE, "."), separator=";")
    [result] = estimate(text)
    assert_same([result], bare(WHOLE))
    [other] = estimate(text, thousands=",")
    assert f"thousands=, (a comma), which gives H = {other.H:.3f}" in result.warnings[0]
    assert not any("thousands" in text for text in estimate(text, thousands=".")[0].warnings)


def test_thousands_are_found_in_the_middle_of_a_long_file(estimate):
    numbers = np.rint(1500 - 800 * np.sin(np.linspace(0, np.pi, 60_000))).astype(int)
    text = "t\tx\tnote\n" + lines(
        range(60_000), grouped(numbers, "."), ["fine"] * 60_000, separator="   \t"
    )
    assert len(text) > 2**20
    assert_same(estimate(text), bare(numbers))


@pytest.mark.parametrize(
    ("mark", "separator", "scale", "other_scale"),
    [(",", ",", 1, 0.001), (",", ";", 0.001, 1), (".", ";", 0.001, 1)],
)
def test_a_mark_before_three_digits_gives_both_results(
    estimate, mark, separator, scale, other_scale
):
    quoted = [f'"{text}"' for text in grouped(LARGE, mark)]
    [result] = estimate(f"t{separator}x\n" + lines(ROWS, quoted, separator=separator))
    assert_same([result], bare(LARGE * scale))
    assert "thousands=" in result.warnings[0]
    assert result.warnings[0].endswith(f"sigma = {bare(LARGE * other_scale)[0].sigma:.3g}.")


def test_three_decimals_are_ordinary_numbers(estimate):
    columns = [[f"{value + 500:.3f}" for value in series] for series in (x, y)]
    estimates = estimate(lines(*columns, separator=" "))
    assert_same(estimates, bare(np.array(columns, float)))
    assert estimates[0].warnings == ()


def test_thousands_settles_a_single_column(estimate):
    assert_same(estimate(lines(grouped(LARGE, ",")), thousands=","), bare(LARGE))
    assert_same(estimate(lines(grouped(LARGE, ",")), thousands="."), bare(LARGE / 1000))


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (BODY, {"header": 999}, f"the last line with cells is line {N}"),
        (f"a title\n\n{BODY}", {"header": 2}, "line 2 is empty"),
        (f"a b c\n{SPACED}", {"header": 1}, "has 3 names, but the rows below have 2"),
        (saved(np.save, x), {"header": 1}, "header would be ignored"),
        (str(x.tolist()), {"header": 1}, "header would be ignored"),
        (saved(np.save, x), {"thousands": ","}, "thousands would be ignored"),
        (BODY, {"thousands": "'"}, "thousands must be a comma or a dot"),
        (lines(["1.236", "1.5"] * 9), {"thousands": "."}, "dot in 1.5 cannot mark thousands"),
        (saved(np.save, EVEN_PATHS.T), {}, "series_in"),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_layout_that_cannot_be_is_refused(estimate, content, options, words):
    with pytest.raises(fbmserve.FbmError, match=words):
        estimate(content, **options)


def test_series_in_turns_any_table(estimate):
    assert_same(estimate(saved(np.save, EVEN_PATHS.T), series_in="columns"), bare(EVEN_PATHS))
    assert_same(estimate(lines(*EVEN_PATHS.T), series_in="rows"), bare(EVEN_PATHS))
    wide = pd.DataFrame(EVEN_PATHS, pd.Index(list("abc"), name="site"), ROWS / 2)
    for estimates in (
        estimate(wide.to_csv(), series_in="rows"),
        estimate(wide.to_csv(), series_in="rows", header=1),
        fbmserve.estimate(wide, kind="path", series_in="rows"),
    ):
        assert [result.column for result in estimates] == list("abc")
        assert_same(estimates, bare(EVEN_PATHS, dt=0.5))


def test_a_server_counts_rows_as_series_against_its_limit(sqlite_server):
    text = lines(*np.random.default_rng(1).normal(size=(10_001, 2)).round(3))
    url = "/v1/estimate?kind=increments"
    assert "series_in=rows" in sqlite_server.http.post(url, content=text).json()["detail"]
    estimates = sqlite_server.http.post(f"{url}&series_in=rows", content=text).json()["estimates"]
    assert [result["n"] for result in estimates] == [10_001, 10_001]


def clock(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


@pytest.mark.parametrize(
    ("spell", "step"),
    [
        (lambda time: pd.Timedelta(time, "min"), 60),
        (lambda time: pd.Timedelta(time - 100, "D"), 86400),
        (lambda time: pd.Timedelta(100 * time, "ns"), 1e-7),
        (lambda time: pd.Timedelta(time, "h").to_pytimedelta().__str__().replace(",", ""), 3600),
        (lambda time: pd.Timedelta(time, "s").isoformat(), 1),
        (lambda time: clock(1800 * time), 1800),
        (lambda time: f"{time // 60:02}:{time % 60:02}.0", 1),
        (lambda time: f"{time // 60}m {time % 60}s", 1),
        (lambda time: pd.Timestamp("2024-01-01") + pd.Timedelta(100 * time, "ns"), 1e-7 / 86400),
    ],
)
def test_durations_and_nanoseconds_in_text_are_times(estimate, spell, step):
    text = "since,x\n" + lines([spell(int(time)) for time in UNEVEN_TIMES], uneven_x)
    assert_same(estimate(text), bare_uneven(step))


def test_seconds_since_1970_keep_their_nanoseconds(estimate):
    times = [f"1700000000.{100 * time:09}" for time in UNEVEN_TIMES]
    assert_same(estimate("t,x\n" + lines(times, uneven_x)), bare_uneven(1e-7))


@pytest.mark.parametrize(
    ("spell", "step", "unit"),
    [
        (lambda time: f"{time:.1f}", 0.15625, 1),
        (lambda time: f"{time:.1f}", 0.125, 1),
        (lambda time: f"{time:.0f}", 2.5, 1),
        (lambda time: f"{time:.4g}", 1 / 2.3, 1),
        (lambda time: (DATES[0] + pd.Timedelta(time, "s")).strftime("%F %T"), 2.5, 86400),
        (lambda time: (DATES[0] + pd.Timedelta(time, "s")).strftime("%H:%M"), 100, 1),
    ],
)
@pytest.mark.parametrize("name", ["time", "position"])
def test_rounded_times_are_their_grid(estimate, name, spell, step, unit):
    [result] = estimate(f"{name},x\n" + lines([spell(row * step) for row in ROWS], x))
    assert_same([result], bare(dt=step / unit), tolerance=1e-3)
    assert pytest.approx(bare()[0].H, abs=2e-6) == result.H
    assert result.warnings == ()


def test_a_rounded_grid_may_have_rows_missing(estimate):
    kept = np.delete(ROWS, [50, 120, 121])
    [result] = estimate("t,x\n" + lines((kept * 0.15625).round(1), x[kept]))
    assert_same([result], bare(x[kept], 0.15625, kept), tolerance=1e-3)


def test_times_in_float32_are_their_grid():
    frame = pd.DataFrame({"t": np.float32(10_000 + 0.0023 * ROWS), "x": x})
    assert_same(fbmserve.estimate(frame, kind="path"), bare(dt=0.0023), tolerance=1e-3)


def test_times_that_are_coarser_than_the_step_are_a_grid_with_a_warning(estimate):
    times = (DATES[0] + pd.to_timedelta(ROWS / 10, unit="s")).strftime("%T")
    [result] = estimate("time,x\n" + lines(times, x))
    assert_same([result], bare(dt=0.1), tolerance=3e-3)
    assert "Several rows have the same time" in result.warnings[0]


@pytest.mark.parametrize(("period", "step"), [(7, 1), (3, 1), (5, 0.1)])
def test_rows_that_are_missing_at_even_intervals_stay_missing(estimate, period, step):
    kept = ROWS[ROWS % period != 1]
    [result] = estimate("t,x\n" + lines((kept * step).round(1), x[kept]))
    assert_same([result], bare(x[kept], step, kept))
    assert "If the times are merely rounded, use dt=" in result.warnings[0]


def test_one_missing_row_is_not_rounding(estimate):
    kept = np.delete(ROWS, N // 2)
    [result] = estimate("t,x\n" + lines(kept / 10, x[kept]))
    assert_same([result], bare(x[kept], 0.1, kept))
    assert result.warnings == ()


def test_a_year_and_a_month_are_one_date(estimate):
    kept = np.delete(ROWS, [5, 6, 100])
    years, months = 1900 + kept // 12, 1 + kept % 12
    expected = bare(x[kept], 1, kept)
    [result] = estimate("YEAR,MON,anom\n" + lines(years, months, x[kept]))
    assert_same([result], expected)
    assert (result.warnings, "Times: YEAR, MON" in result.reading) == ((), True)
    [result] = estimate(lines(years, months, x[kept]))
    assert_same([result], expected)
    assert "If they tell series apart, use group=1" in result.warnings[0]


def test_a_day_a_month_and_a_year_are_one_date(estimate):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(UNEVEN_TIMES, unit="D")
    assert_same(
        estimate("d,m,y,x\n" + lines(days.day, days.month, days.year, uneven_x)), bare_uneven()
    )
