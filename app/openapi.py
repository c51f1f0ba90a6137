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
    """Return the OpenAPI document, from the one that FastAPI's `generate` makes."""
    document = generate()

    # Our refusals are problem documents, and never FastAPI's validation errors.
    schemas = document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        del schemas[unused]
    schemas["Problem"] = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    del schemas["Problem"]["$defs"]

    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            input_schemas = _complete_inputs(operation, schemas)
            _complete_answers(operation, input_schemas)
            if path.startswith("/v1"):
                operation["security"] = [{}, {"key": []}]  # a server may or may not need a key

    _translate_keywords(document, limits)
    return document


def _complete_inputs(operation: Document, schemas: Document) -> Document:
    """Give an operation an example that works, and return the schema of each of its inputs.

    Swagger UI sends every example that it finds, and optional parameters may exclude each other.
    So only the parameters that a request needs keep a formal example.
    """
    body = operation.get("requestBody", {}).get("content", {}).get("application/json")
    if not body:
        return _complete_parameters(operation.get("parameters", []))
    model_name = body["schema"]["$ref"].rpartition("/")[2]
    model = schemas[model_name]
    body["example"] = _pop_body_example(model)
    return dict(model["properties"])


def _pop_body_example(model: Document) -> Document:
    """Remove all examples from a model's schema, and return one example of a whole body."""
    properties = model["properties"]
    examples = {name: _pop_example(schema) for name, schema in properties.items()}
    if "examples" in model:
        own_example: Document = model.pop("examples")[0]
        return own_example
    usual = [name for name, schema in properties.items() if USUAL in schema]
    needed = model.get("required") or usual
    return {name: examples[name] for name in needed}


def _complete_parameters(parameters: list[Document]) -> Document:
    """Sort and describe the parameters of a query, and return the schema of each."""
    parameters.sort(key=lambda parameter: place(parameter["name"]))
    for parameter in parameters:
        schema = parameter["schema"]
        example = _pop_example(schema)
        parameter["description"] = schema.get("description") or parameter.get("description", "")
        if parameter["required"] or USUAL in schema:
            parameter["example"] = example
        elif example is not None:
            parameter["description"] += f" Example: {example}."
    return {parameter["name"]: parameter["schema"] for parameter in parameters}


def _pop_example(schema: Document) -> Any:
    """Remove the examples from a field's schema, and return the first, or None."""
    examples = []
    for part in (schema, *schema.get("anyOf", ()), schema.get("items", {})):
        examples += part.pop("examples", [])
    return examples[0] if examples else None


def _complete_answers(operation: Document, input_schemas: Document) -> None:
    """List an operation's formats other than JSON, and its problem documents."""
    responses = operation["responses"]
    responses.pop("422", None)
    if "format" in input_schemas:
        _json, *other_formats = input_schemas["format"]["anyOf"][0]["enum"]
        responses["200"]["content"] |= {FORMATS[name].media_type: {} for name in other_formats}
    responses |= {"4XX": _FAILURE, "5XX": _FAILURE}


def _translate_keywords(part: Any, limits: Limits) -> None:
    """Replace the keywords of `inputs/parameters.py` by standard ones, at every depth of `part`."""
    if isinstance(part, list):
        for item in part:
            _translate_keywords(item, limits)
    elif isinstance(part, dict):
        _translate_schema(part, limits)
        for value in part.values():
            _translate_keywords(value, limits)


def _translate_schema(schema: Document, limits: Limits) -> None:
    for keyword in (ALLOWED, TABLE, UNSPLIT, USUAL):  # these have no standard equivalent
        schema.pop(keyword, None)

    if schema.get("type") == "number" and "default" in schema:
        schema["default"] = float(schema["default"])  # pydantic writes a Fraction as text

    if schema.pop(OR_ONE, False):
        list_schema = {name: schema.pop(name) for name in ("type", "items", "maxItems")}
        schema["anyOf"] = [list_schema["items"], list_schema]

    limit_name = schema.pop(LIMIT, None)
    if limit_name:
        keyword = "maxItems" if schema["type"] == "array" else "maximum"
        schema[keyword] = getattr(limits, limit_name)
