"""Files as people save them give the clean result, or a message that says where they are ambiguous."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.harness import curl

TIMES = np.array([0.125, 0.5, 0.03125, 1.0, 0.7])
SERIES = pd.Series(TIMES, name="t")
KNOWN = pd.DataFrame({"t": [0.25, 0.75], "x": [-1.5, 2.0]})
LONG = np.arange(1, 65) / 64


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def post(server, query="", **files):
    return server.http.post(f"/v1/paths?H=0.3&method=grid{query}", files=files)


LISTS = {
    "npy": saved(np.save, TIMES),
    "npy, a big-endian column": saved(np.save, np.asfortranarray(TIMES[:, None].astype(">f8"))),
    "savetxt": saved(np.savetxt, TIMES, header="time in s"),
    "savetxt, a row": saved(np.savetxt, TIMES[None], delimiter=","),
    "pandas": SERIES.to_csv(),
    "pandas, no name": pd.Series(TIMES).to_csv(),
    "pandas, no index": SERIES.to_csv(index=False),
    "pandas, German": SERIES.to_csv(sep=";", decimal=","),
    "pandas, tabs": SERIES.to_csv(sep="\t"),
    "pandas, JSON": SERIES.to_json(),
    "pandas, records": SERIES.to_frame().to_json(orient="records"),
    "gzip": gzip.compress(SERIES.to_csv().encode()),
    "UTF-8 with a mark": SERIES.to_csv(index=False, header=False).encode("utf-8-sig"),
    "UTF-16": SERIES.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "a code page": "Zeit in µs\r0,125\r0,5\r0,03125\r1\r0,7\r".encode("cp1252"),
    "R, write.csv": '"","x"\n' + "".join(f'"{n}",{t}\n' for n, t in enumerate(TIMES, 1)),
    "R, write.table": '"x"\n' + "".join(f'"{n}" {t}\n' for n, t in enumerate(TIMES, 1)),
    "R, print": "[1] 0.12500 0.50000 0.03125\n[4] 1.00000 0.70000\n",
    "MATLAB": "".join(f"   {t:.7e}\t\n" for t in TIMES),
    "Excel": 'sep=;\nRun 3 of 2024;;\n;;\n;time;\n;"0,125";\n;0,5;\n;;\n;0,03125;\n;1;\n;0,7;\n;;\n',
    "printed": repr(TIMES[:, None]),
}


@pytest.mark.parametrize("content", LISTS.values(), ids=LISTS)
def test_a_list_as_people_save_it(sqlite_server, content):
    answer = post(sqlite_server, times=content).json()
    assert answer.get("times") == TIMES.tolist(), answer


@pytest.mark.parametrize(
    "text", [str(LONG), repr(LONG), str(LONG[None]), json.dumps(LONG.tolist(), indent=1)]
)
def test_a_list_printed_over_several_lines_stays_a_list(sqlite_server, text):
    assert text.count("\n") > 3
    typed = sqlite_server.http.post("/v1/paths", data={"H": 0.3, "method": "grid", "times": text})
    assert typed.json()["times"] == post(sqlite_server, times=text).json()["times"] == LONG.tolist()


@pytest.mark.parametrize(
    "content",
    [
        KNOWN.to_csv(),
        KNOWN.to_csv(index=False, header=False, sep=" ", decimal=","),
        KNOWN.set_index("t").x.rename_axis(None).to_csv(),
        KNOWN.to_json(),
        saved(np.save, KNOWN.to_numpy()),
        str(KNOWN.to_numpy()),
        "0.25:-1.5\n0.75:2\n",
    ],
)
def test_pairs_as_people_save_them(sqlite_server, content):
    assert post(sqlite_server, "&times=0.25,0.75", given=content).json().get("data") == [[-1.5, 2]]


def test_our_own_files_come_back(sqlite_server):
    query = {"H": 0.3, "method": "grid", "points": 5, "seed": 1}
    paths = sqlite_server.json("/v1/paths", **query, paths=3)["data"]
    normals = sqlite_server.array("/v1/paths", **query, paths=3, output="normals")
    ours = sqlite_server.get("/v1/paths", **query, paths=3, output="normals", format="csv").content
    for content in (
        ours,
        saved(np.save, normals),
        saved(np.savetxt, normals),
        pd.DataFrame(normals).to_csv(index=False),
    ):
        assert post(sqlite_server, "&points=5", normals=content).json()["data"] == paths
    assert (
        post(sqlite_server, "&points=5", normals=saved(np.savetxt, normals[0])).json()["data"]
        == paths[:1]
    )
    known = sqlite_server.get("/v1/paths", **query, format="csv").content
    assert post(sqlite_server, "&points=9", given=known).json()["data"][0][::2] == paths[0]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        (
            "times",
            SERIES.to_csv(header=False),
            "5 rows and 2 columns, not a list: line 1 has 0 | 0.125",
        ),
        ("times", KNOWN.set_index("t").x.rename_axis(None).to_csv(), "not a list"),
        ("times", saved(np.save, np.eye(2)), "not a list"),
        ("times", "0.1 0.2 0.3\n0.4 0.5 0.6\n0.7\n", "line 3 has 1 cells"),
        ("times", "0,1\n1,5\n", "could be a decimal mark or a separator"),
        ("times", "t\n0.1\n\n0.2x\n0.3\n", "line 4, column 1 has 0.2x"),
        ("times", "0.1o\n0.2\n0.3\n", "line 1, column 1 has 0.1o"),
        ("times", "t\nabout 0.1\n0.2\n0.3\n", "line 2, column 1 has about 0.1"),
        ("given", "t,x\n#DIV/0!,1\n0.2,1\n0.3,1\n", "line 2, column 1 has #DIV/0!"),
        ("given", "1,x\n0.2,1\n0.3,1\n", "line 1, column 2 has x"),
        ("times", "t\n0.1\n1_0\n", "line 3, column 1 has 1_0"),
        ("times", "t\n0.1\nNA\n0.3\n", "line 3, column 1 has no value"),
        ("times", str(np.zeros(2000)), "printed with ..."),
        ("times", "", "no values"),
        ("times", "t\n", "no numbers"),
        ("times", b"PK\x03\x04rest", "a zip archive"),
        ("times", saved(np.save, TIMES)[:-1], "cut short"),
        ("times", saved(np.save, np.array([None])), "holds object"),
        ("times", saved(np.save, np.zeros((2, 2, 2))), "shape (2, 2, 2)"),
        ("given", "0.1\n0.2\n", "not pairs"),
        ("given", "t,x\n0.1,\n0.2,1\n", "line 2, column 2 has no value"),
        ("given", "0,1\n0.5,0.25\n", "the header 0, 1 that pandas writes"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_an_unclear_file_is_refused_with_the_place(sqlite_server, name, content, words):
    problem = post(sqlite_server, **{name: content}).json()
    assert (problem["status"], problem["parameter"]) == (422, name)
    assert words in problem["detail"]


@pytest.mark.parametrize(
    "way", [("-F", "times=@{}"), ("-F", "times=<{}"), ("--data-urlencode", "times@{}")]
)
def test_curl_sends_a_file_in_each_of_its_ways(sqlite_server, tmp_path, way):
    def send(content):
        (file := tmp_path / "t.csv").write_bytes(content)
        url = f"{sqlite_server.url}/v1/paths?method=grid"
        return json.loads(curl(way[0], "H=0.3", way[0], way[1].format(file), url).stdout)

    for kind in ("UTF-8 with a mark", "UTF-16", "npy", "gzip"):
        assert send(LISTS[kind]).get("times") == TIMES.tolist(), kind
    assert "not a list" in send(SERIES.to_csv(header=False).encode())["detail"]


def test_packed_bodies_and_files_count_at_their_unpacked_size(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker", max_body_bytes=10_000)
    body = json.dumps({"H": 0.3, "method": "grid", "times": TIMES.tolist()}).encode()
    for headers in ({}, {"Content-Encoding": "gzip"}):
        assert server.http.post("/v1/paths", content=gzip.compress(body), headers=headers).json()[
            "shape"
        ] == [1, 5]
    assert (
        server.http.post("/v1/paths", content=body, headers={"Content-Encoding": "br"}).status_code
        == 415
    )
    half = gzip.compress(b"0.5\n" * 1500)
    assert post(server, times=half).is_success
    assert post(server, times=half, normals=half).status_code == 413
    cut = b'--x\r\nContent-Disposition: form-data; name="times"\r\n\r\n0.1,0.2'
    answer = server.http.post(
        "/v1/paths?H=0.3", content=cut, headers={"Content-Type": "multipart/form-data; boundary=x"}
    )
    assert "cut short" in answer.json()["detail"]
