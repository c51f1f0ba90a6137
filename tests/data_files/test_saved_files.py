"""Measured data as people really save it gives the estimate of its bare values, or a message that says why not."""

import gzip
import io
import json
import random

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import fbmserve
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import delimited, packing
from tests.data_files.series import saved
from tests.harness import run

pytestmark = pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning")

N = 240
X = fbmserve.paths(0.6, method="grid", points=N, T=N - 1, paths=3, seed=3).data.round(4)
x = X[0]
DAYS = pd.date_range("2023-11-20", periods=N)
MONTHS = pd.date_range("1960-01-01", periods=N, freq="MS")
HOURS = pd.date_range("2024-03-27", periods=N, freq="h", tz="Europe/Berlin")
KEPT = np.sort(np.random.default_rng(1).permutation(N)[:150])


def figures(found):
    return [(each.n, each.H, each.sigma, each.drift) for each in found]


def assert_as_bare(found, values=x, dt=1):
    np.testing.assert_allclose(
        figures(found), figures(fbmserve.estimate(values, kind="path", dt=dt)), rtol=1e-6
    )


def csv(values=x, **before):
    return pd.DataFrame({**before, "value": values}).to_csv(index=False)


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return file.getvalue()


TIMES = [
    *((DAYS, form, 1) for form in ["%Y%m%d", "%y%m%d", "%y-%m-%d", "%d-%m-%y"]),
    *((DAYS, form, 1) for form in ["%m/%d/%y", "%y/%m/%d", "%d.%m.%y", "%Y%m%dT120000"]),
    *((MONTHS, form, 1) for form in ["%Y%m", "%d-%b-%y", "%b-%y", "%m/%Y", "%YM%m"]),
    (DAYS, "%a, %d %b %Y", 1),
    (DAYS[::-1], "%y-%m-%d", -1),
    (pd.date_range("1801-03-13", periods=N, freq=pd.DateOffset(years=1)), "%d/%m/%y", 1),
    *(
        (HOURS, f"%Y/%m/%d %H:%M{zone}", 1 / 24)
        for zone in ("%z", " %z", " %Z", " GMT%z", ":%S %z (%Z)")
    ),
    (HOURS, "%d.%m.%Y %I:%M %p UTC%z", 1 / 24),
    (HOURS.tz_convert("America/New_York") - pd.Timedelta(days=20), "%m/%d/%Y %H:%M %Z", 1 / 24),
    (HOURS.tz_convert("UTC"), "%Y%m%d%H", 1 / 24),
    (pd.date_range("2024-01-01 22:00", periods=N, freq="min"), "%H:%M:%S", 60),
    (pd.date_range("2024-01-01 22:00", periods=N, freq="h"), "%I:%M %p", 3600),
]


@pytest.mark.parametrize(("times", "form", "dt"), TIMES, ids=[form for _, form, _ in TIMES])
def test_times_in_any_spelling(estimate, times, form, dt):
    found = estimate(csv(x if dt > 0 else x[::-1], when=times.strftime(form)))
    assert_as_bare(found, dt=abs(dt))
    assert found[0].warnings == ()


def test_dates_and_times_of_day_in_two_columns(estimate):
    hours = HOURS.tz_convert("UTC")
    assert_as_bare(
        estimate(csv(date=hours.strftime("%d/%m/%Y"), time=hours.strftime("%H:%M"))), dt=1 / 24
    )


@pytest.mark.parametrize("orient", ["columns", "index", "split"])
@pytest.mark.parametrize(
    "index", [DAYS, DAYS.strftime("%Y-%m-%d"), pd.Index(np.arange(N) + 1800)], ids=str
)
@pytest.mark.filterwarnings("ignore:.*epoch")
def test_json_keyed_by_time(estimate, index, orient):
    expected = np.where(np.isin(np.arange(N), KEPT), x, np.nan)
    assert_as_bare(
        estimate(pd.DataFrame({"value": x}, index).iloc[KEPT].to_json(orient=orient)), expected
    )
    assert_as_bare(estimate(pd.Series(x, index).iloc[KEPT].to_json()), expected)


@pytest.mark.parametrize("times", [DAYS, np.arange(N)], ids=["dates", "numbers"])
def test_the_newest_row_may_come_first_with_dt_too(estimate, times):
    assert_as_bare(estimate(csv(x[::-1], time=times[::-1]), dt=2), dt=2)


