"""/v1/estimate, on files as people save them."""

import csv
import gzip
import io
import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from fbmserve_client import Client, FbmWarning
from tests.harness import curl, until

N = 150


@pytest.fixture(scope="module")
def series(sqlite_server):
    """Two paths with steps of 1."""
    return sqlite_server.array(
        "/v1/paths", H=0.4, method="grid", points=N, T=N - 1, paths=2, seed=2, x0=100
    ).round(6)


@pytest.fixture
def post(sqlite_server):
    def send(file, **query):
        file = file.encode() if isinstance(file, str) else file
        return sqlite_server.http.post(
            "/v1/estimate", params={"kind": "path", **query}, files={"data": file}
        )

    return send


@pytest.fixture
def client(sqlite_server):
    with Client(sqlite_server.url, cache=False) as client:
        yield client


def figures(response):
    assert response.status_code == 200, response.text
    return [
        [each[name] for name in ("n", "H", "sigma", "drift")]
        for each in response.json()["estimates"]
    ]


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def frame(x, **before):
    return pd.DataFrame({**before, "level": x})


def dated(x, frequency, format="%Y-%m-%d"):
    return frame(
        x, when=pd.date_range("2001-01-31", periods=N, freq=frequency).strftime(format)
    ).to_csv(index=False)


FILES = {
    "one column": lambda x: "\n".join(map(str, x)),
    "one row": lambda x: ",".join(map(str, x)),
    "a column in npy": lambda x: npy(x[:, None]),
    "times in npy": lambda x: npy([np.arange(N), x]),
    "pandas' index": lambda x: frame(x).to_csv(),
    "pandas' JSON": lambda x: frame(x, t=range(N)).to_json(),
    "years": lambda x: frame(x, Year=range(1801, 1801 + N)).to_csv(),
    "years without a header": lambda x: frame(x, y=range(1801, 1801 + N)).to_csv(
        index=False, header=False
    ),
    "newest first": lambda x: frame(x, t=range(N))[::-1].to_csv(index=False),
    "German Excel": lambda x: (
        frame(x, Jahr=range(N)).to_csv(sep=";", decimal=",", index=False).encode("utf-16")
    ),
    "days": lambda x: dated(x, "D"),
    "days, American": lambda x: dated(x, "D", "%m/%d/%Y"),
    "days, British": lambda x: dated(x, "D", "%d/%m/%y"),
    "days with names": lambda x: dated(x, "D", "%d-%b-%Y"),
    "days with a clock": lambda x: dated(x, "D", "%Y-%m-%dT12:30:00+02:00"),
    "ends of months": lambda x: dated(x, "ME", "%d.%m.%Y"),
    "months alone": lambda x: dated(x, "ME", "%Y-%m"),
    "seconds": lambda x: dated(x, "s", "%H:%M:%S"),
    "gaps at the ends": lambda x: frame(np.r_[np.nan, x, np.nan], t=range(N + 2)).to_csv(
        index=False
    ),
    "gzipped": lambda x: gzip.compress(frame(x).to_csv().encode()),
}


@pytest.mark.parametrize("saved", FILES)
def test_every_way_to_save_a_series_gives_its_estimate(post, series, saved):
    response = post(FILES[saved](series[0]))
    np.testing.assert_allclose(figures(response), figures(post(npy(series[0]))), rtol=1e-9)
    assert response.json()["estimates"][0]["warnings"] == []


def test_every_way_to_send_it_with_curl(sqlite_server, post, series, tmp_path):
    (tmp_path / "x.csv").write_text(frame(series[0], t=range(N)).to_csv(index=False))
    (tmp_path / "x.json").write_text(json.dumps({"kind": "path", "data": series[0].tolist()}))
    url, expected = f"{sqlite_server.url}/v1/estimate", figures(post(npy(series[0])))[0][1]
    for way in (
        ["-F", "data=@x.csv", "-F", "kind=path", url],
        ["--data-binary", "@x.csv", f"{url}?kind=path"],
        ["--data-urlencode", "data@x.csv", "-d", "kind=path", url],
        ["-d", "@x.json", url],
        ["-d", json.dumps(series[0].tolist()), f"{url}?kind=path"],
    ):
        assert json.loads(curl("-f", *way, cwd=tmp_path).stdout)["estimates"][0]["H"] == expected
    assert b"--data-binary" in curl("-d", "@x.csv", f"{url}?kind=path", cwd=tmp_path).stdout


