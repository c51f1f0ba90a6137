"""Trends, ranges of scale, DFA and omitted values, and whether the remedies of an estimate work."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.signal import butter, lfilter

import fbmserve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def white(count, seed=1):
    return np.random.default_rng(seed).standard_normal(count)


def fbm(H, steps=1000, seed=1, **options):
    return fbmserve.paths(H, method="exact", points=steps + 1, T=steps, seed=seed, **options).data[
        0
    ]


def gaps(count, share, seed=2):
    is_gap = np.random.default_rng(seed).random(count) < share
    is_gap[[0, -1]] = False
    return is_gap


def follow(data, **arguments):
    """Apply the first remedy up to three times. Return each estimate, and check each promise of H."""
    [estimate] = fbmserve.estimate(data, **arguments)
    estimates = [estimate]
    while estimate.remedies and len(estimates) <= 3:
        promises = re.findall(r"H = (\d\.\d+): use", estimate.warnings[0])
        arguments |= estimate.remedies[0]
        [estimate] = fbmserve.estimate(data, **arguments)
        assert promises in ([], [f"{estimate.H:.2f}"])
        estimates.append(estimate)
    return estimates


@pytest.mark.parametrize("kind", ["path", "increments"])
def test_a_trend_and_its_error_are_those_of_generalised_least_squares(api, kind):
    times = 0.25 * np.arange(300)
    steps = np.diff(fbm(0.8, 300)) + 0.1 * times
    data = np.r_[0, steps.cumsum()] if kind == "path" else steps
    [fit] = api.estimate(data, kind=kind, dt=0.25, trend=True)

    lags = np.arange(300.0)
    powers = [np.abs(lags + shift) ** (2 * fit.H) for shift in (-1, 0, 1)]
    covariance = (
        toeplitz(powers[0] - 2 * powers[1] + powers[2]) / 2 * (fit.sigma * 0.25**fit.H) ** 2
    )
    X = np.column_stack([np.ones(300), times - times.mean()])
    precision = X.T @ np.linalg.solve(covariance, X)
    mean_step, slope = np.linalg.solve(precision, X.T @ np.linalg.solve(covariance, steps))
    slope_error = np.sqrt(np.linalg.inv(precision)[1, 1])
    assert (fit.trend, fit.trend_error, fit.drift) == pytest.approx(
        (slope, slope_error, mean_step / 0.25), rel=1e-4
    )
    assert fit.low < 0.8 < fit.high


@pytest.mark.parametrize(
    "options",
    [{}, {"scales": "8:"}, {"season": 4}, {"noise": "fit"}, {"model": "arfima", "ar_order": 1}],
)
@pytest.mark.parametrize("count", [600, 6000])
def test_a_trend_is_found_on_every_route(count, options):
    [fit] = fbmserve.estimate(
        white(count) + 3 * np.arange(count) / count, kind="increments", trend=True, **options
    )
    assert abs(fit.trend - 3 / count) < 3 * fit.trend_error
    assert fit.trend_error < 1 / count


def test_a_trend_in_a_short_series_is_seldom_missed():
    series = white((200, 101)) + 2 * np.linspace(0, 1, 101)
    fits = fbmserve.estimate(series, kind="increments")
    assert np.mean([fit.remedies[:1] == ({"trend": True},) for fit in fits]) > 0.9


def dfa_by_definition(steps, sizes):
    sums = np.cumsum(steps - steps.mean())
    fluctuations = []
    for size in sizes:
        times = np.arange(size)
        windows = [sums[first : first + size] for first in range(0, len(sums) - size + 1, size)]
        residuals = [window - np.polyval(np.polyfit(times, window, 1), times) for window in windows]
        fluctuations.append(np.sqrt(np.mean(np.square(residuals))))
    return np.polyfit(np.log(sizes), np.log(fluctuations), 1)[0]


@pytest.mark.parametrize(
    ("scales", "sizes"),
    [
        (None, np.unique(np.geomspace(4, 100, 32).round().astype(int))),
        ((4, 16), range(4, 17)),
        ("40:", range(40, 101)),
    ],
)
def test_dfa_is_its_definition_for_both_kinds(api, scales, sizes):
    path = fbm(0.7)
    expected = dfa_by_definition(np.diff(path), list(sizes))
    for data, kind in [(path, "path"), (np.diff(path), "increments")]:
        [fit] = api.estimate(data, kind=kind, dfa=True, scales=scales)
        assert fit.dfa_alpha == pytest.approx(expected, abs=1e-9)


def test_scales_see_only_their_own_periods(api):
    steps = np.diff(fbm(0.7, 4096))
    transform = np.fft.rfft(steps)
    transform[4096 // 16 + 1 :] *= 0.1
    transform[1 : 4096 // 256] *= 10
    [expected] = api.estimate(steps, kind="increments", scales="16:256")
    for scales in ("16:256", (16, 256), "16-256"):
        [fit] = api.estimate(np.fft.irfft(transform), kind="increments", scales=scales)
        assert pytest.approx(expected.H, abs=2e-6) == fit.H
    assert expected.low < 0.7 < expected.high


@pytest.mark.parametrize(
    ("H", "kind", "make"),
    [
        (0.5, "increments", lambda: lfilter(*butter(4, 1 / 4), white(2000))),
        (0.5, "increments", lambda: np.abs(lfilter(*butter(4, 1 / 8), white(4000)))),
        (0.3, "path", lambda: np.convolve(fbm(0.3, 2000), np.ones(4), "valid")),
    ],
)
def test_an_unnamed_filter_leads_to_the_long_scales(H, kind, make):
    first, *_, last = follow(make(), kind=kind, confidence=0.99)
    assert list(first.remedies[0]) == ["scales"]
    assert not first.low < H < first.high
    assert last.low < H < last.high


def test_a_bend_is_not_sent_to_the_long_scales_that_it_spoils():
    [fit] = fbmserve.estimate(
        white(1000) + 4 * np.linspace(-0.5, 0.5, 1000) ** 2, kind="increments"
    )
    assert "slow swing" in fit.warnings[0]
    assert fit.remedies == ()


@pytest.mark.parametrize("method", ["interpolated", "repeated"])
@pytest.mark.parametrize("decimals", [3, 15])
def test_filled_gaps_are_named_and_omitted(method, decimals):
    measured = pd.Series(fbm(0.3)).mask(gaps(1001, 0.3))
    filled = measured.interpolate() if method == "interpolated" else measured.ffill()
    first, last = follow(filled.round(decimals).to_numpy(), kind="path")
    [expected] = fbmserve.estimate(measured.to_numpy(), kind="path")
    assert first.remedies[0] == {"omit": [method]}
    assert abs(last.n - expected.n) <= 5
    assert pytest.approx(expected.H, abs=0.2 * expected.standard_error) == last.H
    assert "values, as omit says" in last.reading


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_rounded_values_are_not_taken_for_filled_gaps(decimals):
    paths = fbmserve.paths(0.5, method="exact", points=501, T=500, paths=30, seed=1).data
    fits = fbmserve.estimate(paths.round(decimals), kind="path")
    assert not any("filled" in warning for fit in fits for warning in fit.warnings)


def spiked_ticks():
    """Return rounded values in which a spike has the same value as many others."""
    values = (5 * fbm(0.3, 400) + 0.5 * np.arange(401)).round()
    values[5] = values[300]
    return values


@pytest.mark.parametrize("layout", ["list", "rows", "csv", "newest first", "stacked", "groups"])
def test_advice_to_drop_an_outlier_drops_nothing_else(layout, tmp_path):
    values = spiked_ticks()[:400]
    other = fbm(0.5, 399, seed=2)
    other[100] = values[5] if layout == "groups" else other[100]
    frame = pd.DataFrame({"t": range(400), "a": values, "b": other})
    data, options = tmp_path / "x.csv", {"kind": "path"}
    if layout == "list":
        data = values
    elif layout == "rows":
        data = np.array([values, other])
    elif layout == "stacked":
        np.savetxt(data, values.reshape(-1, 8))
        options["stack"] = True
    elif layout == "groups":
        frame.melt("t").to_csv(data, index=False)
        options["group"] = "variable"
    else:
        (frame[::-1] if layout == "newest first" else frame).to_csv(data, index=False)

    before = fbmserve.estimate(data, **options)
    after = fbmserve.estimate(data, **options, **before[0].remedies[0])
    [expected] = fbmserve.estimate(np.where(np.arange(400) == 5, np.nan, values), kind="path")
    assert (after[0].n, after[0].H) == (398, pytest.approx(expected.H, abs=2e-6))
    assert [fit.H for fit in after[1:]] == pytest.approx([fit.H for fit in before[1:]], abs=2e-6)


def test_omit_keeps_earlier_items_and_the_usual_codes(api):
    values = fbm(0.6)
    values[[100, 700]] += 25
    values[300] = -9999
    [fit] = api.estimate(values, kind="path", omit=101, dfa=False)
    assert fit.remedies[0] == {"omit": ["101", "701:1"]}
    [fit] = api.estimate(values, kind="path", **fit.remedies[0])
    assert fit.n == 997
    [fit] = api.estimate(values, kind="path", omit=["101:2", "repeated"])
    assert sum("matches no value" in warning for warning in fit.warnings) == 2


def test_a_promise_holds_at_uneven_times():
    times = np.random.default_rng(3).exponential(1, 800).cumsum() + 0.1 * np.arange(800)
    path = fbmserve.paths(0.7, method="exact", times=times, T=times[-1], seed=1).data[0]
    first, second, *_ = follow(pd.Series(path + white(800), times), kind="path")
    assert first.remedies[0] == {"noise": "fit"}
    assert f"H = {second.H:.2f}: use" in first.warnings[0]


def test_a_remedy_removes_what_would_have_it_refused():
    first, last = follow(fbm(0.6) + white(1001), kind="path", continuation=True)
    assert first.remedies[0] == {"noise": "fit", "continuation": None}
    assert last.warnings == ()


@pytest.mark.parametrize(
    "options", [{}, {"model": "arfima"}, {"model": "arfima", "ma_order": 1}, {"model": "ou"}]
)
def test_white_noise_as_a_path_leads_to_its_kind(options):
    first, last = follow(white(500, seed=2), kind="path", **options)
    assert first.remedies[0]["kind"] == "increments"
    assert last.low < 0.5 < last.high


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (
            np.diff(white(500)),
            {"kind": "increments", "model": "arfima", "ma_order": 1},
            "ma filter is at the edge",
        ),
        (white(500, seed=10), {"kind": "path", "model": "ou"}, "rate is at the upper edge"),
        (np.cumsum(1 + white(500)), {"kind": "path", "model": "ou"}, "rate is at the lower edge"),
    ],
)
def test_a_fit_at_the_edge_of_its_parameters_warns(data, options, words):
    [fit] = fbmserve.estimate(data, **options)
    assert words in " ".join(fit.warnings)


def test_two_seasons_are_joined_and_do_not_take_turns():
    times = np.arange(1001)
    estimates = follow(fbm(0.6) + 4 * (times % 5 == 0) + 4 * (times % 7 == 0), kind="path")
    assert [estimate.remedies[0]["season"] for estimate in estimates[:-1]][-1] == 35
    assert estimates[-1].low < 0.6 < estimates[-1].high


def test_the_rows_of_a_surface_are_said_to_depend_on_each_other():
    surface = fbmserve.fields(0.8, (32, 32), seed=1).data[0]
    [fit] = fbmserve.estimate(surface, kind="path", pool=True)
    assert "depend on each other" in fit.warnings[-1]
    assert not any("noise" in warning or "p =" in warning for warning in fit.warnings)


GAPPED = np.where(np.arange(1001) == 7, np.nan, fbm(0.5))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (GAPPED, {"scales": "8:"}, "without gaps"),
        (GAPPED, {"dfa": True}, "without gaps"),
        (fbm(0.5), {"scales": "400:"}, "holds 2 of the Fourier frequencies"),
        (fbm(0.5), {"scales": "2:3", "dfa": True}, "two sizes of window"),
        (fbm(0.5), {"trend": True, "drift": 0}, "fits the drift too"),
        (fbm(0.5), {"trend": True, "model": "ou"}, "it is not for"),
        (fbm(0.5), {"trend": True, "continuation": True}, "constant drift"),
        (fbm(0.5), {"scales": "8:", "pool": True}, "is for single series"),
        (fbm(0.5), {"window": 100, "stride": 10, "pool": True}, "is for single series"),
        (fbm(0.5), {"window": 5000, "stride": 10}, "the longest has 1000"),
        (fbm(0.5), {"ar_order": 1}, "it is not for"),
        (fbm(0.5), {"transform": "log"}, "needs values above 0"),
        (
            pd.Series(white(99), white(99).cumsum() ** 2).sort_index(),
            {"model": "arfima", "ar_order": 1},
            "evenly",
        ),
    ],
)
def test_each_remedy_of_a_refusal_gives_an_estimate(data, options, words):
    with pytest.raises(fbmserve.FbmError, match=words) as refusal:
        fbmserve.estimate(data, kind="path", **options)
    assert refusal.value.remedies
    for remedy in refusal.value.remedies:
        assert fbmserve.estimate(data, kind="path", **options | remedy)[0].n > 0


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("scales=16", "needs one colon"),
        ("scales=64:16", "upper end must be above"),
        ("scales=1.5:8", "not allowed"),
        ("omit=0", "neither a place nor"),
        ("omit=outliers", "repeated or interpolated"),
    ],
)
def test_a_bad_range_or_place_is_refused_with_advice(sqlite_server, query, words):
    answer = sqlite_server.http.post(
        f"/v1/estimate?kind=path&{query}", json={"data": fbm(0.5).tolist()}
    )
    assert (answer.status_code, words in answer.json()["detail"]) == (422, True), answer.text


def test_a_series_with_gaps_does_not_keep_the_others_from_their_scales():
    [fit] = fbmserve.estimate([fbm(0.5), GAPPED], kind="path", scales="8:")
    assert fit.column == 0
    assert "1 series had to be left out" in fit.warnings[0]


def test_the_new_fields_are_columns_and_the_picture_shows_the_fluctuations(sqlite_server):
    def ask(format):
        url = f"/v1/estimate?kind=path&trend&dfa&scales=8:200&format={format}"
        return sqlite_server.http.post(url, json={"data": fbm(0.5).tolist()})

    table = pd.read_csv(io.StringIO(ask("csv").text))
    assert list(table.columns[9:]) == ["warnings", "trend", "trend_error", "dfa_alpha"]
    picture = ask("svg").text
    assert "DFA fluctuation" in picture
    assert "fitted scales" in picture


def test_a_series_gets_the_same_estimate_and_advice_in_any_company():
    series = np.array(
        [fbm(0.6, seed=seed) + seed % 3 * white(1001, seed) / 2 for seed in range(12)]
    )
    together = fbmserve.estimate(series, kind="path")
    for row, expected in zip(series, together, strict=True):
        [alone] = fbmserve.estimate(row, kind="path")
        assert pytest.approx(expected.H, abs=2e-6) == alone.H
        assert alone.remedies == expected.remedies


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (white(200) + 30 * (np.arange(200) == 50), {"window": 200}),
        (np.repeat(white(100), 2), {"window": 150}),
        (np.repeat(white(100), 2), {"model": "arfima"}),
        (np.bincount([3, 15, 15, 40], minlength=64), {}),
        (np.convolve(white(600), np.ones(8), "valid"), {"pool": True}),
    ],
)
def test_no_remedy_is_offered_that_would_be_refused(data, options):
    [fit] = fbmserve.estimate(data, kind="increments", **options)
    assert fit.warnings
    for remedy in fit.remedies:
        assert fbmserve.estimate(data, **{"kind": "increments"} | options | remedy)[0].n > 0


def test_a_series_that_its_season_explains_exactly_is_not_believed():
    [fit] = fbmserve.estimate((-1.0) ** np.arange(200), kind="path", season=2)
    assert "explains the series exactly" in fit.warnings[0]
    assert fit.remedies == ()


def test_a_trend_in_a_long_series_is_named_and_not_taken_for_a_slow_swing():
    values = np.random.default_rng(1).normal(size=20_000) + np.linspace(0, 2, 20_000)
    with pytest.warns(fbmserve.FbmWarning, match="rise or fall steadily"):
        [estimate] = fbmserve.estimate(values, kind="increments")
    [mended] = fbmserve.estimate(values, kind="increments", **estimate.remedies[0])
    assert mended.low < 0.5 < mended.high
