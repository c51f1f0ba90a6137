"""Feed a pydantic model with what people really send, and word its refusals.

All that is known of a field comes from its JSON schema, which is also what OpenAPI shows.
"""

import dataclasses
import difflib
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from fbmserve.inputs import hints, values
from fbmserve.inputs.parameters import (
    ALLOWED,
    ANY_TIME_CLAUSE,
    LIMIT,
    OR_ANY_TIME,
    OR_ONE,
    OUT_OF_RANGE,
    TABLE,
    UNSPLIT,
    FromFile,
    place,
)
from fbmserve.limits import NO_LIMIT, Limits
from fbmserve.messages import Message, Name, Part, Remedy, Setting, Typed, Wording, join
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import readers
from fbmserve.tables.errors import blame_parameter
from fbmserve.tables.options import FileLayout, ReadOptions
from fbmserve.tables.readers import documents
from fbmserve.tables.table import Table

T = TypeVar("T")
Schema = Mapping[str, Any]


class RequestModel(BaseModel):
    """The input of a task or a route. Its validators find the limits in `info.context`."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)
    # The field that takes a body which is just a file.
    bare_body: ClassVar[str | None] = None

    @classmethod
    def read(cls, pairs: Iterable[tuple[str, Any]], limits: Limits) -> Self:
        """From names and values, as a query or a body has them. Raises FbmError at the first fault."""
        sent: dict[str, list[Any]] = {}
        for written, value in pairs:
            if value is not None:
                sent.setdefault(_match(written, cls), []).append(value)
        try:
            return cls.model_validate(sent, context=limits)
        except _Refused as carried:
            raise carried.args[0] from None
        except ValidationError as error:  # which is left only what is missing
            raise cls.left_out(str(error.errors()[0]["loc"][0]), limits) from None

    @classmethod
    def left_out(cls, name: str, limits: Limits) -> FbmError:
        return FbmError(name, Message(Name(name), " is missing. ", cls.advice(name, limits)))

    @classmethod
    def not_allowed(cls, name: str, text: object, reason: Part, limits: Limits) -> FbmError:
        sent = Setting(**{name: Typed(text)})
        advice = cls.advice(name, limits)
        return FbmError(name, Message(sent, " is not allowed: ", reason, ". ", advice))

    @classmethod
    def reading(cls, name: str, limits: Limits) -> AbstractContextManager[None]:
        return blame_parameter(
            name, lambda: "" if name == cls.bare_body else cls.advice(name, limits)
        )

    @classmethod
    def schemas(cls) -> dict[str, dict[str, Any]]:
        """That of each field, without the `null` of an optional one."""
        return _schemas(cls)

    @classmethod
    def from_file(cls, name: str) -> FromFile | None:
        return next(
            (entry for entry in cls.model_fields[name].metadata if isinstance(entry, FromFile)),
            None,
        )

    @classmethod
    def is_table(cls, name: str) -> bool:
        return TABLE in _schemas(cls)[name]

    @classmethod
    def advice(cls, name: str, limits: Limits) -> Message:
        """Return a sentence that says what a parameter may be, with an example."""
        schema = _schemas(cls)[name]
        item = schema.get("items", {}) | schema if schema["type"] == "array" else schema
        allowed = _allowed(schema.get("items", schema), item, limits)
        # A schema has only the text of this clause, which names a setting.
        phrase = join(ANY_TIME_CLAUSE, allowed.split(OR_ANY_TIME))
        return Message(Name(name), " must be ", phrase, ", as in ", _example(name, item), ".")

    @classmethod
    def most(cls, name: str, earlier: Mapping[str, Any], limits: Limits) -> int:
        """How many values a list may have. `earlier` holds the fields that stand before it."""
        schema = _schemas(cls)[name]
        return int(getattr(limits, schema[LIMIT]) if LIMIT in schema else schema["maxItems"])

    @classmethod
    def expects_many(cls, name: str, earlier: Mapping[str, Any]) -> bool:
        """Whether a parameter that is mostly one value may well be a list here."""
        return False

    def has(self, name: str) -> bool:
        """Whether the caller sent it."""
        return name in self.model_fields_set

    def refuse(self, name: str, *reason: Part) -> None:
        """Refuse a parameter that this request would ignore, if it was sent.

        The first remedy is to leave it out. The parts of `reason` say so in words, without a final stop,
        and may offer further remedies.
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
    def _as_people_send_it(
        cls, sent: list[Any], validate: Callable[[Any], Any], info: ValidationInfo
    ) -> Any:
        assert info.field_name
        assert info.context
        field = _Field(cls, info.field_name, info.context, validate)
        try:
            if field.schema["type"] != "array":
                return field.one(sent)
            with cls.reading(field.name, field.limits):
                if cls.is_table(field.name):
                    return field.table(sent, cls._file_layout(info.data))
                most = cls.most(field.name, info.data, field.limits)
                return (
                    field.one_or_many(sent, most, cls.expects_many(field.name, info.data))
                    if OR_ONE in field.schema
                    else field.many(sent, most)
                )
        except FbmError as refusal:
            raise _Refused(refusal) from None


