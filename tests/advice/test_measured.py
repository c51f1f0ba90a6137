"""Measured series: the first warning names the cause, and its remedy leads to the truth."""

import io
import re
import warnings
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fbmserve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WHITE, T = np.random.default_rng(1).standard_normal(1001), np.arange(1001)


def fbm(H, steps=1000, **asked):
    return fbmserve.paths(
        H, method="exact", points=steps + 1, **{"T": steps, "seed": 1} | asked
    ).data.squeeze()


CASES = {
    "exposure=1": (0.5, "path", lambda: fbm(0.5, 16_016, T=1001)[1:].reshape(-1, 16).mean(axis=1)),
    "model=arfima&ar_order=1": (0.5, "increments", lambda: lfilter([1], [1, -0.5], WHITE)),
    "model=ou": (0.7, "path", lambda: fbm(0.7, process="ou", rate=0.1)),
    "omit=401:1": (0.7, "path", lambda: fbm(0.7) + 20 * (T == 400)),
    "noise=0.289": (0.5, "path", lambda: fbm(0.5).round()),
    "transform=log": (0.5, "path", lambda: np.exp(0.05 * fbm(0.5))),
    "noise=fit": (0.6, "path", lambda: fbm(0.6) + WHITE),
    "season=12": (0.6, "path", lambda: fbm(0.6) + 3 * (T % 12 == 5)),
}


@pytest.mark.parametrize("remedy", CASES)
def test_the_first_warning_leads_to_the_truth(sqlite_server, remedy):
    H, kind, make = CASES[remedy]

    def ask(query):
        answer = sqlite_server.http.post(
            f"/v1/estimate?kind={kind}&confidence=0.99&{query}", json={"data": make().tolist()}
        )
        return answer.json()["estimates"][0]

    first = ask("")
    assert first["warnings"][0].endswith(f"use {remedy}.")
    assert urlencode(first["remedies"][0], doseq=True, safe=":") == remedy
    second = ask(remedy)
    for promised in re.findall(r"H = (\d\.\d+)", first["warnings"][0]):
        assert f"{second['H']:.2f}" == promised
    assert second["low"] < H < second["high"]
    assert second["warnings"] == []


def test_an_outlier_and_a_shift_are_named_by_their_line(tmp_path):
    for values, kind, words in [
        (fbm(0.7) - 20 * (T == 400), "path", "The value at line 402"),
        (fbm(0.7) - 20 * (T >= 400), "path", "deviations at line 402"),
        (WHITE + 20 * (T == 0), "increments", "The value at line 2"),
        (WHITE + 3 * (T >= 400), "increments", "level shifts near line 402"),
    ]:
        np.savetxt(file := tmp_path / "x.csv", values, header="x", comments="")
        assert words in fbmserve.estimate(file, kind=kind)[0].warnings[0]


@pytest.mark.parametrize("steps", [1500, 20_000])
def test_each_model_finds_its_parameters_in_the_units_of_the_times(api, steps):
    errors = 0.5 * np.random.default_rng(2).standard_normal(steps + 1)
    [fit] = api.estimate(
        fbm(0.7, steps, T=steps / 4, sigma=3, drift=2) + errors,
        kind="path",
        dt=0.25,
        noise="fit",
        drift=2,
    )
    assert (fit.H, fit.sigma, fit.noise, fit.drift) == pytest.approx(
        (0.7, 3, 0.5, 2), rel=12 / steps**0.5
    )
    assert fit.rate is None
    [fit] = api.estimate(
        fbm(0.4, steps, T=steps / 4, process="ou", rate=1, mean=7, x0=7),
        kind="path",
        dt=0.25,
        model="ou",
    )
    assert (fit.H, fit.sigma, fit.rate, fit.mean) == pytest.approx((0.4, 1, 1, 7), rel=0.3)
    series = 5 + lfilter([1, 0.5], [1, -1], 4 * errors)
    [fit] = api.estimate(series, kind="increments", model="arfima", ma_order=1)
    assert (fit.d, fit.H, fit.beta, fit.sigma, *fit.ma) == pytest.approx(
        (1, 1.5, 2, 2, 0.5), rel=0.12
    )
    assert fit.ar == ()


