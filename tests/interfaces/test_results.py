"""Results draw the server's pictures, and estimates print as summaries, in the library and the client alike."""

import dataclasses
import gc
import io
import pickle
import warnings
import weakref

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.image import imread

import fbmserve
from fbmserve.shared import refitting
from fbmserve.shared.pictures.canvas import STYLE
from fbmserve_client import Client

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SERIES = fbmserve.paths(0.3, method="exact", points=401, paths=8, seed=1).data


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def pixels_of(axes):
    """Return the figure of these axes as the server would save it."""
    image = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        axes.figure.savefig(image, format="png", dpi=200)
    image.seek(0)
    return imread(image)


def served_pixels(response):
    assert response.is_success, response.text
    return imread(io.BytesIO(response.content))


@pytest.mark.parametrize(
    ("task", "query"),
    [
        ("paths", {"H": 0.7, "paths": 3, "L": 64}),
        ("paths", {"H": 0.3, "method": "exact", "dimensions": 2}),
        ("paths", {"H": 0.3, "method": "exact", "process": "ou", "output": "increments"}),
        ("noise", {"beta": 1, "paths": 2, "sample_rate": 10, "corner": 0.1, "ar": 0.5, "ma": 0.2}),
        ("fields", {"H": 0.8, "shape": "40;60"}),
        ("fields", {"H": 0.3, "shape": "8;9;10"}),
    ],
    ids=["polynomial", "track", "increments", "noise", "surface", "volume"],
)
def test_a_sample_draws_the_servers_picture(api, sqlite_server, task, query):
    getattr(api, task)(**query, seed=1)  # so that the next call repeats this one for another seed
    drawn = pixels_of(getattr(api, task)(**query, seed=2).plot())
    served = served_pixels(sqlite_server.get(f"/v1/{task}", **query, seed=2, format="png"))
    assert np.array_equal(drawn, served)


@pytest.mark.parametrize(
    ("count", "query"), [(1, {"dfa": True, "scales": "4:64"}), (3, {}), (2, {"window": 100})]
)
def test_estimates_draw_the_servers_picture(api, sqlite_server, count, query):
    drawn = pixels_of(api.estimate(SERIES[:count], kind="path", **query).plot())
    body = {"data": SERIES[:count].tolist(), "kind": "path", "format": "png", **query}
    assert np.array_equal(drawn, served_pixels(sqlite_server.http.post("/v1/estimate", json=body)))


def test_given_axes_get_the_picture_and_nothing_else_changes(api):
    figure, (left, middle, right) = pyplot.subplots(1, 3)
    settings = dict(matplotlib.rcParams)
    paths = api.paths(0.7, method="exact", paths=101, points=5, seed=1)
    assert paths.plot(ax=left) is left
    assert api.estimate(SERIES, kind="path")[7].plot(ax=[middle, right]) is middle

    assert np.array_equal(left.lines[99].get_ydata(), paths.data[99])
    assert " ".join(left.get_title().split()).endswith("seed 1, the first 100 of 101")
    assert middle.get_title("left").startswith("column 7")
    assert right.get_xlabel() == "lag"
    assert (pyplot.get_fignums(), len(figure.axes)) == ([figure.number], 3)
    assert dict(matplotlib.rcParams) == settings


def test_a_window_is_drawn_with_the_other_windows_of_its_series(api):
    windows = api.estimate(SERIES, kind="path", window=100)
    [line] = windows[5].plot().lines
    assert line.get_ydata().tolist() == [window.H for window in windows if window.column == 1]


def test_what_cannot_be_drawn_is_refused_with_a_remedy(api):
    estimates = api.estimate(SERIES, kind="path")
    with pytest.raises(ValueError, match=r"estimates\[:6\].plot\(\)"):
        estimates.plot()
    assert len(estimates[:6].plot().figure.axes) == 12
    estimates[1:] = api.estimate(SERIES[0], kind="path", confidence=0.5)
    with pytest.raises(ValueError, match="Draw each kind on its own"):
        estimates.plot()
    with pytest.raises(ValueError, match='Use output="field"'):
        api.fields(0.5, (4, 4), output="normals").plot()
    with pytest.raises(TypeError, match="ax must be an Axes"):
        api.noise(1).plot(ax=pyplot.figure())


def test_an_estimate_is_never_drawn_with_other_data(api):
    frame = pd.DataFrame({"x": SERIES[0]})
    [estimate] = api.estimate(frame, kind="path")
    frame["x"] = SERIES[1]
    with pytest.raises(ValueError, match="The data has changed"):
        estimate.plot()


