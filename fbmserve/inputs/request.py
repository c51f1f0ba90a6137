"""The base class of every request, which reads what people really send and words its refusals.

`RequestModel.read` matches each name to a field, and pydantic then visits the fields in order. For
each, a `FieldReader` parses what was sent, and calls pydantic's own check on the result.

What is known of a field comes from its JSON schema, which OpenAPI shows too. parameters.py explains
the keywords that the schemas add, such as LIMIT and TABLE.
"""

import dataclasses
import difflib
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from fbmserve.inputs import hints
from fbmserve.inputs.field_reader import FieldReader, Schema
from fbmserve.inputs.parameters import (
    ALLOWED,
    ANY_TIME_CLAUSE,
    LIMIT,
    OR_ANY_TIME,
    OR_ONE,
    TABLE,
    FromFile,
    place,
)
from fbmserve.inputs.values import MAX_WORD_LENGTH
from fbmserve.limits import NO_LIMIT, Limits
from fbmserve.messages import Message, Name, Part, Remedy, Setting, Typed, Wording, join
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.errors import blame_parameter
from fbmserve.tables.options import FileLayout

# A name is proposed for a misspelt one if it is this similar. Names are short, so this is a little
# below difflib's default of 0.6.
_MIN_SIMILARITY = 0.55


class RequestModel(BaseModel):
    """The parameters of a task or a route. Its validators find the limits in `info.context`."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)
    # The field that gets an HTTP body which is just a file, with no parameter's name.
    bare_body: ClassVar[str | None] = None

    @classmethod
    def read(cls, pairs: Iterable[tuple[str, Any]], limits: Limits) -> Self:
        """Return the request for these names and values, or raise FbmError at the first fault.

        A name may occur several times, as in a query. A value of None counts as not sent.
        """
        sent: dict[str, list[Any]] = {}
        for written_name, value in pairs:
            if value is not None:
                name = _field_name(written_name, cls)
                sent.setdefault(name, []).append(value)
        try:
            return cls.model_validate(sent, context=limits)
        except _Refused as refused:
            raise refused.args[0] from None
        except ValidationError as error:  # any fault but a missing field has become _Refused
            missing_name = str(error.errors()[0]["loc"][0])
            raise cls.left_out(missing_name, limits) from None

    @classmethod
    def left_out(cls, name: str, limits: Limits) -> FbmError:
        """Return the refusal for a required parameter that was not sent."""
        return FbmError(name, Message(Name(name), " is missing. ", cls.advice(name, limits)))

    @classmethod
    def not_allowed(cls, name: str, text: object, reason: Part, limits: Limits) -> FbmError:
        """Return the refusal for a parameter's value. `reason` is a clause without a final stop."""
        sent = Setting(**{name: Typed(text)})
        advice = cls.advice(name, limits)
        return FbmError(name, Message(sent, " is not allowed: ", reason, ". ", advice))

    @classmethod
    def reading(cls, name: str, limits: Limits) -> AbstractContextManager[None]:
        """Return a context in which a file that cannot be read is blamed on this parameter."""

        def advice() -> Part:
            return "" if name == cls.bare_body else cls.advice(name, limits)

        return blame_parameter(name, advice)

    @classmethod
    def schemas(cls) -> dict[str, dict[str, Any]]:
        """Return the JSON schema of each field. An optional field has that of its non-null type."""
        return _schemas(cls)

    @classmethod
    def from_file(cls, name: str) -> FromFile | None:
        """Return how a list parameter is taken from a file, or None if it cannot be."""
        for annotation in cls.model_fields[name].metadata:
            if isinstance(annotation, FromFile):
                return annotation
        return None

    @classmethod
    def is_table(cls, name: str) -> bool:
        return TABLE in _schemas(cls)[name]

    @classmethod
    def advice(cls, name: str, limits: Limits) -> Message:
        """Return a sentence that says what a parameter may be, with an example."""
        schema = _schemas(cls)[name]
        # The range of a time ends with "(or with method=multiscale, ...)". In the schema that is plain text.
        # Here it is replaced by a message, so that a command can say --method multiscale instead.
        allowed = join(ANY_TIME_CLAUSE, _allowed_values(schema, limits).split(OR_ANY_TIME))
        return Message(Name(name), " must be ", allowed, ", as in ", _example(name, schema), ".")

    @classmethod
    def most(cls, name: str, earlier: Mapping[str, Any], limits: Limits) -> int:
        """Return how many values a list may have.

        `earlier` holds the values of the fields that are declared above it, for subclasses to use.
        """
        schema = _schemas(cls)[name]
        if LIMIT in schema:
            return int(getattr(limits, schema[LIMIT]))
        return int(schema["maxItems"])

    @classmethod
    def expects_many(cls, name: str, earlier: Mapping[str, Any]) -> bool:
        """Return whether a parameter that is usually one value is likely to be a list here.

        If so, a repeated value counts twice, and a comma is not presumed to be a decimal mark.
        """
        return False

    def has(self, name: str) -> bool:
        """Return whether the caller sent a parameter."""
        return name in self.model_fields_set

    def refuse(self, name: str, *reason: Part) -> None:
        """Refuse a parameter that this request would ignore, if it was sent.

        If it was not sent, this does nothing. `reason` completes the sentence "X would be ignored: ...",
        without a final stop, and should advise leaving it out. That is the error's first remedy, and `reason`
        may offer further ones.
        """
        if self.has(name):
            opening = Remedy(**{name: None}).worded(Name(name), " would be ignored: ")
            raise FbmError(name, Message(opening, *reason, "."))

    def refuse_beside(self, name: str, other: str, role: str = "takes its place") -> None:
        """Refuse the parameter `name` if `other` was sent too. Leaving out either is a remedy."""
        if self.has(name) and self.has(other):
            advice = Remedy(**{other: None}).worded("Leave one of them out")
            self.refuse(name, Name(other), f" {role}. ", advice)

    @classmethod
    def _file_layout(cls, earlier_fields: Mapping[str, Any]) -> FileLayout | None:
        """Return what the user has said of a file's layout, or None if this request cannot say it.

        A request must declare these parameters above the one that takes the file, because pydantic
        validates fields in order.
        """
        names = [field.name for field in dataclasses.fields(FileLayout)]
        if not all(name in cls.model_fields for name in names):
            return None
        return FileLayout(**{name: earlier_fields.get(name) for name in names})

    @field_validator("*", mode="wrap")
    @classmethod
    def _read_field(
        cls, sent: list[Any], validate: Callable[[Any], Any], info: ValidationInfo
    ) -> Any:
        """Return the value of any field from what was sent for it. Pydantic calls this."""
        name = info.field_name
        limits = info.context
        assert name
        assert limits
        reader = FieldReader(cls, name, limits, validate)
        try:
            if reader.schema["type"] != "array":
                return reader.read_one(sent)
            with cls.reading(name, limits):
                if cls.is_table(name):
                    return reader.read_table(sent, cls._file_layout(info.data))
                max_length = cls.most(name, info.data, limits)
                if OR_ONE in reader.schema and not cls.expects_many(name, info.data):
                    return reader.read_one_or_list(sent, max_length)
                return reader.read_list(sent, max_length)
        except FbmError as refusal:
            raise _Refused(refusal) from None