def test_many_short_tracks_give_one_h(api):
    random = np.random.default_rng(3)
    tracks = fbm(0.7, 30, paths=200) + 0.5 * random.standard_normal((200, 31))
    table = pd.DataFrame(
        {"track": np.arange(6200) // 31, "frame": np.arange(6200) % 31, "x": tracks.ravel()}
    )
    table = table[(random.random(6200) < 0.9) & ((table.track > 0) | (table.frame < 2))]
    asked = {"kind": "path", "group": "track", "pool": True, "column": "x", "time_column": "frame"}
    assert "use noise=fit" in api.estimate(table, **asked)[0].warnings[1]
    [fit] = api.estimate(table, noise="fit", **asked)
    assert fit.low < 0.7 < fit.high
    assert (fit.series, fit.group, fit.noise) == (199, None, pytest.approx(0.5, rel=0.25))
    assert [warning[:34] for warning in fit.warnings] == ["1 of the series had to be left out"]


def test_windows_are_the_estimates_of_their_parts(api):
    path = np.r_[fbm(0.2, 400), fbm(0.2, 400)[-1] + fbm(0.8, 400, seed=2)[1:]]
    path[700] = np.nan
    fits = api.estimate(path, kind="path", dt=2, window=300, stride=240)
    assert [(fit.start, fit.end, fit.n) for fit in fits] == [
        (0, 600, 300),
        (480, 1080, 300),
        (960, 1562, 300),
    ]
    for fit in fits:
        [part] = api.estimate(path[int(fit.start) // 2 : int(fit.end) // 2 + 1], kind="path", dt=2)
        assert (fit.H, fit.sigma) == pytest.approx((part.H, part.sigma), rel=1e-5)


def test_a_long_series_may_have_gaps():
    path = fbm(0.3, 9000)
    [whole], [holed] = (
        fbmserve.estimate(np.where(np.arange(9001) == k, np.nan, path), kind="path")
        for k in (-1, 77)
    )
    assert (holed.n, holed.H) == (8999, pytest.approx(whole.H, abs=0.3 * whole.standard_error))


def test_a_continuation_follows_the_model_and_the_transform(api):
    prices = np.exp(fbm(0.4, 300, process="ou", rate=0.2, mean=3, x0=3))
    with warnings.catch_warnings(record=True):
        [fit] = api.estimate(prices, kind="path", model="ou", transform="log", continuation=True)
    assert "Take the exponential" in fit.warnings[-1]
    futures = api.paths(**fit.continuation, paths=400, seed=1).data
    np.testing.assert_allclose(np.exp(futures[0, :301]), prices)
    assert futures[:, -1].mean() == pytest.approx(fit.mean, abs=0.2)


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("transform=log", "values above 0, but"),
        ("noise=-1", "or fit"),
        ("model=ou&drift=0", "not for model=ou"),
        ("model=arfima&noise=fit", "use model=fbm or ou"),
        ("ar_order=1", "use model=arfima"),
        ("stride=5", "add window"),
        ("window=5000", "the longest has 1000"),
        ("season=600", "needs at least 1208"),
        ("noise=fit&continuation=true", "noisy values as true"),
    ],
)
def test_what_does_not_go_together_is_refused(sqlite_server, query, words):
    answer = sqlite_server.http.post(
        f"/v1/estimate?kind=path&{query}", json={"data": fbm(0.5).tolist()}
    )
    assert (answer.status_code, words in answer.json()["detail"]) == (422, True), answer.text


@pytest.mark.parametrize(
    ("query", "columns", "label"),
    [
        ("model=arfima&ar_order=2", ["d", "beta", "ar_1", "ar_2"], "mean square displacement"),
        ("window=400&noise=fit", ["noise", "start", "end"], "H in each window"),
        ("pool=true", ["series"], "mean square displacement"),
    ],
)
def test_new_fields_come_last_and_each_fit_has_its_picture(sqlite_server, query, columns, label):
    def ask(format):
        return sqlite_server.http.post(
            f"/v1/estimate?kind=path&{query}&format={format}", json={"data": fbm(0.5).tolist()}
        )

    table = pd.read_csv(io.StringIO(ask("csv").text))
    assert list(table.columns[8:]) == ["fit_p_value", "warnings", *columns]
    np.testing.assert_allclose(
        np.load(io.BytesIO(ask("npy").content)), table.drop(columns=["column", "warnings"])
    )
    assert label in ask("svg").text
