"""The table on a terminal shows the values of the CSV, each under the same heading."""

import csv
import io

import numpy as np
import pytest

from fbmserve import tasks
from tests.harness import FBMSERVE, run
from tests.interfaces.terminal import Terminal

# Each of these fits the screen whole.
INVOCATIONS = [
    "matrix K --H 0.7 --L 4",
    "matrix P --beta 1/3 --L 9 --rows 2:5 --cols 1:3",
    "matrix F --alpha 0.2 --L 2 --digits 30",
    "errors --H 0.3,0.7 --L 4,8 --method explicit,product",
    "errors --H 0.7 --L 8 --method karhunen-loeve --terms 2,4",
    "order --H 0.7 --tolerance 0.01",
    "order --H 0.7 --tolerance 0.1 --relative --method karhunen-loeve --terms 4",
    "eigenvalues --H 0.7 --L 64 --terms 4",
    "paths --H 0.3 --method exact --points 5 --seed 1 --paths 3 --first 7",
    "paths --H 0.3 --method exact --times 0.9,0.1 --seed 1 --paths 2 --dimensions 2",
    "paths --H 0.3 --method exact --points 5 --seed 1 --output increments",
    "paths --H 0.3 --method exact --points 5 --seed 1 --output normals",
    "paths --H 0.7 --L 4 --seed 1 --output coefficients",
    "paths --H 0.7 --L 4 --points 5 --seed 1 --output driver",
    "paths --H 0.7 --L 4 --seed 1 --output signature --depth 2 --with-time",
    "noise --beta 1 --points 6 --paths 2 --sample-rate 100 --seed 1",
    "noise --d 0.3 --points 6 --seed 1 --output normals",
    "fields --H 0.8 --shape 4,3 --seed 1",
    "fields --H 0.3 --shape 2,2 --seed 1 --fields 2 --output normals",
    "estimate wide.csv --kind path",
    "estimate wide.csv --kind path --model ou",
    "estimate wide.csv --kind increments --model arfima --ar-order 2 --ma-order 1 --column north",
    "estimate wide.csv --kind path --trend --dfa",
    "estimate wide.csv --kind path --noise fit --exposure 0.5",
    "estimate wide.csv --kind path --season 4 --transform log",
    "estimate wide.csv --kind path --drift 0 --scales 4:32 --confidence 0.9",
    "estimate wide.csv --kind path --pool",
    "estimate wide.csv --kind increments --stack --column north,south",
    "estimate wide.csv --kind path --window 64 --stride 32",
    "estimate long.csv --kind path --group track --time-column time",
    "estimate long.csv --kind path --group track --time-column time --window 64 --model ou --dfa",
]

# The parameters that no invocation above needs, because they do not choose the columns.
SAME_COLUMNS = {
    "matrix": {"T", "method", "terms"},
    "errors": {"T"},
    "order": {"T"},
    "eigenvalues": {"T"},
    "paths": {"T", "terms", "start", "normals", "dtype", "process", "given", "correlation"}
    | {"x0", "drift", "sigma", "end", "rate", "mean", "stationary", "hurst_at"},
    "noise": {"first", "normals", "dtype", "dt", "sigma", "level", "corner", "ar", "ma"},
    "fields": {"first", "normals", "dtype", "spacing", "sigma"},
    "estimate": {"sheet", "header", "thousands", "series_in", "dt", "missing", "omit"},
}
# The parameters that are for other formats than a table.
NOT_FOR_TABLES = {"format", "size", "continuation", "curves"}

TRACKS = ["2024.1000001", "2024.1000002"]  # as numbers with six digits, they would be equal
FIRST_TIME = 1_700_000_000  # a Unix time, in seconds


@pytest.fixture(autouse=True)
def data_files(tmp_path, monkeypatch):
    """Write two series that return to a mean: side by side in wide.csv, and as groups in long.csv."""
    monkeypatch.chdir(tmp_path)
    levels = np.random.default_rng(1).standard_normal((129, 2))
    for row in range(1, len(levels)):
        levels[row] += 0.8 * levels[row - 1]
    levels += 50
    np.savetxt("wide.csv", levels, delimiter=",", header="north,south", comments="")

    lines = ["track,time,level"]
    for track, series in zip(TRACKS, levels.T, strict=True):
        lines += [f"{track},{FIRST_TIME + row},{level}" for row, level in enumerate(series)]
    (tmp_path / "long.csv").write_text("\n".join(lines))


def table_and_csv(invocation):
    """Return the cells of each line that a terminal shows, and of each line that a pipe gets."""
    with Terminal(FBMSERVE, *invocation.split(), shows_errors=False) as terminal:
        piped = run(*invocation.split())
        assert piped.returncode == 0, piped.stderr
        assert terminal.status() == 0
        table = [line.split() for line in terminal.text.splitlines()]
    return table, list(csv.reader(io.StringIO(piped.stdout)))


def without_warnings(csv_lines):
    """Return the lines of a CSV file without the column of warnings, if it has one."""
    columns = [column for column in zip(*csv_lines, strict=True) if column[0] != "warnings"]
    return list(zip(*columns, strict=True))


def assert_same_cells(table, csv_lines):
    """Assert that words are equal, and that numbers agree to the six digits that are shown."""
    for shown_cells, csv_cells in zip(table, csv_lines, strict=True):
        # A label such as "north to south" is several words on the screen.
        csv_words = " ".join(csv_cells).split()
        for shown, written in zip(shown_cells, csv_words, strict=True):
            if shown != written:
                assert float(shown) == pytest.approx(float(written), rel=5e-6, abs=0)


@pytest.mark.parametrize("invocation", INVOCATIONS)
def test_the_table_has_the_headings_and_values_of_the_csv(invocation):
    table, csv_lines = table_and_csv(invocation)
    assert_same_cells(table, without_warnings(csv_lines))


@pytest.mark.parametrize("name", tasks.SUMMARIES)
def test_every_option_that_may_change_the_columns_is_compared(name):
    """A new parameter needs an invocation in this file, or a place in SAME_COLUMNS."""
    task = tasks.load(name)
    words = " ".join(line for line in INVOCATIONS if line.startswith(f"{name} ")).split()
    compared = {word[2:].replace("-", "_") for word in words if word.startswith("--")}
    exempt = SAME_COLUMNS[name] | NOT_FOR_TABLES | {task.argument}
    assert set(task.request.model_fields) - compared - exempt == set()


def test_the_labels_and_times_of_estimates_are_not_rounded():
    table, _ = table_and_csv(
        "estimate long.csv --kind path --group track --time-column time --window 64"
    )
    records = [dict(zip(table[0], cells, strict=True)) for cells in table[1:]]
    assert [(record["group"], record["start"], record["end"]) for record in records] == [
        (track, str(start), str(start + 64))
        for track in TRACKS
        for start in (FIRST_TIME, FIRST_TIME + 64)
    ]


@pytest.mark.parametrize(
    ("invocation", "line_count"),
    [
        ("matrix K --H 0.7 --L 30", 20),
        ("paths --H 0.3 --method exact --points 30 --paths 9 --seed 1", 21),
    ],
)
def test_a_large_array_shows_the_top_left_corner_of_its_csv(invocation, line_count):
    (*table, caption), csv_lines = table_and_csv(invocation)
    assert "corner" in caption
    assert_same_cells(table, [cells[:6] for cells in csv_lines[:line_count]])