class _Refused(Exception):
    """Carries a refusal through pydantic, which would keep a ValueError to itself and read on."""


@dataclass(frozen=True)
class _Field:
    model: type[RequestModel]
    name: str
    limits: Limits
    validate: Callable[[Any], Any]  # pydantic's own check

    @property
    def schema(self) -> Schema:
        return _schemas(self.model)[self.name]

    def one(self, sent: list[Any]) -> Any:
        """A value may be repeated, or wrapped in a list, as R and pandas wrap it."""
        first, *others = (
            self._read(item, self._parse) for value in sent for item in self._unwrapped(value)
        )
        if any(other != first for other in others):
            raise FbmError(
                self.name,
                Message(
                    Name(self.name),
                    " is given more than once, with different values. Give it once.",
                ),
            )
        return first

    def one_or_many(self, sent: list[Any], most: int, expected: bool) -> Any:
        """What can be read as one value is one: 0,7 is 0.7, and so is 0.7 sent twice."""
        if not expected and not any(isinstance(value, list | dict) for value in sent):
            with suppress(FbmError):
                return [self.one(sent)]
        return self.many(sent, most)

    def many(self, sent: list[Any], most: int) -> Any:
        """All values in order, from typed lists, JSON and files."""
        found: list[Any] = []
        from_file = self.model.from_file(self.name)

        def require_room(count: int) -> None:
            if len(found) + count > most:
                fault = f" has more than {most} values, the limit here. Ask for fewer at a time."
                raise FbmError(self.name, Message(Name(self.name), fault))

        def split(text: str) -> list[Any]:
            if UNSPLIT in self._item:
                return [self._parse(text)]
            require_room(values.fewest_items(text))
            return values.items(self.name, text, self._parse)

        for value in sent:
            options = ReadOptions(
                most * (from_file.columns or 1) if from_file else most,
                max_bytes=self.limits.max_body_bytes,
                expected_columns=from_file.columns if from_file else None,
            )
            value = readers.open_value(value, options)
            if from_file and (table := readers.read_unless_list(value, options)):
                require_room(table.height)
                found += self._checked(from_file.take(table), require_room)
            elif isinstance(value, list | dict):  # JSON has already told the items apart
                require_room(len(value))
                items = (
                    value
                    if isinstance(value, list)
                    else value.items()
                    if self._paired
                    else value.values()
                )
                found += [self._read(item, self._parse) for item in items]
            else:
                found += self._read(value, split)
        require_room(0)
        return found

    def table(self, sent: list[Any], layout: FileLayout | None) -> Table:
        """Rows of numbers, as JSON or as a file."""
        if len(sent) > 1:
            raise FbmError(
                self.name,
                Message(Name(self.name), " is given more than once. Send all of it as one table."),
            )
        limits, ragged = self.limits, self.schema[TABLE] == "ragged"
        rows, width = (
            (limits.max_series_values, limits.max_series)
            if ragged
            else (limits.max_values, NO_LIMIT)
        )
        options = ReadOptions(rows, width, limits.max_body_bytes, layout=layout)
        return readers.read(documents.pad_lists(sent[0]) if ragged else sent[0], options)

    @property
    def _item(self) -> Schema:
        item: Schema = self.schema.get("items", self.schema)
        return item

    @property
    def _paired(self) -> bool:
        """In JSON, a:b may be written [a, b]."""
        return bool(self._item["type"] == "string" and UNSPLIT not in self._item)

    def _unwrapped(self, value: Any) -> list[Any]:
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        return list(value.values()) if isinstance(value, dict) and value else [value]

    def _checked(self, items: list[Any], require_room: Callable[[int], None]) -> Any:
        require_room(len(items))
        try:
            return self.validate(items)
        except ValidationError as error:
            fault = error.errors()[0]
            raise self.model.not_allowed(
                self.name, fault["input"], _reason(error), self.limits
            ) from None

    def _parse(self, text: str) -> Any:
        """One value. Raises ValueError with the reason."""
        item = self._item
        if "enum" in item:
            value: Any = values.choice(self.name, text, item["enum"])
        else:  # a type with words of its own also reads its own text
            value = text if ALLOWED in item else values.BY_TYPE[item["type"]](text)
        try:
            value = self.validate(value) if item is self.schema else self.validate([value])[0]
        except ValidationError as error:
            raise ValueError(_reason(error)) from None
        if LIMIT in item and value > getattr(self.limits, item[LIMIT]):
            raise ValueError(OUT_OF_RANGE)
        return value

    def _read(self, value: Any, parse: Callable[[str], T]) -> T:
        parts = (
            value
            if self._paired and isinstance(value, list | tuple) and len(value) >= 2
            else [value]
        )
        parts = (
            [*parts[:-1], *parts[-1]] if len(parts) == 2 and isinstance(parts[1], list) else parts
        )
        parts = [
            part.decode(errors="replace") if isinstance(part, bytes) else part for part in parts
        ]
        if not all(isinstance(part, str | bool) for part in parts):
            advice = self.model.advice(self.name, self.limits)
            raise FbmError(self.name, Message(Name(self.name), " has the wrong shape. ", advice))
        text = ":".join(map(str, parts))
        try:
            return parse(text)
        except FbmError:
            raise
        except ValueError as error:
            reason = Message(hints.for_value(self.name, text) or _stated_reason(error))
            if self.schema["type"] == "array":
                # A remedy that sets this parameter would also replace the other items of its list.
                reason = reason.keeping(lambda changes: changes.get(self.name) is None)
            raise self.model.not_allowed(self.name, text, reason, self.limits) from None


