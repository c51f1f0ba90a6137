"""Add to FastAPI's description what it cannot know: problems, keys, formats, and this server's limits."""

from collections.abc import Callable
from typing import Any

from fbmserve.app.http import problems
from fbmserve.app.http.schemas import Problem
from fbmserve.formats import FORMATS
from fbmserve.inputs.parameters import ALLOWED, LIMIT, OR_ONE, TABLE, UNSPLIT, USUAL, place
from fbmserve.limits import Limits

Document = dict[str, Any]

_FAILURE = {
    "description": "A problem document, whose detail names the cause and the remedy.",
    "content": {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
}


def describe(generate: Callable[[], Document], limits: Limits) -> Document:
    document = generate()
    schemas = document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        del schemas[unused]
    schemas["Problem"] = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    del schemas["Problem"]["$defs"]
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            _complete_answers(operation, _complete_inputs(operation, schemas))
            if path.startswith("/v1"):
                operation["security"] = [{}, {"key": []}]
    _translate(document, limits)
    return document


def _complete_inputs(operation: Document, schemas: Document) -> Document:
    """Returns the schema of each input.

    Swagger UI sends every example. So optional parameters, which may exclude each other, only tell theirs.
    """
    if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
        model = schemas[body["schema"]["$ref"].rpartition("/")[2]]
        examples = {name: _take_example(schema) for name, schema in model["properties"].items()}
        needed = model.get("required") or [
            name for name, schema in model["properties"].items() if USUAL in schema
        ]
        body["example"] = model.pop("examples", [{name: examples[name] for name in needed}])[0]
        return dict(model["properties"])
    parameters = operation.get("parameters", [])
    parameters.sort(key=lambda parameter: place(parameter["name"]))
    for parameter in parameters:
        example, help = (
            _take_example(schema := parameter["schema"]),
            schema.get("description") or parameter.get("description", ""),
        )
        if parameter["required"] or USUAL in schema:
            parameter |= {"description": help, "example": example}
        else:
            parameter["description"] = help if example is None else f"{help} Example: {example}."
    return {parameter["name"]: parameter["schema"] for parameter in parameters}


def _take_example(schema: Document) -> Any:
    nested = [schema, *schema.get("anyOf", ()), schema.get("items", {})]
    examples = [example for part in nested for example in part.pop("examples", ())]
    return examples[0] if examples else None


def _complete_answers(operation: Document, inputs: Document) -> None:
    responses = operation["responses"]
    responses.pop("422", None)
    if "format" in inputs:
        others = inputs["format"]["anyOf"][0]["enum"][1:]
        responses["200"]["content"] |= {FORMATS[name].media_type: {} for name in others}
    responses |= {"4XX": _FAILURE, "5XX": _FAILURE}


def _translate(part: Any, limits: Limits) -> None:
    """Put JSON Schema's own words in place of ours."""
    if isinstance(part, dict):
        for word in (ALLOWED, TABLE, UNSPLIT, USUAL):
            part.pop(word, None)
        if part.get("type") == "number" and "default" in part:
            part["default"] = float(part["default"])  # pydantic writes a Fraction as text
        if part.pop(OR_ONE, False):
            many = {name: part.pop(name) for name in ("type", "items", "maxItems")}
            part["anyOf"] = [many["items"], many]
        if setting := part.pop(LIMIT, None):
            part["maxItems" if part["type"] == "array" else "maximum"] = getattr(limits, setting)
    for inner in (
        part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    ):
        _translate(inner, limits)