class _Refused(Exception):
    """Carries a refusal through pydantic, which would catch a ValueError and go on to the next field."""


@cache
def _schemas(model: type[RequestModel]) -> dict[str, dict[str, Any]]:
    schemas = {}
    for name, schema in model.model_json_schema().get("properties", {}).items():
        # An optional field is "anyOf" its own type and null.
        non_null = schema["anyOf"][0] if "anyOf" in schema else {}
        schemas[name] = non_null | schema
    return schemas


def _with_item_keywords(schema: Schema) -> Schema:
    """Return a schema in which a list also has the keywords of its items, where it lacks its own."""
    return {**schema.get("items", {}), **schema}


def _example(name: str, schema: Schema) -> Part:
    """Return a parameter with the example from its schema."""
    schema = _with_item_keywords(schema)
    if schema["type"] == "boolean":
        return Setting(**{name: True})
    example = schema["examples"][0] if "examples" in schema else schema["enum"][0]
    if TABLE not in schema:
        return Setting(**{name: Typed(example)})

    inline = f"{name}={example}"
    if schema[TABLE] == "ragged":  # series are long, and are best sent as a file
        return Wording(http=inline, python=f'{name}="series.csv"', shell=f"--{name} series.csv")
    return Wording(http=inline, python=inline, shell=f"--{name} '{example}'")


def _allowed_values(schema: Schema, limits: Limits) -> str:
    """Return the words that complete "<name> must be ...". For a list, they describe one item."""
    stated = _with_item_keywords(schema).get(ALLOWED)
    if stated is not None:
        return str(stated)
    item = schema.get("items", schema)
    if "enum" in item:
        return f"one of {', '.join(item['enum'])}"
    if item["type"] == "boolean":
        return "true or false"

    low = item["minimum"]
    high = getattr(limits, item[LIMIT]) if LIMIT in item else item["maximum"]
    if high == NO_LIMIT:
        return f"a whole number from {low} up"
    if item["type"] == "integer":
        return f"a whole number from {low} to {high}"
    return f"a number from {low:g} to {high:g}"


def bare_name(written: str) -> str:
    """Return a parameter's name without spaces around it, or the [] that forms add for a list."""
    return written.strip().removesuffix("[]")


@cache
def _names_by_lower_case(model: type[RequestModel]) -> dict[str, str]:
    """Return the names of a model's fields, in the order in which people are shown them."""
    return {name.lower(): name for name in sorted(model.model_fields, key=place)}


def _field_name(written: str, model: type[RequestModel]) -> str:
    """Return the field that a name means, in any letter case, or raise FbmError."""
    name = bare_name(written)
    if name == "t":
        fault = "t could mean T, the horizon, or times, where a path is sampled."
        raise FbmError("t", Message(f"{fault} Write ", Name("T"), " or ", Name("times"), "."))
    names = _names_by_lower_case(model)
    if name.lower() not in names:
        raise _unknown_parameter(name, names)
    return names[name.lower()]


def _unknown_parameter(name: str, names: Mapping[str, str]) -> FbmError:
    """Return the refusal for a name that is not among `names`, which are keyed by their lower case."""
    message = Message(
        f"{shown(name) or 'An empty name'} is not a parameter of this ",
        Wording(http="route", python="function", shell="command"),
        ".",
        _hint_for_name(name, names),
        " It takes ",
        join(", ", map(Name, names.values())) if names else "none",
        ".",
    )
    return FbmError(shown(name), message)


def _hint_for_name(name: str, names: Mapping[str, str]) -> Part:
    """Return a sentence on what an unknown name may have meant, after a space, or else nothing."""
    meant = hints.SYNONYMS.get(name.lower(), name[:MAX_WORD_LENGTH]).lower()
    if meant == "cols" and "column" in names:  # a matrix has cols, and an estimate has column
        meant = "column"
    hint = hints.for_name(meant, names)
    if hint is not None:
        return hint
    close_matches = difflib.get_close_matches(meant, names, n=1, cutoff=_MIN_SIMILARITY)
    if close_matches:
        return Message(" Did you mean ", Name(names[close_matches[0]]), "?")
    return ""
