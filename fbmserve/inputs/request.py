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
    LIMIT,
    OR_ONE,
    OUT_OF_RANGE,
    TABLE,
    UNSPLIT,
    FromFile,
    place,
)
from fbmserve.limits import NO_LIMIT, Limits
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
        return FbmError(name, f"{name} is missing. {cls.advice(name, limits)}")

    @classmethod
    def not_allowed(cls, name: str, text: object, reason: object, limits: Limits) -> FbmError:
        return FbmError(
            name, f"{name}={shown(text)} is not allowed: {reason}. {cls.advice(name, limits)}"
        )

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
    def advice(cls, name: str, limits: Limits) -> str:
        schema = _schemas(cls)[name]
        item = schema.get("items", {}) | schema if schema["type"] == "array" else schema
        example = item["examples"][0] if "examples" in item else item.get("enum", ["true"])[0]
        return f"{name} must be {_allowed(schema.get('items', schema), item, limits)}, as in {name}={example}."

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

    def refuse(self, name: str, reason: str) -> None:
        """For a parameter that this request would ignore."""
        if self.has(name):
            raise FbmError(name, f"{name} would be ignored: {reason}.")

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
                f"{self.name} is given more than once, with different values. Give it once.",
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
                advice = "the limit here. Ask for fewer at a time."
                raise FbmError(self.name, f"{self.name} has more than {most} values, {advice}")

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
                self.name, f"{self.name} is given more than once. Send all of it as one table."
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
            value: Any = values.choice(text, item["enum"], hints.CHOICES.get(self.name, {}))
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
            raise FbmError(self.name, f"{self.name} has the wrong shape. {advice}")
        text = ":".join(map(str, parts))
        try:
            return parse(text)
        except FbmError:
            raise
        except ValueError as error:
            reason = hints.for_value(self.name, text) or error
            raise self.model.not_allowed(self.name, text, reason, self.limits) from None


@cache
def _schemas(model: type[RequestModel]) -> dict[str, dict[str, Any]]:
    properties = model.model_json_schema().get("properties", {})
    return {name: schema.get("anyOf", [{}])[0] | schema for name, schema in properties.items()}


def _reason(error: ValidationError) -> str:
    """A validator's own words. Pydantic itself is left only the bounds to check."""
    return str(error.errors()[0].get("ctx", {}).get("error", OUT_OF_RANGE))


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
        raise FbmError(
            "t", "t could mean T, the horizon, or times, where a path is sampled. Write T or times."
        )
    if name.lower() in names:
        return names[name.lower()]
    meant = hints.SYNONYMS.get(name.lower(), name[:40]).lower()
    meant = "column" if meant == "cols" and "column" in names else meant
    nearest = difflib.get_close_matches(meant, names, n=1, cutoff=0.55)
    hint = hints.for_name(meant, names) or (
        f" Did you mean {names[nearest[0]]}?" if nearest else ""
    )
    known = f"It takes {', '.join(names.values())}." if names else "It takes none."
    raise FbmError(
        shown(name),
        f"{shown(name) or 'An empty name'} is not a parameter of this route.{hint} {known}",
    )