@cache
def _schemas(model: type[RequestModel]) -> dict[str, dict[str, Any]]:
    properties = model.model_json_schema().get("properties", {})
    return {name: schema.get("anyOf", [{}])[0] | schema for name, schema in properties.items()}


def _reason(error: ValidationError) -> str:
    """A validator's own words. Pydantic itself is left only the bounds to check."""
    return str(error.errors()[0].get("ctx", {}).get("error", OUT_OF_RANGE))


def _stated_reason(error: ValueError) -> Part:
    """Return the reason that a parser gave, which may be a message with parts."""
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)


def _example(name: str, schema: Schema) -> Part:
    """Return a parameter with the example from its schema."""
    if schema["type"] == "boolean":
        return Setting(**{name: True})
    example = schema["examples"][0] if "examples" in schema else schema["enum"][0]
    if TABLE not in schema:
        return Setting(**{name: Typed(example)})
    if schema[TABLE] == "ragged":  # which is best sent as a file
        return Wording(f"{name}={example}", f'{name}="series.csv"', f"--{name} series.csv")
    return Wording(f"{name}={example}", f"{name}={example}", f"--{name} '{example}'")


def _allowed(item: Schema, field: Schema, limits: Limits) -> str:
    """Completes "<name> must be ..."."""
    if ALLOWED in field:
        return str(field[ALLOWED])
    if "enum" in item:
        return f"one of {', '.join(item['enum'])}"
    if item["type"] == "boolean":
        return "true or false"
    low, high = item["minimum"], getattr(limits, item[LIMIT]) if LIMIT in item else item["maximum"]
    if high == NO_LIMIT:
        return f"a whole number from {low} up"
    return (
        f"a whole number from {low} to {high}"
        if item["type"] == "integer"
        else f"a number from {low:g} to {high:g}"
    )


@cache
def _names(model: type[RequestModel]) -> dict[str, str]:
    return {name.lower(): name for name in sorted(model.model_fields, key=place)}


def bare_name(written: str) -> str:
    """A parameter's name, less the spaces around it and the brackets of a list."""
    return written.strip().removesuffix("[]")


def _match(written: str, model: type[RequestModel]) -> str:
    name, names = bare_name(written), _names(model)
    if name == "t":
        fault = "t could mean T, the horizon, or times, where a path is sampled."
        raise FbmError("t", Message(f"{fault} Write ", Name("T"), " or ", Name("times"), "."))
    if name.lower() in names:
        return names[name.lower()]
    meant = hints.SYNONYMS.get(name.lower(), name[:40]).lower()
    meant = "column" if meant == "cols" and "column" in names else meant
    nearest = difflib.get_close_matches(meant, names, n=1, cutoff=0.55)
    hint = hints.for_name(meant, names)
    if hint is None and nearest:
        hint = Message(" Did you mean ", Name(names[nearest[0]]), "?")
    known = join(", ", map(Name, names.values())) if names else "none"
    raise FbmError(
        shown(name),
        Message(
            f"{shown(name) or 'An empty name'} is not a parameter of this ",
            Wording(http="route", python="function", shell="command"),
            ".",
            hint or "",
            " It takes ",
            known,
            ".",
        ),
    )
