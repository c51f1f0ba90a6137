"""A parameter is stated in three places, and they agree: its request model, its function and the manual.

The same holds for the fields of results. The docstrings also follow the numpydoc standard, and an editor
can read them.
"""

import ast
import dataclasses
import inspect
import re
import typing
from fractions import Fraction

import jedi
import pytest
from numpydoc.docscrape import NumpyDocString

import fbmserve
import fbmserve_client
from fbmserve import tasks
from tests.harness import ROOT

TASKS = list(tasks.SUMMARIES)
RESULTS = [name for name in fbmserve.__all__ if dataclasses.is_dataclass(getattr(fbmserve, name))]
# A function returns arrays, so it takes no format, and no size of a picture.
NOT_IN_PYTHON = {"format", "size"}
ONLY_IN_PYTHON = {"rng", "options"}
# If one of these is left out, its value depends on the data or on other parameters.
DETECTED = {("estimate", "dt"), ("estimate", "stack"), ("eigenvalues", "L")}
PAGES = {
    "matrix": ["matrices"],
    "errors": ["matrices"],
    "order": ["matrices"],
    "eigenvalues": ["matrices"],
    "paths": ["paths"],
    "noise": ["noise"],
    "fields": ["fields"],
    "estimate": ["estimating", "data"],
}


def model_of(task):
    return tasks.load(task).request


def parameters_of(task):
    return dict(inspect.signature(getattr(fbmserve, task)).parameters)


def documented(thing, section):
    """Return the entries of a section of a docstring, by name."""
    entries = NumpyDocString(inspect.getdoc(thing))[section]
    return {entry.name.lstrip("*"): entry for entry in entries}


def model_default(task, name):
    """Return the default as a signature would write it, and None for one that only words can state."""
    field = model_of(task).model_fields[name]
    if field.is_required():
        return inspect.Parameter.empty
    default = field.get_default(call_default_factory=True)
    if (task, name) in DETECTED:
        return None
    if not isinstance(default, list | tuple):
        return default
    if name == "shape":
        return tuple(default)
    return default[0] if len(default) == 1 else None


def choices_of(task, name):
    schema = model_of(task).schemas()[name]
    return set(schema.get("items", schema).get("enum", ()))


