"""The page, in real Chromium."""

import subprocess
import sys
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.pictures import shows_its_pictures
from tests.harness import LONG, Nginx, environment, run
from tests.manual.pages import proxy_directives


def test_each_job_has_its_view_and_its_address(page, sqlite_server):
    page.goto(sqlite_server.url)
    shows_its_pictures(page)
    expect(page.locator("#panel-paths .summary")).to_contain_text("error is 8.18e-6")
    expect(page.locator("#panel-paths .warning")).to_be_hidden()
    for view, pictures, names in [
        ("Matrices", 2, {"H", "method", "L", "T", "every"}),
        (
            "Noise",
            1,
            {"beta", "points", "paths", "sample_rate", "level", "corner", "ar", "ma", "seed"},
        ),
        ("Fields", 1, {"H", "shape", "spacing", "sigma", "seed"}),
        ("Store", 0, set()),
    ]:
        page.get_by_role("link", name=view).click()
        page.goto(page.url)
        expect(page.get_by_role("link", name=view)).to_have_attribute("aria-current", "page")
        shows_its_pictures(page, pictures)
        assert {
            field.get_attribute("name") for field in page.locator("body [name]:visible").all()
        } == names
    expect(page.locator("#catalog")).to_contain_text("K, H = ")


@pytest.mark.parametrize(
    ("view", "query"), [("noise", "beta=2&ar=0.5&level=1e-9"), ("fields", "H=0.3&shape=9x8x7")]
)
def test_the_calls_for_noise_and_fields_give_the_download(
    page, sqlite_server, tmp_path, view, query
):
    page.goto(f"{sqlite_server.url}/?view={view}&{query}")
    with page.expect_download() as download:
        page.locator(f"#panel-{view}").get_by_label("Download as npy").click()
    code = (
        page.locator(f"#panel-{view} .python").text_content() + f"\n{view}.data.tofile('own.bin')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment(), check=True)
    expected = sqlite_server.get(f"/v1/{view}?{query}&seed=1&format=bin").content
    assert (
        (tmp_path / "own.bin").read_bytes() == np.load(download.value.path()).tobytes() == expected
    )


def test_the_remedy_for_an_estimate_is_one_click(page, sqlite_server, tmp_path):
    walk, noise = np.random.default_rng(1).normal(size=(2, 1000))
    np.savetxt(tmp_path / "x.csv", walk.cumsum() + 1.5 * noise)
    page.goto(f"{sqlite_server.url}/?view=estimate&kind=path")
    page.set_input_files("#file", tmp_path / "x.csv")
    page.get_by_role("button", name="Use noise=fit").click()
    expect(page.locator("#panel-estimate .summary")).to_contain_text("noise = 1.")
    assert "noise=fit" in page.url
    page.get_by_role("button", name="Continue the series", exact=True).click()
    expect(page.locator("#panel-continuation .message")).to_contain_text(
        "no continuation with noise"
    )


def test_the_error_chart_stores_products_only_when_asked(page, tmp_path, serve):
    server = serve(tmp_path / "store.db", max_order=16)
    page.goto(f"{server.url}/?view=matrices")
    shows_its_pictures(page, 2)
    assert len(server.catalog()) == 1
    page.get_by_label("Show every method").check()
    expect(page.locator("#panel-errors .curl")).to_contain_text("method=product-alt")
    assert "every=true" in page.url
    assert {"product", "product-alt"} <= {matrix["method"] for matrix in server.catalog()}


def test_the_keyboard_changes_the_state_and_the_address_holds_it(page, sqlite_server):
    page.goto(f"{sqlite_server.url}/?L=64")
    shows_its_pictures(page)
    for _ in range(8):  # past the links, to H
        page.keyboard.press("Tab")
    page.keyboard.type("0,1")
    page.keyboard.press("Enter")
    expect(page.locator("#panel-paths .warning")).to_contain_text("Use method=exact")
    for key in ("Tab", "Tab", "g"):  # to the method, and its choice with that letter
        page.keyboard.press(key)
    expect(page.locator("#panel-paths .summary")).to_contain_text("exact in distribution")

    shared = page.url
    page.go_back()
    expect(page.locator("#paths-method")).to_have_value("explicit")
    page.goto(shared)
    shows_its_pictures(page)
    assert [page.input_value(f"#paths-{name}") for name in ("H", "L", "method")] == [
        "0,1",
        "1024",
        "grid",
    ]


@pytest.mark.parametrize("remedy", ["Use method=exact", "Use L=", "Use points="])
def test_a_remedy_is_one_click(page, sqlite_server, remedy):
    page.goto(f"{sqlite_server.url}/?H=0.5&L=256&points=65")
    page.get_by_role("button", name=remedy).click()
    expect(page.locator("#panel-paths")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#panel-paths .warning")).to_be_hidden()
    assert "method=explicit&process=fbm&L=256&T=1&paths=5&points=65" not in page.url


def test_it_shows_the_controls_that_apply_and_sends_those(page, sqlite_server, tmp_path):
    def shown():
        return {
            field.get_attribute("name") for field in page.locator("#controls [name]:visible").all()
        }

    page.goto(
        f"{sqlite_server.url}/?method=grid&process=ou&stationary=true&x0=3&H=0.3;0.3&correlation=0.5"
    )
    shows_its_pictures(page)
    assert {"rate", "stationary", "correlation"} <= shown()
    assert not {"L", "x0", "drift", "hurst_at"} & shown()
    code = (
        page.locator("#panel-paths .python").text_content()
        + "\nassert paths.data.shape == (5, 2, 129)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment(), check=True)

    page.goto(f"{sqlite_server.url}/?L=64&terms=8")
    shows_its_pictures(page)
    assert "terms" not in shown()
    page.select_option("#paths-method", "karhunen-loeve")
    expect(page.locator("#panel-paths .curl")).to_contain_text(
        "method=karhunen-loeve&process=fbm&L=64&terms=8"
    )
    page.select_option("#paths-process", "multifractional")
    expect(page.locator("#panel-paths .curl")).to_contain_text(
        "method=exact&process=multifractional&T=1&hurst_at="
    )


def test_the_download_and_both_calls_give_what_is_on_screen(page, sqlite_server, tmp_path):
    page.goto(
        f"{sqlite_server.url}/?H=2/3&L=512&process=ou&rate=0.5&seed=18446744073709551615&points=9"
    )
    shows_its_pictures(page)
    expected = sqlite_server.array(
        "/v1/paths", H="2/3", L=512, process="ou", rate=0.5, seed=2**64 - 1, points=9, paths=5
    )
    with page.expect_download() as download:
        page.locator("#panel-paths").get_by_label("Download as npy").click()
    assert np.array_equal(np.load(download.value.path()), expected)

    subprocess.run(
        ["bash", "-ec", "\n".join(page.locator(".curl").all_text_contents())],
        cwd=tmp_path,
        check=True,
    )
    assert np.array_equal(
        np.loadtxt(tmp_path / "paths.csv", delimiter=",", skiprows=1).T[1:], expected
    )
    code = "\n".join(
        [*page.locator(".python").all_text_contents(), "paths.data.tofile('paths.bin')"]
    )
    subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment(client_cache=tmp_path),
        check=True,
    )
    assert (tmp_path / "paths.bin").read_bytes() == expected.tobytes()


@pytest.mark.parametrize("field", ["H", "method"])
def test_a_bad_value_stays_text_and_its_message_is_beside_the_field(page, sqlite_server, field):
    text = "<b id=injected>x</b>"
    page.goto(f"{sqlite_server.url}/?{field}={quote(text)}")
    expect(page.locator(f".field:has(#paths-{field}) .message")).to_contain_text(
        f"{field}={text} is not allowed"
    )
    expect(page.locator(f"#paths-{field}")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#injected")).to_have_count(0)


def test_a_miss_shows_its_progress_and_the_queue(page, tmp_path, serve, work):
    server = serve(tmp_path / "store.db", "--no-worker")
    page.goto(f"{server.url}/?L={LONG}")
    expect(page.locator("#panel-paths .waiting")).to_contain_text("No worker is alive")
    page.get_by_role("link", name="Store").click()
    expect(page.locator("#queue")).to_contain_text(f"K, H = 0.7, L = {LONG}")
    page.go_back()
    work(server.database)
    expect(page.locator("#panel-paths progress")).not_to_have_js_property("value", 0)
    shows_its_pictures(page)


def test_it_asks_for_a_key_at_phone_width_under_a_prefix(page, tmp_path, serve, processes):
    key = run("keys", "create", "me", "--database", tmp_path / "store.db").stdout.strip()
    server = serve(tmp_path / "store.db", root_path="/fbm", max_order=64)
    nginx = processes.enter_context(Nginx(tmp_path, proxy_directives(server.port)))
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(f"{nginx.url}/fbm")

    for attempt in ("wrong", key):
        expect(page.locator("#key")).to_be_focused()
        page.fill("#key", attempt)
        page.keyboard.press("Enter")
        if attempt != key:
            expect(page.locator("#key-message")).to_contain_text("unknown")
    shows_its_pictures(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert key not in page.url + page.locator("main").text_content()
    page.get_by_role("link", name="Matrices").click()
    with page.expect_download() as download:
        page.locator("#panel-matrix").get_by_label("Download as npy").click()
    assert (download.value.suggested_filename, np.load(download.value.path()).shape) == (
        "K-H0.7-L64.npy",
        (64, 64),
    )


def test_a_form_on_another_site_queues_a_job_only_if_that_site_is_listed(
    page, tmp_path, serve, processes
):
    site = processes.enter_context(Nginx(tmp_path, f"root {tmp_path};"))
    for origins, jobs in (("", 0), (site.url, 1)):
        server = serve(tmp_path / f"{jobs}.db", "--no-worker", cors_origins=origins)
        fields = '<input name="H" value="0.7"><input name="L" value="4"><button>Go</button>'
        (tmp_path / f"{jobs}.html").write_text(
            f'<form method="post" action="{server.url}/v1/jobs">{fields}</form>'
        )
        page.goto(f"{site.url}/{jobs}.html")
        with page.expect_response(f"{server.url}/v1/jobs") as answer:
            page.click("button")
        assert (answer.value.status, server.json("/v1/jobs")["total"]) == (
            202 if jobs else 403,
            jobs,
        )


def window_of(page):
    expect(page.locator("#panel-paths")).to_have_attribute("aria-busy", "false")
    return [float(end) for end in page.input_value("#paths-window").split(":")]


def test_a_drag_zooms_into_the_same_path_and_the_address_holds_the_window(page, sqlite_server):
    page.goto(f"{sqlite_server.url}/?method=multiscale&H=0.3&process=bridge&end=2&T=4&paths=1")
    shows_its_pictures(page)
    box = page.locator("#panel-paths img").bounding_box()
    page.mouse.move(box["x"] + box["width"] - 1, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.53 * box["width"], box["y"] + 100)
    page.mouse.up()
    start, end = window_of(page)
    assert (start, end) == (pytest.approx(2, abs=0.15), 4)

    page.goto(page.url)
    assert window_of(page) == [start, end]
    with page.expect_download() as download:
        page.locator("#panel-paths").get_by_label("Download as npy").click()
    whole = {"method": "multiscale", "H": 0.3, "process": "bridge", "end": 2, "T": 4, "seed": 1}
    expected = sqlite_server.array("/v1/paths", **whole, times=np.linspace(start, end, 3).tolist())
    np.testing.assert_allclose(np.load(download.value.path())[:, ::64], expected, atol=1e-12)
    page.get_by_role("button", name="Whole path").click()
    expect(page.locator("#span")).to_have_text("t from 0 to 4")


def test_the_keys_zoom_as_deep_as_the_method_goes_and_back_out(page, sqlite_server):
    page.goto(f"{sqlite_server.url}/?method=multiscale&H=0.9&paths=1&window=0.29999:0.30001")
    shows_its_pictures(page)
    page.locator("#panel-paths img").focus()
    for _ in range(14):
        page.keyboard.press("+")
    start, end = window_of(page)
    assert start < 0.3 < end
    assert (end - start) / 128 / 0.3 == pytest.approx(1.2e-10, rel=0.02)
    expect(page.locator("#panel-paths .warning")).to_be_hidden()
    page.keyboard.press("-")
    assert np.ptp(window_of(page)) == pytest.approx(2 * (end - start), rel=0.02)
    page.keyboard.press("Escape")
    expect(page.locator("#span")).to_have_text("t from 0 to 1")
    page.keyboard.press("ArrowLeft")
    assert window_of(page) == [-0.25, 0.75]


def test_a_bad_window_shows_its_control_with_the_reason(page, sqlite_server):
    page.goto(f"{sqlite_server.url}/?method=multiscale&window=1:0")
    message = page.locator(".field:has(#paths-window) .message")
    expect(message).to_contain_text("start is 1 and T is 0")
    page.fill("#paths-window", "0:0.5")
    page.keyboard.press("Enter")
    expect(page.locator("#span")).to_have_text("t from 0 to 0.5")


def drop_file(page, text):
    drop = "text => { const drop = new DataTransfer(); drop.items.add(new File([text], 'my data.csv')); return drop }"
    page.dispatch_event("h1", "drop", {"dataTransfer": page.evaluate_handle(drop, text)})


def test_a_dropped_file_is_estimated_and_continued_in_one_click(page, sqlite_server, tmp_path):
    name, addresses = "<b id=injected>it's</b>", []
    paths = sqlite_server.get(
        "/v1/paths", H=0.3, method="grid", points=300, paths=2, seed=1, format="csv"
    ).text
    (tmp_path / "my data.csv").write_text(text := paths.replace("path_0", name))
    page.goto(f"{sqlite_server.url}/?L=16")
    shows_its_pictures(page)
    page.on("request", lambda request: addresses.append(request.url))
    drop_file(page, text)
    expect(page.locator("#estimate-kind")).to_be_focused()
    expect(page.locator("#reading")).to_contain_text("What are the values?")
    page.select_option("#estimate-kind", "increments")
    expect(page.locator("#panel-estimate .warning")).to_contain_text("use kind=path")
    page.select_option("#estimate-kind", "path")
    [found, _] = sqlite_server.http.post("/v1/estimate?kind=path", content=text).json()["estimates"]
    expect(page.locator("#panel-estimate .summary")).to_contain_text(f"H is {found['H']:.3f}")
    expect(page.locator("#panel-estimate img")).not_to_have_js_property("naturalWidth", 0)
    expect(page.locator("#reading")).to_contain_text(f"300 rows. Series: {name}, path_1. Times: t")

    page.get_by_role("button", name="Continue the series", exact=True).click()
    with page.expect_download() as download:
        page.locator("#panel-continuation").get_by_label("Download as npy").click()
    continued, known = (
        np.load(download.value.path()),
        np.loadtxt(text.splitlines()[1:], delimiter=",")[:, 1],
    )
    assert np.array_equal(continued[:, :300], [known] * 5)
    assert len(set(continued[:, -1])) == 5
    expect(page.locator("#injected")).to_have_count(0)
    assert not [address for address in addresses if "given" in address or "injected" in address]

    code = (
        page.locator("#panel-continuation .python").text_content()
        + "\npaths.data.tofile('paths.bin')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment(), check=True)
    assert (tmp_path / "paths.bin").read_bytes() == continued.tobytes()
    call = page.locator("#panel-estimate .curl").text_content()
    assert (
        name
        in subprocess.run(
            ["bash", "-ec", call], cwd=tmp_path, capture_output=True, text=True
        ).stdout
    )


def test_the_layout_of_a_file_can_be_stated(page, sqlite_server, tmp_path):
    walks = np.random.default_rng(1).normal(size=(2, 120)).cumsum(axis=1)
    np.savetxt(tmp_path / "rows.csv", walks, delimiter=",")
    page.goto(f"{sqlite_server.url}/?L=16")
    shows_its_pictures(page)
    drop_file(page, (tmp_path / "rows.csv").read_text())
    page.select_option("#estimate-kind", "path")
    expect(page.locator("#panel-estimate")).to_contain_text("series_in")
    page.locator("details:has(#estimate-series_in) > summary").click()
    page.select_option("#estimate-series_in", "rows")
    expect(page.locator("#reading")).to_contain_text(
        "2 rows of 120 values, with a series in each row"
    )


def test_a_refusal_offers_its_remedies_at_its_control(page, sqlite_server):
    page.goto(f"{sqlite_server.url}/?view=noise&beta=3&corner=0.1")
    page.get_by_role("button", name="Leave out corner").click()
    shows_its_pictures(page)
    expect(page.locator("#noise-corner")).to_have_value("")
    expect(page.locator(".remedies button")).to_have_count(0)


def test_a_remedy_may_set_a_list(page, tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker", max_values=400)
    page.goto(f"{server.url}/?view=fields&shape=30x30")
    page.get_by_role("button", name="Use shape=20;20").click()
    shows_its_pictures(page)


def test_remedies_set_and_clear_the_layout_of_a_file(page, sqlite_server):
    intervals = np.random.default_rng(2).uniform(0.9, 1.1, 100).round(4)
    rows = [f"{end:.4f}\t{step}" for end, step in zip(intervals.cumsum(), intervals, strict=True)]
    page.goto(f"{sqlite_server.url}/?view=estimate&kind=increments")
    expect(page.locator("#estimate-kind")).to_have_value("increments")
    drop_file(page, "\n".join(rows))
    buttons = page.locator("#panel-estimate .remedies button")
    expect(buttons).to_have_text(["Use dt=1", "Use time_column=0"])
    buttons.first.click()
    expect(page.locator("#estimate-dt")).to_have_value("1")
    expect(page.locator("#panel-estimate .summary")).to_contain_text("H is")

    page.fill("#estimate-sheet", "Data")
    page.keyboard.press("Tab")
    page.get_by_role("button", name="Leave out sheet").click()
    expect(page.locator("#estimate-sheet")).to_have_value("")
    expect(page.locator("#panel-estimate .summary")).to_be_visible()


def test_a_warning_about_the_whole_table_has_its_buttons(page, sqlite_server):
    months = np.random.default_rng(3).normal(size=(30, 12))
    rows = [",".join(map(str, [1990 + k, *row])) for k, row in enumerate(months)]
    page.goto(f"{sqlite_server.url}/?view=estimate&kind=increments")
    expect(page.locator("#estimate-kind")).to_have_value("increments")
    drop_file(page, "\n".join(["Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec", *rows]))
    page.get_by_role("button", name="Use stack=true").click()
    expect(page.locator("#panel-estimate .summary")).to_contain_text("from 360 steps")


def test_an_outlier_and_a_trend_are_mended_by_two_clicks(page, sqlite_server):
    values = np.random.default_rng(2).normal(size=300) + np.linspace(0, 2, 300)
    values[99] += 30
    page.goto(f"{sqlite_server.url}/?view=estimate&kind=increments")
    expect(page.locator("#estimate-kind")).to_have_value("increments")
    drop_file(page, "\n".join(map(str, values)))
    page.get_by_role("button", name="Use omit=100:1").click()
    page.get_by_role("button", name="Use trend=true").click()
    expect(page.locator("#panel-estimate .summary")).to_contain_text("The trend is 0.00")
    expect(page.locator("#reading")).to_contain_text("1 value, as omit says")


def test_scales_and_dfa_reach_the_estimate(page, sqlite_server):
    text = "\n".join(map(str, np.random.default_rng(2).normal(size=1000)))
    query = "kind=increments&scales=8:64&dfa=true"
    [expected] = sqlite_server.http.post(f"/v1/estimate?{query}", content=text).json()["estimates"]
    page.goto(f"{sqlite_server.url}/?view=estimate&{query}")
    expect(page.locator("#estimate-kind")).to_have_value("increments")
    drop_file(page, text)
    summary = page.locator("#panel-estimate .summary")
    expect(summary).to_contain_text(f"H is {expected['H']:.3f}")
    expect(summary).to_contain_text(f"{expected['dfa_alpha']:.3g}")
