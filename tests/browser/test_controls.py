"""The page's controls follow from the request models, with no edit to the page."""

import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.pictures import shows_its_pictures
from tests.harness import Server, copy_with_additions

MARKUP = "</script><b id=injected>x</b>"

# Code to append to modules of the package. The three parameters of noise multiply into its sigma.
TOYS = {
    "tasks/noise.py": f"""
from typing import Annotated
from pydantic import Field
from fbmserve.inputs.parameters import one_of

class ToyRequest(NoiseRequest):
    gain: float = Field(1, ge=0, le=9, description="The gain {MARKUP}. More help.", examples=[2])
    doubled: bool = Field(False, description="Double the noise.")
    volume: Annotated[str, one_of(["soft", "loud"])] = Field("soft", description="The volume.")

async def run_toy(request, host, format):
    sigma = request.gain * (2 if request.doubled else 1) * (10 if request.volume == "loud" else 1)
    return await run(request.model_copy(update={{"sigma": sigma}}), host, format)

TASK = Task(ToyRequest, run_toy)
""",
    "numerics/estimation/models/__init__.py": """
class TwinModel(FbmModel):
    unsupported = ("ar_order", "ma_order", "season")

    def fields(self, solution):
        return super().fields(solution) | {"twin_figure": 0.125}

MODELS["twin"] = TwinModel
""",
}


@pytest.fixture(scope="module")
def extended_server(tmp_path_factory):
    """A server that runs a copy of the package with the toys."""
    folder = tmp_path_factory.mktemp("extended")
    copy_with_additions(folder, TOYS)
    command = [sys.executable, "-c", "from fbmserve.app.cli import main; main()", "serve"]
    with Server(folder / "store.db", "--no-worker", command=command, cwd=folder) as server:
        yield server.listening()


def test_a_new_parameter_has_a_working_control_and_a_place_in_the_address(page, extended_server):
    summary = page.locator("#panel-noise .summary")
    page.goto(f"{extended_server.url}/?view=noise")
    expect(summary).to_contain_text("standard deviation 1.00")
    gain = page.get_by_label(f"gain: the gain {MARKUP}", exact=True)
    expect(gain).to_be_hidden()
    page.locator("#controls summary:visible").click()

    expect(gain).to_have_attribute("placeholder", "1")
    gain.fill("3")
    gain.press("Enter")
    expect(summary).to_contain_text("standard deviation 3.00")
    page.get_by_label("doubled: double the noise").check()
    expect(summary).to_contain_text("standard deviation 6.00")
    page.get_by_label("volume: the volume").select_option("loud")
    expect(summary).to_contain_text("standard deviation 60.0")

    page.goto(page.url)
    expect(summary).to_contain_text("standard deviation 60.0")
    gain.fill("10")
    gain.press("Enter")
    expect(page.locator(".field:has(#noise-gain) .message")).to_contain_text("from 0 to 9")
    expect(page.locator("#injected")).to_have_count(0)


def test_a_new_model_is_offered_and_its_new_field_is_shown(page, extended_server, tmp_path):
    np.savetxt(tmp_path / "x.csv", np.random.default_rng(1).normal(size=200).cumsum())
    page.goto(f"{extended_server.url}/?view=estimate&kind=path")
    expect(page.locator("#estimate-season")).to_be_visible()
    page.select_option("#estimate-model", "twin")
    expect(page.locator("#estimate-season")).to_be_hidden()
    page.set_input_files("#file", tmp_path / "x.csv")
    expect(page.locator("#panel-estimate .summary")).to_contain_text("twin_figure = 0.125")


def test_every_parameter_has_a_control_unless_the_page_cannot_use_it(page, sqlite_server):
    description = sqlite_server.json("/openapi.json")

    def query_parameters(route):
        return {entry["name"] for entry in description["paths"][route]["get"]["parameters"]}

    estimate = description["components"]["schemas"]["EstimateRequest"]["properties"]
    expected = {
        "paths": query_parameters("/v1/paths"),
        "matrices": query_parameters("/v1/matrices/K") - {"digits"},
        "noise": query_parameters("/v1/noise") - {"output"},
        "fields": query_parameters("/v1/fields") - {"output", "fields"},
        "estimate": set(estimate) - {"data", "continuation", "curves"},
    }
    page.goto(f"{sqlite_server.url}/?view=store")
    expect(page.locator("#explorer")).to_be_visible()
    for view, names in expected.items():
        controls = page.locator(f'#controls [id^="{view}-"], #file-controls [id^="{view}-"]')
        shown = {control.get_attribute("name") for control in controls.all()}
        assert shown == names - {"format", "size", "dtype", "wait"}


def test_the_slider_and_the_seed_carry_over_to_other_views(page, sqlite_server):
    page.goto(f"{sqlite_server.url}/?method=exact&H=0.3&seed=1000000")
    shows_its_pictures(page)
    page.get_by_role("slider").press("ArrowRight")
    expect(page.locator("#panel-paths .curl")).to_contain_text("H=0.35&")
    page.get_by_role("button", name="New seed").click()
    seed = page.input_value("#paths-seed")
    assert int(seed) < 1000000

    page.get_by_role("link", name="Fields").click()
    expect(page.locator("#panel-fields .curl")).to_contain_text(
        f"H=0.35&shape=256x256&seed={seed}&"
    )
    expect(page.get_by_role("slider")).to_have_value("0.35")


@pytest.mark.parametrize(
    ("view", "link", "sent"),
    [
        (
            "paths",
            "H=0.3&method=exact&process=ou&T=2&rate=3&paths=2&points=9&seed=4&output=path",
            "H=0.3&method=exact&process=ou&T=2&rate=3&paths=2&points=9&seed=4",
        ),
        (
            "paths",
            "method=exact&times=0.5;1",
            "H=0.7&method=exact&process=fbm&T=1&paths=5&seed=1&times=0.5%3B1",
        ),
        ("noise", "d=0.3", "points=1024&paths=1&seed=1&d=0.3"),
    ],
)
def test_a_link_sends_neither_a_default_choice_nor_a_replaced_parameter(
    page, sqlite_server, view, link, sent
):
    page.goto(f"{sqlite_server.url}/?view={view}&{link}")
    expect(page.locator(f"#panel-{view} .curl")).to_contain_text(f"/v1/{view}?{sent}&format=csv")


def test_the_summary_states_the_chosen_confidence(page, sqlite_server, tmp_path):
    np.savetxt(tmp_path / "x.csv", np.random.default_rng(1).normal(size=200).cumsum())
    page.goto(f"{sqlite_server.url}/?view=estimate&kind=path&confidence=0.57")
    expect(page.locator("#estimate-confidence")).to_be_visible()
    page.set_input_files("#file", tmp_path / "x.csv")
    expect(page.locator("#panel-estimate .summary")).to_contain_text("with 57% confidence")