def test_dates_that_skip_weekends_give_both_readings(estimate):
    file = csv(date=pd.bdate_range("2021-01-04", periods=N))
    [[by_dates], [by_rows]] = estimate(file), estimate(file, dt=1)
    assert_as_bare([by_rows])
    assert f"H = {by_dates.H:.3f}" in by_dates.warnings[0]
    assert f"use dt=1, which gives H = {by_rows.H:.3f}" in by_dates.warnings[0]


def with_cells(cell, rows=(7, 100), values=x):
    return [cell if row in rows else value for row, value in enumerate(values)]


@pytest.mark.parametrize(
    "cell",
    [
        "-99.99",
        "-999",
        "-9999",
        "9999",
        "1e+20",
        "9.96921e+36",
        "***",
        "--",
        "Eqp",
        "#N/A",
        "#DIV/0!",
    ],
)
def test_a_code_or_a_mark_is_a_gap_with_a_warning(estimate, cell):
    file = csv(with_cells(cell), t=range(N))
    [found], [named] = estimate(file), estimate(file, missing=cell)
    assert_as_bare([found, named], [with_cells(np.nan)] * 2)
    assert found.warnings[0].startswith(
        f"2 values were taken as gaps, the first being {cell} at line 9, column 2."
    )
    assert named.warnings == ()


def test_a_code_is_told_from_a_value(estimate):
    passing = x - x[50] - 999
    assert estimate(csv(passing))[0].n == N - 1
    assert (
        estimate(csv(with_cells(-999, values=300 * x)))[0].n == N - 3
    )  # within the range, but off the path
    assert estimate(csv(with_cells(-9999)), missing="none")[0].n == N - 1
    assert estimate(csv(with_cells(-9999)), missing=[x[3], "?"])[0].n == N - 2
    assert fbmserve.estimate(np.array(with_cells(-99.99), np.float32), kind="path")[0].n == N - 3


