"""Describe the parameters of the request models, so that the page can build a control for each.

The description is embedded in the page, and is no part of the API. `static/controls.js` turns it
into elements. `static/layout.js` may give a control a place and a short label. Any other control
goes under "More options", with the first sentence of its help as its label.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from fbmserve import tasks
from fbmserve.inputs.parameters import place
from fbmserve.numerics.estimation.models import MODELS
from fbmserve.numerics.matrices.families import FAMILIES
from fbmserve.numerics.matrices.methods import POLYNOMIAL_METHODS, has_terms
from fbmserve.tasks import matrix
from fbmserve.tasks.paths.methods import METHODS
from fbmserve.tasks.paths.request import OPTIONS, option_owners
from fbmserve.tasks.task import TaskRequest

Kind = Literal["choice", "flag", "count", "text"]

_TASKS_ON_THE_PAGE = ("paths", "noise", "fields", "matrix", "errors", "estimate")

# These parameters get no control, and nor does one that takes a table.
_WITHOUT_CONTROL = {
    # The page chooses how each answer is sent, and what its JSON holds.
    "format",
    "size",
    "dtype",
    "continuation",
    "curves",
    # With these the answer has no picture: decimal strings, and more than one field.
    "digits",
    "fields",
}
# The choices that are not offered, by task and parameter. Normals are not noise or a field, and
# the panels of those two tasks cannot describe them.
_HIDDEN_CHOICES = {("noise", "output"): {"normals"}, ("fields", "output"): {"normals"}}


@dataclass(frozen=True)
class Parameter:
    """What the page knows about one parameter.

    Attributes
    ----------
    kind
        Whether the value is one of `choices`, is true or false, is a whole number from 0 up, or is
        any other text.
    default
        The value that the server assumes, as a user would type it. It is empty if there is none.
    initial
        The text with which the control starts, for an option whose default would show nothing.
    conditions
        For each parameter that decides whether this one applies, the values with which it does.
    """

    name: str
    help: str
    kind: Kind
    choices: list[str]
    default: str
    initial: str
    conditions: dict[str, list[str]]


def parameters_by_task() -> dict[str, list[Parameter]]:
    """Return the parameters that get a control, for each task that the page shows."""
    return {task: _parameters(task) for task in _TASKS_ON_THE_PAGE}


def _request_model(task: str) -> type[TaskRequest]:
    if task == "matrix":  # the page shows only the matrix K
        return matrix.request_for(FAMILIES["K"])
    model: type[TaskRequest] = tasks.load(task).request
    return model


def _parameters(task: str) -> list[Parameter]:
    model = _request_model(task)
    schemas = model.schemas()
    parameters = []
    for name in sorted(schemas, key=place):
        if name in _WITHOUT_CONTROL or model.is_table(name):
            continue

        schema = schemas[name]
        hidden_choices = _HIDDEN_CHOICES.get((task, name), set())
        choices = [choice for choice in schema.get("enum", []) if choice not in hidden_choices]
        field = model.model_fields[name]
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        if choices == [default]:  # there is nothing to choose
            continue

        is_option = task == "paths" and name in OPTIONS
        parameter = Parameter(
            name=name,
            help=schema.get("description", ""),
            kind=_kind(schema),
            choices=choices,
            default=_as_typed(default),
            initial=OPTIONS[name].example if is_option else "",
            conditions=_conditions(task, name),
        )
        parameters.append(parameter)
    return parameters


def _kind(schema: Mapping[str, Any]) -> Kind:
    if "enum" in schema:
        return "choice"
    if schema["type"] == "boolean":
        return "flag"
    if schema["type"] == "integer" and schema.get("minimum", -1) >= 0:
        return "count"
    return "text"


def _as_typed(value: object) -> str:
    """Return a default value as a user would type it."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float | Fraction):
        return f"{float(value):g}"
    if isinstance(value, list | tuple):
        return ";".join(_as_typed(item) for item in value)
    return str(value)


def _conditions(task: str, name: str) -> dict[str, list[str]]:
    """Return the methods, processes, outputs or models that take a parameter, unless all do."""
    conditions = {}
    if task == "paths":
        methods = [method.name for method in METHODS.values() if name not in method.unused]
        if len(methods) < len(METHODS):
            conditions["method"] = methods
        if name in OPTIONS:
            deciding_parameter, owners = option_owners(name)
            conditions[deciding_parameter] = owners
    elif task == "estimate":
        models = [key for key, model in MODELS.items() if name not in model.unsupported]
        if len(models) < len(MODELS):
            conditions["model"] = models
    elif task == "matrix" and name == "terms":
        conditions["method"] = [method for method in POLYNOMIAL_METHODS if has_terms(method)]
    return conditions