def test_an_estimate_can_be_drawn_after_its_client_is_closed(sqlite_server):
    with Client(sqlite_server.url) as client:
        [estimate] = client.estimate(SERIES[0], kind="path")
    assert estimate.plot().get_xscale() == "log"


def test_collected_estimates_do_not_keep_all_their_data(monkeypatch):
    monkeypatch.setattr(refitting, "_MAX_REMEMBERED_VALUES", 2000)
    estimates = []
    frames = []
    for series in SERIES:
        frame = pd.DataFrame({"x": series})
        frames.append(weakref.ref(frame))
        estimates += fbmserve.estimate(frame, kind="path")
    del frame
    gc.collect()

    assert [frame() is not None for frame in frames] == [False] * 5 + [True] * 3
    assert estimates[-1].plot().lines
    with pytest.raises(ValueError, match="curves=True"):
        estimates[0].plot()


def test_the_curves_hold_the_mean_square_displacement_of_the_series(api):
    [estimate] = api.estimate(SERIES[0], kind="path", drift=0, curves=True)
    curve = estimate.curves["displacement"]
    positions = SERIES[0, 1:]
    lags = [round(lag) for lag in curve["x"]]
    expected = [np.mean((positions[lag:] - positions[:-lag]) ** 2) for lag in lags]
    assert curve["observed"] == pytest.approx(expected)

    with pytest.raises(api.FbmError, match="curves would be ignored") as refusal:
        api.estimate(SERIES[0], kind="path", window=100, curves=True)
    assert refusal.value.remedies[0] == {"curves": None}


def test_results_survive_a_pickle_without_their_data(api):
    paths = api.paths(0.7, method="exact", seed=1)
    assert pickle.loads(pickle.dumps(paths)).plot().figure.get_suptitle().endswith("exact, seed 1")

    estimates = api.estimate(SERIES, kind="path", confidence=0.9)
    pickled = pickle.dumps(estimates)
    assert len(pickled) < SERIES.nbytes / 4
    assert pickle.loads(pickled) == estimates
    assert str(pickle.loads(pickled)) == str(estimates)

    [with_curves] = api.estimate(SERIES[0], kind="path", curves=True)
    assert pickle.loads(pickle.dumps(with_curves)).plot().lines


def test_a_changed_sample_can_still_be_drawn(api):
    noise = api.noise(1, points=10, dt=0.5, seed=1)
    [line] = dataclasses.replace(noise, data=2 * noise.data).plot().lines
    assert np.array_equal(line.get_xydata().T, [noise.times, 2 * noise.data[0]])


def test_estimates_make_a_data_frame_of_just_their_fields(api):
    estimates = api.estimate(SERIES, kind="path")
    field_names = [field.name for field in dataclasses.fields(estimates[0])]
    assert list(pd.DataFrame(estimates)) == list(vars(estimates[0])) == field_names


def test_an_estimate_prints_its_interval_and_only_the_fields_that_apply(api):
    [plain] = api.estimate(SERIES[0], kind="path", confidence=0.9)
    heading, interval, figures, reading = str(plain).splitlines()
    assert heading == "Column 0, 400 steps"
    assert interval == f"H = {plain.H:.3f}, 90% interval from {plain.low:.3f} to {plain.high:.3f}"
    names = [figure.partition("=")[0] for figure in figures.split(", ")]
    assert names == ["standard_error", "sigma", "drift", "fit_p_value"]
    assert reading == f"Reading: {plain.reading}"
    assert "None" not in repr(plain)

    [reverting] = api.estimate(SERIES[0, :50], kind="path", model="ou")
    text = " ".join(str(reverting).split())
    assert f"rate={reverting.rate:.4g}, mean={reverting.mean:.4g}" in text
    assert f"Warning: {reverting.warnings[-1]}" in text


def test_a_long_list_of_estimates_prints_only_its_beginning(api):
    windows = api.estimate(SERIES, kind="path", window=50)
    assert repr(windows).startswith("Column 0, window from 0 to 50, 50 steps\nH = ")
    assert "... and 54 more, of which 54 have warnings." in repr(windows)


def test_a_warning_names_the_group_as_well_as_the_column(api):
    tracks = ["long"] * 401 + ["short"] * 30
    frame = pd.DataFrame({"track": tracks, "x": np.r_[SERIES[0], SERIES[1, :30]]})
    with warnings.catch_warnings(record=True, action="always") as caught:
        api.estimate(frame, kind="path", group="track")
    [warning] = caught
    assert str(warning.message).startswith("Of 2 series, 1 have warnings. Column x, group short: ")
