"""One series, in any container, with any kind of times and through any interface, gives one estimate."""

import gzip
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import fbmserve
import fbmserve_client
from tests.data_files.series import assert_same, bare, saved
from tests.harness import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

START = pd.Timestamp("2021-03-04 05:06:07")
# How whole numbers of steps are written as times, and the length of one step in the answer's unit.
TIME_KINDS = {
    "integers": (lambda steps: 1900 + steps, 1),
    "floats": (lambda steps: 0.25 * steps, 0.25),
    "days": (lambda steps: START.normalize() + pd.to_timedelta(2 * steps, unit="D"), 2),
    "minutes": (lambda steps: START + pd.to_timedelta(steps, unit="min"), 1 / 1440),
    "hours in a zone": (
        lambda steps: START.tz_localize("America/New_York") + pd.to_timedelta(5 * steps, unit="h"),
        5 / 24,
    ),
    "nanoseconds": (lambda steps: START + pd.to_timedelta(100 * steps, unit="ns"), 1e-7 / 86400),
    "durations": (lambda steps: pd.to_timedelta(1000 * steps, unit="s"), 1000),
    "short durations": (lambda steps: pd.to_timedelta(1500 * steps, unit="ns"), 1.5e-6),
}
NUMBERS = {"integers", "floats"}
FOR_EXCEL = {
    *NUMBERS,
    "days",
    "minutes",
}  # it has no time zones, and pandas saves durations as plain days
ALL_KINDS = set(TIME_KINDS)


def as_columns(frame):
    return frame.reset_index() if frame.index.name else frame


def as_arrays(frame):
    return {name: column.to_numpy() for name, column in as_columns(frame).items()}


# How a frame is converted, and the kinds of times that survive that. Bytes are a file.
CONTAINERS = {
    "pandas": (lambda frame: frame, ALL_KINDS),
    "a Series": (lambda frame: as_columns(frame).set_index("t").x, ALL_KINDS),
    "polars": (lambda frame: pl.from_pandas(as_columns(frame)), ALL_KINDS),
    "Arrow": (pa.Table.from_pandas, ALL_KINDS),
    "xarray": (lambda frame: as_columns(frame).set_index("t").to_xarray(), ALL_KINDS),
    "Parquet": (lambda frame: saved(frame.to_parquet), ALL_KINDS),
    "CSV": (lambda frame: frame.to_csv().encode(), ALL_KINDS),
    "German CSV": (lambda frame: frame.to_csv(sep=";", decimal=",").encode("utf-16"), ALL_KINDS),
    "gzipped TSV": (lambda frame: gzip.compress(frame.to_csv(sep="\t").encode()), ALL_KINDS),
    "JSON": (
        lambda frame: (
            as_columns(frame).to_json(orient="records", date_format="iso", date_unit="ns").encode()
        ),
        ALL_KINDS,
    ),
    "xlsx": (lambda frame: saved(frame.to_excel), FOR_EXCEL),
    "npz": (lambda frame: saved(np.savez, **as_arrays(frame)), ALL_KINDS - {"hours in a zone"}),
    "a MAT struct": (lambda frame: saved(savemat, {"run": as_arrays(frame)}), NUMBERS),
}


def make_frame(seed, time_kind, is_uneven, order, is_index):
    """Return a frame of one series, and the estimate of its bare values."""
    generator = np.random.default_rng(seed)
    steps = generator.choice([1, 2, 7], 120).cumsum() if is_uneven else np.arange(120)
    values = generator.normal(size=120).cumsum().round(4)
    as_times, step = TIME_KINDS[time_kind]
    frame = pd.DataFrame({"t": as_times(steps), "x": values})
    if order == "newest first":
        frame = frame[::-1]
    elif order != "as made":
        frame = frame.iloc[generator.permutation(120)].reset_index(drop=True)
    if order == "sorted again":
        frame = frame.sort_values("t")
    return (frame.set_index("t") if is_index else frame), bare(values, step, steps)


def estimate_through(interface, data, server, folder):
    if isinstance(data, bytes):
        (folder / "data").write_bytes(data)
        if interface == "HTTP":
            response = server.http.post("/v1/estimate?kind=path", files={"data": data})
            assert response.status_code == 200, response.text
            return [fbmserve.Estimate(**fields) for fields in response.json()["estimates"]]
        data = folder / "data"
    if interface == "library":
        return fbmserve.estimate(data, kind="path")
    with fbmserve_client.Client(server.url, cache=False) as client:
        return client.estimate(data, kind="path")


@pytest.mark.parametrize("container", CONTAINERS)
@settings(
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    choices=st.data(),
    seed=st.integers(0, 999),
    is_uneven=st.booleans(),
    order=st.sampled_from(["as made", "newest first", "shuffled", "sorted again"]),
    is_index=st.booleans(),
    interface=st.sampled_from(["library", "client", "HTTP"]),
)
def test_every_container_gives_the_same_estimate_or_names_the_cause(
    sqlite_server, tmp_path, container, choices, seed, is_uneven, order, is_index, interface
):
    convert, time_kinds = CONTAINERS[container]
    time_kind = choices.draw(st.sampled_from(sorted(time_kinds)))
    frame, expected = make_frame(seed, time_kind, is_uneven, order, is_index)
    estimates = estimate_through(interface, convert(frame), sqlite_server, tmp_path)

    # A column of plain numbers in no order and at no even spacing is not taken for times on its name alone.
    is_doubtful = time_kind in NUMBERS and is_uneven and order == "shuffled"
    if is_doubtful and "time_column" in " ".join(estimates[0].warnings):
        assert f"use time_column=t, which gives H = {expected[0].H:.3f}" in estimates[0].warnings[0]
    else:
        assert_same(estimates, expected)


@pytest.mark.parametrize("container", ["Parquet", "German CSV", "npz"])
def test_the_command_gives_that_estimate_too(tmp_path, container):
    frame, expected = make_frame(
        1, "durations", is_uneven=True, order="newest first", is_index=True
    )
    (tmp_path / "data").write_bytes(CONTAINERS[container][0](frame))
    output = run("estimate", tmp_path / "data", "--kind", "path", "--format", "json").stdout
    assert_same(
        [fbmserve.Estimate(**fields) for fields in json.loads(output)["estimates"]], expected
    )
