"""At the edges of every task's parameters, a request gets finite numbers or a refusal."""

import dataclasses
import math
import random

import numpy as np
import pytest

import fbmserve
from fbmserve import tasks
from fbmserve.numerics.processes import PROCESSES
from fbmserve.tasks.paths.methods import serving
from tests.interfaces.edge_requests import REQUEST_MAKERS

pytestmark = pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning", "error::RuntimeWarning")

# For each task, the first number says how many requests are sent, and the second how many of them are
# valid. The invalid ones exceed a limit or contradict themselves, and must be refused. Without the
# count, a task that refused everything would pass. The requests are seeded, so the count changes only
# if a task begins to accept or to refuse some request. If you intend that, update the count here.
SENT_AND_VALID = {
    "matrix": (60, 60),
    "errors": (60, 60),
    "order": (60, 34),
    "eigenvalues": (60, 60),
    "paths": (600, 326),
    "noise": (120, 83),
    "fields": (60, 60),
    "estimate": (120, 57),
}


def is_finite(value):
    """Return whether all numbers in a result are finite, however deeply they are nested."""
    if dataclasses.is_dataclass(value):
        return all(is_finite(getattr(value, field.name)) for field in dataclasses.fields(value))
    if isinstance(value, dict):
        return is_finite(list(value.items()))
    if isinstance(value, list | tuple):
        return all(is_finite(item) for item in value)
    if value is None or isinstance(value, str):
        return True
    return bool(np.isfinite(value).all())  # This raises a TypeError for any unexpected type.


def send_edge_requests(task, count):
    """Return the requests that got a finite result, and a description of each that went wrong."""
    pick = random.Random(1).choice
    answered = []
    faults = []
    for _ in range(count):
        request = REQUEST_MAKERS[task](pick)
        try:
            result = getattr(fbmserve, task)(**request)
        except fbmserve.FbmError:
            continue
        except Exception as error:
            faults.append(f"{error!r} for {request}")
            continue
        if is_finite(result):
            answered.append(request)
        else:
            faults.append(f"A number is not finite for {request}")
    return answered, faults


@pytest.mark.parametrize("task", tasks.SUMMARIES)
def test_valid_requests_get_finite_numbers_and_the_others_a_refusal(task):
    sent, valid = SENT_AND_VALID[task]
    answered, faults = send_edge_requests(task, sent)
    assert not faults, "\n".join(fault[:300] for fault in faults[:30])
    assert len(answered) == valid

    if task == "paths":
        offered = {(name, method) for name in PROCESSES for method in serving(PROCESSES[name])}
        assert {(request["process"], request["method"]) for request in answered} == offered


@pytest.mark.parametrize(
    "change",
    [
        {"H": math.nan},
        {"ar": (0.5, math.nan)},
        {"curves": {"spectrum": {"x": [1.0, math.inf]}}},
        {"continuation": {"given": np.array([[0.0, math.nan]])}},
        {"remedies": ({"noise": math.nan},)},
    ],
)
def test_the_check_finds_a_number_that_is_not_finite_in_any_part_of_a_result(change):
    steps = np.random.default_rng(1).standard_normal(200)
    [estimate] = fbmserve.estimate(steps, kind="increments")
    assert is_finite([estimate])
    assert not is_finite([dataclasses.replace(estimate, **change)])