BODY = csv(t=range(N))
TABLES = {
    "a quoted line break": (
        csv(note=with_cells('two\n"lines",\n\n3', values=["ok"] * N)),
        {"column": "value"},
    ),
    "units": (BODY.replace("\n", "\ns,m/s2\n", 1), {}),
    "formats": (BODY.replace("\n", "\n5s,14n\n", 1), {}),
    "notes below": (BODY + "\nSource: our lab, 2024\nMeasured by hand\n", {}),
    "a total": (BODY + f"Total,{x.sum()}\nMean,{x.mean()}\n", {}),
    "a bare total": (BODY + f",{x.sum()}\n", {}),
    "a true minus": (BODY.replace("-", "\N{MINUS SIGN}"), {}),
    "a dash": (BODY.replace("-", "\N{EN DASH}").encode("cp1252"), {}),
    "brackets": (csv([f"(${-v})" if v < 0 else f"${v}" for v in x], t=range(N)), {}),
    "a last minus": (csv([f"{-v}-" if v < 0 else v for v in x], t=range(N)), {}),
    "a bad cell elsewhere": (csv(t=range(N), other=with_cells("1.2.3")), {"column": "value"}),
    "a constant beside it": (csv(t=range(N), gauge=3335000), {}),
    "xlsx": (workbook(one=pd.DataFrame({"day": DAYS, "value": x}), empty=pd.DataFrame()), {}),
    "a sheet": (
        workbook(one=pd.DataFrame({"value": X[1]}), Two=pd.DataFrame({"value": x})),
        {"sheet": "two"},
    ),
    "Parquet": (
        saved(pd.DataFrame({"value": x, "tag": "a"}, DAYS.tz_localize("UTC")).to_parquet),
        {},
    ),
    "a MAT-file": (
        saved(savemat, {"t": np.arange(N), "value": x[:, None], "dt": 1, "by": "me"}),
        {},
    ),
    "a packed MAT-file": (
        saved(savemat, {"A": np.c_[np.arange(N), x], "B": X}, do_compression=True),
        {"sheet": "A"},
    ),
    "npz": (saved(np.savez_compressed, t=DAYS.to_numpy(), value=x), {}),
    "gzip of many members": (
        b"".join(gzip.compress(bytes([c])) for c in (BODY + " " * 10_001).encode()),
        {},
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_and_formats(estimate, name):
    content, options = TABLES[name]
    found = estimate(content, **options)
    assert_as_bare(found)
    assert not any("gap" in warning for warning in found[0].warnings)


TRACKS = pd.DataFrame(
    {"particle": np.repeat([7, 3, 5], N), "frame": [*range(N)] * 3, "x": X.ravel()}
)
YEARS = pd.DataFrame(
    x.reshape(-1, 12), pd.Index(range(1990, 2010), name="Year"), MONTHS[:12].strftime("%b")
)


@pytest.mark.parametrize(
    ("table", "label"),
    [
        (TRACKS, "particle"),
        (TRACKS.sample(frac=1, random_state=1), "particle"),
        (TRACKS.drop(columns="frame"), "particle"),
        (TRACKS.rename(columns={"particle": "who"}).sort_values("frame", kind="stable"), "who"),
        (TRACKS.assign(frame=[*DAYS] * 3), "particle"),
    ],
)
def test_tracks_are_never_one_series(estimate, table, label):
    file = table.to_csv(index=False)
    with pytest.raises(fbmserve.FbmError, match=f'3 series.* use group="{label}"'):
        estimate(file)
    assert f"use group={label}" in estimate(file, column="x", dt=1)[0].warnings[0]
    found = {each.group: each for each in estimate(file, group=label)}
    assert_as_bare([found[7], found[3], found[5]], X)


def test_tracks_without_names_and_one_that_is_too_short(estimate):
    file = TRACKS[: 2 * N + 5].to_csv(index=False, header=False)
    with pytest.raises(fbmserve.FbmError, match="use group=0"):
        estimate(file)
    found = estimate(file, group=0, time_column=1)
    assert_as_bare(found, X[:2])
    assert (
        "1 of the series had to be left out: column=2 in group 5 has 4 steps"
        in found[0].warnings[0]
    )


def test_years_by_months_are_one_series(estimate):
    file = YEARS.assign(Annual=YEARS.mean(axis=1)).to_csv()
    for each in file, YEARS.to_csv(header=False):
        assert "use stack=true" in estimate(each)[0].warnings[0]
        assert "stack" not in " ".join(estimate(each, stack=False)[0].warnings)
        assert_as_bare(estimate(each, stack=True), dt=1 / 12)
    assert_as_bare(
        estimate(YEARS[::-1].drop(2000).to_csv(), stack=True),
        with_cells(np.nan, range(120, 132)),
        1 / 12,
    )


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (
            csv(time=np.random.default_rng(1).permutation(HOURS.strftime("%H:%M"))),
            {},
            "whether midnight passes",
        ),
        (
            csv(x[:12], when=[f"01-02-{n:02}" for n in range(1, 13)]),
            {},
            "either the day or the year",
        ),
        (
            csv(when=HOURS.strftime("%d %b %Y %H:%M %Z")).replace("CEST", "XYZ"),
            {},
            "offset of XYZ is not known",
        ),
        (TABLES["a sheet"][0], {}, 'several sheets: one, Two. Name one, as in sheet="one"'),
        (TABLES["a packed MAT-file"][0], {"sheet": "C"}, "no variable C"),
        (BODY, {"sheet": 1}, "sheet would be ignored"),
        (BODY, {"missing": ["none", -9]}, "Leave it out, or the others"),
        (b"MATLAB 7.3 MAT-file".ljust(600), {}, "-v7"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_unclear_is_refused(estimate, content, options, words):
    with pytest.raises(fbmserve.FbmError, match=words):
        estimate(content, **options)


def test_one_mistyped_time_gets_a_word(estimate):
    assert (
        "out of order at line 9"
        in estimate(csv(t=with_cells(2000.5, [6], range(N))))[0].warnings[0]
    )


@pytest.mark.parametrize("name", ["xlsx", "Parquet", "a MAT-file", "a packed MAT-file", "npz"])
def test_a_damaged_file_is_refused_or_read_but_never_a_crash(estimate, name):
    (content, options), draw, refused = TABLES[name], random.Random(1), 0
    for _ in range(60):
        damaged = bytearray(content)
        damaged[draw.randrange(8, 300) * draw.choice([1, -1])] = draw.randrange(256)
        try:
            estimate(bytes(damaged[: draw.choice([None, None, len(content) // 2])]), **options)
        except fbmserve.FbmError:
            refused += 1
    assert refused > 10


LONG = np.random.default_rng(1).normal(size=60_000).cumsum()
LONG_FRAME = pd.DataFrame(
    {"t": pd.date_range("2020-01-01", periods=len(LONG), freq="min"), "a": LONG, "b": "ok"}
)


@pytest.mark.parametrize(
    ("text", "is_quick"),
    [
        ("# by us\nTitle\n" + LONG_FRAME.to_csv(index=False) + "\nTotal,1,\n", True),
        (LONG_FRAME.to_csv(sep=";", decimal=","), True),
        (saved(np.savetxt, LONG.reshape(-1, 3)).decode(), True),
        (LONG_FRAME.assign(a=with_cells("Eqp", [30_000], LONG)).to_csv(), True),
        (LONG_FRAME.to_csv().replace("\n30000,", "\n\n30000,"), False),
        (LONG_FRAME.to_csv().replace("\n30000,", "\n# 30000,"), False),
        (LONG_FRAME.to_csv().replace("ok\n30000,", '"o\nk"\n30000,'), False),
    ],
    ids=lambda value: "",
)
def test_a_long_text_is_read_as_a_short_one_is(text, is_quick):
    quick, (slow, _) = (
        delimited.read(text, ReadOptions()),
        delimited.read_line_by_line(text, ReadOptions()),
    )
    assert (isinstance(quick.lines, range), quick.names, list(quick.lines)) == (
        is_quick,
        slow.names,
        slow.lines,
    )
    assert np.array_equal(
        *(each.select(slice(-2, -1)).numbers(allow_gaps=True) for each in (quick, slow)),
        equal_nan=True,
    )


def test_gzip_ends_where_it_should():
    one = gzip.compress(bytes(100))
    assert (
        packing.unpack(one + bytes(9) + one + bytes(3), 200),
        packing.unpack(one + one, 199),
    ) == (bytes(200), None)
    with pytest.raises(fbmserve.FbmError, match="cut short"):
        packing.unpack(one + one[:-5], 999)


def test_a_limit_counts_the_unpacked_size(tmp_path, serve):
    server = serve(
        tmp_path / "store.db", "--no-worker", max_body_bytes=50_000, max_series_values=5000
    )
    zeros = np.zeros((100, 100))
    files = {
        "50000 bytes": [
            saved(np.savez_compressed, zeros),
            saved(savemat, {"A": zeros}, do_compression=True),
            saved(pd.DataFrame({"a": zeros.ravel()}).to_parquet),
            workbook(one=pd.DataFrame(zeros)),
        ],
        "over the limit of 5000": ["1\n" * 5001, "1," * 5001, json.dumps([1] * 5001)],
    }
    for words, contents in files.items():
        for content in contents:
            assert (
                words
                in server.http.post("/v1/estimate?kind=path", files={"data": content}).json()[
                    "detail"
                ]
            )


def test_every_door_reads_alike(sqlite_server, estimate, tmp_path):
    from fbmserve_client import Client

    content = workbook(other=YEARS, tracks=TRACKS.assign(x=with_cells(-5555, values=X.ravel())))
    options = {"sheet": "tracks", "group": "particle", "missing": -5555}
    expected = [vars(each) for each in estimate(content, **options)]
    assert [(each["group"], each["n"]) for each in expected] == [(7, N - 3), (3, N - 1), (5, N - 1)]
    assert [
        vars(each)
        for each in Client(sqlite_server.url).estimate(tmp_path / "data", kind="path", **options)
    ] == expected
    printed = run(
        "estimate",
        tmp_path / "data",
        "--kind",
        "path",
        *(f"--{name}={value}" for name, value in options.items()),
    )
    table = pd.read_csv(io.StringIO(printed.stdout))
    assert (table.columns[-1], table.H.tolist()) == ("group", [each["H"] for each in expected])


def test_half_of_a_surrogate_pair_in_a_name_stays_text(sqlite_server):
    body = json.dumps({"kind": "path", "data": {"a\ud800": with_cells("é水", [3], x.tolist())}})
    for format in ("json", "csv", "svg", "mat"):
        response = sqlite_server.http.post(f"/v1/estimate?format={format}", content=body)
        assert (response.status_code, "taken as a gap" in response.headers["fbm-warning"]) == (
            200,
            True,
        )
