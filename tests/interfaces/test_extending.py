"""A method and a process are each added in one place, and every interface then has them."""

import json
import subprocess
import sys

import pytest

from tests.harness import Server, copy_with_additions, environment

# Every path is the line V t. `tilt` turns up nowhere else in the source.
TOYS = {
    "numerics/processes/__init__.py": """
import numpy as np
from fbmserve.numerics.gaussian.schemes import StepCovariance
from fbmserve.numerics.processes.definition import Option, Process

PROCESSES["tilted"] = Process(
    "tilted",
    (Option("tilt", 1.0, "How steep it is.", least=0),),
    lambda H, options, times: StepCovariance(np.eye(len(times) - 1), options["tilt"] * np.diff(times)),
)
""",
    "tasks/paths/methods.py": """
from fbmserve.numerics.sampling.sampler import BlockSampler, MemoryBound

class Line(Strategy):
    normals_per_path = 1

    def memory_bound(self):
        return MemoryBound(block=self.model.times.nbytes)

    def build(self, load):
        times = self.model.times
        return BlockSampler(normals_per_path=1, values_per_path=len(times), transform=lambda V: V * times)

METHODS["line"] = PathMethod("line", "a straight line", Line)
""",
}
FIRST_NORMAL = -0.5141658112314124  # of the seed 1
CASES = [
    ({"method": "line", "times": 0.5}, 0.5 * FIRST_NORMAL),
    ({"method": "grid", "process": "tilted", "tilt": 3, "times": 0.5}, 1.5 * FIRST_NORMAL),
]
MAIN = "from fbmserve.app.cli import main; main()"


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    copy_with_additions(folder, TOYS)
    return folder


def python(copy, code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(command, cwd=copy, env=environment(), capture_output=True, text=True)
    return result.stdout + result.stderr


@pytest.mark.parametrize(("query", "value"), CASES)
def test_python_and_the_command_line_have_them(copy, query, value):
    printed = python(
        copy, f"import fbmserve; print(fbmserve.paths(0.5, seed=1, **{query}).data[0, 0])"
    )
    assert float(printed) == pytest.approx(value)
    options = [f"--{name}={each}" for name, each in query.items()]
    printed = python(copy, MAIN, "paths", "--H", 0.5, "--seed", 1, "--format", "json", *options)
    assert json.loads(printed)["data"] == [[pytest.approx(value)]]
    assert {"--tilt", "steep", "line:"} <= set(python(copy, MAIN, "paths", "--help").split())


def test_http_has_them_with_their_rules_and_their_description(copy):
    with Server(
        copy / "store.db", "--no-worker", command=[sys.executable, "-c", MAIN, "serve"], cwd=copy
    ) as server:
        for query, value in CASES:
            assert server.listening().json("/v1/paths", H=0.5, seed=1, **query)["data"] == [
                [pytest.approx(value)]
            ]
        for query, words in [
            ("tilt=2", "Leave it out, or use process=tilted"),
            ("process=tilted&method=grid&tilt=-1", "tilt must be a number from 0"),
            ("process=tilted&method=line", "is not offered with method=line"),
            ("method=line&L=4", "uses no polynomial"),
        ]:
            assert words in server.get(f"/v1/paths?H=0.5&{query}").json()["detail"]
        about, described = server.json("/v1/about"), server.json("/openapi.json")
    assert about["processes"]["tilted"]["options"] == {"tilt": 1}
    assert (about["options"]["tilt"]["help"], "line" in about["processes"]["fbm"]["methods"]) == (
        "How steep it is.",
        True,
    )
    assert all(
        "tilt" in described["components"]["schemas"][name]["properties"]
        for name in ("PathsBody", "Paths")
    )