def literals_in(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return set(typing.get_args(annotation))
    return set().union(*map(literals_in, typing.get_args(annotation)))


def manual_of(task):
    return "\n".join((ROOT / "docs" / f"{page}.md").read_text() for page in PAGES[task])


def is_mentioned(word, manual):
    """Return whether a word stands in code: as `word`, `word=value` or `name=word`."""
    return re.search(rf"`(\w+=)?{re.escape(word)}(=[^`]*)?`", manual) is not None


def tabulated_defaults(page):
    """Yield each name in a page's tables of parameters, with its default if that is one plain value."""
    text = (ROOT / "docs" / f"{page}.md").read_text()
    for table in re.findall(
        r"^\| Name \| Meaning \| Default \|\n((?:\|.*\n)+)", text, re.MULTILINE
    ):
        for names_cell, default_cell in re.findall(
            r"^\| (`.*?) \|.*\|(.*)\|$", table, re.MULTILINE
        ):
            names = re.findall(r"`(\w+)`", names_cell)
            defaults = [default.strip(" `") for default in default_cell.split(",")]
            if len(defaults) != len(names):
                defaults = [""] * len(names)
            for name, default in zip(names, defaults, strict=True):
                yield name, default if re.fullmatch(r"[\d.]+|[a-z][a-z0-9]+", default) else None


@pytest.mark.parametrize("task", TASKS)
def test_a_function_has_the_parameters_and_defaults_of_its_model(task):
    in_signature = {
        name: parameter.default
        for name, parameter in parameters_of(task).items()
        if name not in ONLY_IN_PYTHON
    }
    in_model = {
        name: model_default(task, name)
        for name in model_of(task).model_fields
        if name not in NOT_IN_PYTHON
    }
    assert in_signature == in_model


@pytest.mark.parametrize("task", TASKS)
def test_a_docstring_explains_each_parameter_with_its_default(task):
    entries = documented(getattr(fbmserve, task), "Parameters")
    parameters = parameters_of(task)
    assert list(entries) == list(parameters)
    for name, parameter in parameters.items():
        entry = entries[name]
        assert " ".join(entry.desc).endswith("."), name
        stated_default = entry.type.partition(", default ")[2]
        if parameter.default is None:
            assert entry.type.endswith(", optional"), name
        elif parameter.default is parameter.empty:
            assert not stated_default, name
            assert "optional" not in entry.type, name
        else:
            assert ast.literal_eval(stated_default) == parameter.default, name


@pytest.mark.parametrize("task", TASKS)
def test_the_choices_are_the_same_in_the_model_the_types_and_the_docstring(task):
    function = getattr(fbmserve, task)
    entries = documented(function, "Parameters")
    for name in set(entries) - ONLY_IN_PYTHON:
        choices = choices_of(task, name)
        listed = re.match(r"\{.*\}", entries[name].type)
        assert (ast.literal_eval(listed[0]) if listed else set()) == choices, name
        if choices and name != "dtype":  # which takes NumPy's types
            assert literals_in(function.__annotations__[name]) == choices, name


@pytest.mark.parametrize("task", TASKS)
def test_the_manual_names_each_parameter_and_each_choice(task):
    manual = manual_of(task)
    # The name of a matrix is a part of its route.
    names = set(model_of(task).model_fields) - NOT_IN_PYTHON - {"name"}
    # The pages of noise and fields refer to that of paths for the types.
    with_own_choices = names if task == "paths" else names - {"dtype"}
    choices = {choice for name in with_own_choices for choice in choices_of(task, name)}
    assert {word for word in names | choices if not is_mentioned(word, manual)} == set()


@pytest.mark.parametrize("task", ["matrix", "paths", "noise", "fields", "estimate"])
def test_the_manuals_tables_have_real_parameters_with_their_defaults(task):
    fields = model_of(task).model_fields
    rows = [row for page in PAGES[task] for row in tabulated_defaults(page)]
    assert len(rows) >= 5
    for name, text in rows:
        if name in ("wait", "format"):  # whose defaults belong to the server
            continue
        assert name in fields
        default = fields[name].get_default(call_default_factory=True)
        if isinstance(default, list) and len(default) == 1:  # one value for all coordinates
            [default] = default
        if text and text[0].isdigit():
            assert Fraction(text) == Fraction(str(default)), name
        elif text:
            assert text == str(default).lower(), name


@pytest.mark.parametrize("name", RESULTS)
def test_each_field_of_a_result_is_in_its_docstring_and_in_the_manual(name):
    result = getattr(fbmserve, name)
    field_names = [field.name for field in dataclasses.fields(result)]
    assert list(documented(result, "Attributes")) == field_names

    task = {"Error": "errors", "Eigenvalue": "eigenvalues"}.get(name, name.lower())
    manual = manual_of(task)
    assert [field for field in field_names if not is_mentioned(field, manual)] == []


@pytest.mark.parametrize("name", sorted(set(fbmserve.__all__) - {"CITATION"}))
def test_each_public_name_has_examples_and_each_function_says_what_it_returns(name):
    thing = getattr(fbmserve, name)
    for function in [thing, getattr(thing, "plot", thing)]:
        docstring = NumpyDocString(inspect.getdoc(function))
        assert any(line.startswith(">>> ") for line in docstring["Examples"])
        assert inspect.isclass(function) or docstring["Returns"]


@pytest.mark.parametrize("task", TASKS)
def test_help_shows_a_short_signature_which_the_client_has_too(task):
    signature = inspect.signature(getattr(fbmserve, task))
    assert len(str(signature)) < 500
    assert inspect.signature(getattr(fbmserve_client.Client(cache=False), task)) == signature


@pytest.mark.parametrize(
    "start", ["import fbmserve as api", "import fbmserve_client; api = fbmserve_client.Client()"]
)
def test_an_editor_shows_the_docstring_and_the_defaults_without_running_the_code(start):
    project = jedi.Project(ROOT, added_sys_path=[str(ROOT / "client")])
    script = jedi.Script(f"{start}\napi.paths(", project=project)
    [signature] = script.get_signatures()
    assert "The number of evenly spaced times" in signature.docstring()
    [points] = [parameter for parameter in signature.params if parameter.name == "points"]
    assert points.to_string().endswith("=129")