def test_sigma_and_drift_are_per_unit_of_time(post, series):
    [[n, H, sigma, drift]] = figures(post(npy(series[0])))
    quarters = [[n, H, sigma * 4**H, drift * 4]]
    np.testing.assert_allclose(figures(post(npy(series[0]), dt=0.25)), quarters)
    np.testing.assert_allclose(
        figures(post(frame(series[0], t=np.arange(N) / 4).to_csv())), quarters
    )
    np.testing.assert_allclose(
        figures(post(npy(np.diff(series[0])), dt=0.25, kind="increments")), quarters
    )
    assert [post(dated(series[0], step)).json()["time_unit"] for step in ("QE", "YE")] == [
        "months",
        "years",
    ]


def test_a_gap_is_a_time_that_is_missing(post, series):
    table = frame(series[0], t=range(N))
    missing = table.index.isin([5, 40, 41, 42, 100])
    gapped = figures(post(table.assign(level=table.level.mask(missing)).to_csv(index=False)))
    np.testing.assert_allclose(gapped, figures(post(table[~missing].to_csv(index=False))))
    assert gapped[0][0] == N - 6
    assert gapped[0][1] != figures(post(npy(series[0][~missing])))[0][1]


def test_columns_are_chosen_by_name_or_number_and_may_differ_in_length(sqlite_server, post, series):
    both = figures(post(npy(series)))
    file = pd.DataFrame({"t": range(N), "Adj Close": series[0], "b": series[1]}).to_csv(index=False)
    np.testing.assert_allclose(figures(post(file)), both)
    np.testing.assert_allclose(figures(post(file, column=[2, "adj close"])), both[::-1])
    ragged = {"kind": "path", "data": [series[0].tolist(), series[1, :120].tolist()]}
    found = figures(sqlite_server.http.post("/v1/estimate", json=ragged))
    np.testing.assert_allclose(found, [both[0], *figures(post(npy(series[1, :120])))])


UNEVEN = np.random.default_rng(1).uniform(0.5, 2, N).cumsum()


@pytest.mark.parametrize(
    ("file", "query", "words"),
    [
        (lambda x: npy(UNEVEN), {}, "may hold times"),
        (lambda x: frame(x, t=UNEVEN).to_csv(), {"column": "t"}, "may hold times"),
        (lambda x: frame(x, ticker="ABC").to_csv(index=False), {}, "were left out: 0"),
        (
            lambda x: frame(x, year=np.arange(N) // 12, month=np.arange(N) % 12).to_csv(
                index=False
            ),
            {},
            "left out: 0, 1",
        ),
        (
            lambda x: frame(x, t=UNEVEN).to_csv(),
            {"kind": "increments"},
            "from the time in the row before",
        ),
        (lambda x: "\n".join(map(str, [*x[:9], "", *x[9:]])), {}, "first after line 9"),
    ],
)
def test_what_may_be_misread_gets_a_word(post, series, file, query, words):
    response = post(file(series[0]), **query)
    [found] = response.json()["estimates"]
    assert words in " ".join(found["warnings"]) == response.headers["fbm-warning"]


@pytest.mark.parametrize(
    ("file", "query", "words"),
    [
        (lambda x: npy(x), {"kind": None}, "such as returns"),
        (lambda x: npy(x * 0 + 0.1), {}, "is constant"),
        (lambda x: npy(np.arange(N) / 10), {"kind": "increments"}, "a straight line"),
        (lambda x: npy(x[:8]), {}, "at least 8"),
        (lambda x: npy(np.c_[x, x]), {}, "in JSON or npy a row"),
        (lambda x: frame(x, elapsed=UNEVEN).to_csv(index=False), {}, "add time_column=0"),
        (
            lambda x: frame(x, t=np.arange(N).clip(3)).to_csv(index=False),
            {"time_column": 0},
            "line 3, column 1 has the same time",
        ),
        (
            lambda x: frame([*x[:20], "1.2.3", *x[21:]], t=range(N)).to_csv(index=False),
            {},
            "line 22, column 2 has 1.2.3",
        ),
        (lambda x: json.dumps([x.tolist(), [*x[:20], "x1", *x[21:]]]), {}, "row 2, column 21"),
        (
            lambda x: dated(x, "D").replace("2001-02-28", "2001-02-30"),
            {},
            "line 30, column 1 has 2001-02-30",
        ),
        (lambda x: dated(x, "MS", "%m/%d/%Y"), {}, "the day or the month"),
        (lambda x: frame(x).to_csv(), {"column": "close"}, "it has 0, 1 (level)"),
        (lambda x: frame(x).to_csv(), {"time_column": 0, "dt": 2}, "dt would be ignored"),
        (lambda x: npy(np.resize(x, 2**21 + 2)), {}, "over the limit of 2097153"),
        (
            lambda x: npy(np.resize(x, (2000, 500))),
            {"model": "arfima", "ar_order": 3, "ma_order": 3},
            "times the work",
        ),
        (lambda x: npy([x] * 7), {"format": "png"}, "at most 6 series"),
    ],
)
def test_a_refusal_names_the_cause(sqlite_server, series, file, query, words):
    query, content = {"kind": "path", **query}, file(series[0])
    parameters = {name: value for name, value in query.items() if value is not None}
    response = sqlite_server.http.post("/v1/estimate", params=parameters, content=content)
    assert response.status_code == 422
    assert words in response.json()["detail"]


def test_names_stay_text(post, series):
    names = ['=HYPERLINK("a,b")', "$\\frac <b>é;\t€ 水$"]
    file = pd.DataFrame(dict(zip(names, series[:, :60], strict=True))).to_csv(index=False)
    assert [each["column"] for each in post(file).json()["estimates"]] == names
    for format, separator in (("csv", ","), ("tsv", "\t")):
        response = post(file, format=format)
        assert [row[0] for row in csv.reader(io.StringIO(response.text), delimiter=separator)] == [
            "column",
            f"'{names[0]}",
            names[1],
        ]
        assert response.headers["fbm-warning"].startswith("Of 2 series, 2 have warnings")
    svg = post(file, format="svg").text
    assert "\\frac &lt;b&gt;é" in svg
    assert not ElementTree.fromstring(svg).findall(".//{*}b")
    assert np.load(io.BytesIO(post(file, format="npy").content)).shape == (2, 8)
    assert post(file, format="mat").content.startswith(b"MATLAB")


def test_nothing_is_kept_or_logged(tmp_path, serve, series):
    server = serve(tmp_path / "store.db", "--no-worker", log_level="debug")
    file = pd.DataFrame({"sécret水": series[0]}).to_csv()
    for query in ("kind=path&column=sécret水&format=png", "kind=path&column=sécrets"):
        server.http.post(f"/v1/estimate?{query}", files={"data": ("secret.csv", file)})
    until(lambda: server.log.count("POST /v1/estimate") == 2)
    assert server.metric("cache_bytes") == 0
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir()).decode("latin-1")
    assert [
        word for word in ("cret", "CJK", str(series[0, 5])) if word in server.log + stored
    ] == []


@pytest.mark.parametrize("kind", ["path", "increments"])
@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.filterwarnings(
    "ignore:The series does not look like fBm"
)  # as one in a hundred true ones does not
def test_the_client_estimates_and_continues_a_series(client, series, kind, gap):
    values = series[0].copy() if kind == "path" else np.diff(series[0])
    values[20] = np.nan if gap else values[20]
    [found] = client.estimate(values, kind=kind, dt=0.1, continuation=True)
    assert found.low < 0.4 < found.high
    paths = client.paths(**found.continuation, paths=2)
    known = values[21:] if gap and kind == "increments" else values[~np.isnan(values)]
    np.testing.assert_allclose(paths.data[:, : len(known)], [known] * 2, atol=1e-12)
    assert paths.data[0, len(known)] != paths.data[1, len(known)]
    assert np.diff(paths.times)[-1] == pytest.approx(0.1, rel=0.01)


def test_the_client_takes_pandas_and_files_and_passes_on_warnings(client, series, tmp_path):
    [plain] = client.estimate(series[0], kind="path")
    table = pd.DataFrame({"a": series[0]}, pd.date_range("2020-01-01", periods=N))
    table.to_csv(tmp_path / "a.csv")
    for data in (
        table,
        table.a,
        pd.Series(series[0]),
        tmp_path / "a.csv",
        [series[0], series[1, :130]],
    ):
        assert client.estimate(data, kind="path")[0].H == plain.H
    with pytest.warns(FbmWarning, match="too few"):
        client.estimate(series[0, :30], kind="path")
