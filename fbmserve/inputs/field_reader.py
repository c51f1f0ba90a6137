"""Turn what was sent for one parameter into the value of its field.

What was sent is a list, since a parameter may be repeated. Each entry is text, a bool, bytes or a
file, or a list or dictionary of those. Numbers arrive as text, so that they stay exact.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ValidationError

from fbmserve.inputs import hints, values
from fbmserve.inputs.parameters import ALLOWED, LIMIT, OUT_OF_RANGE, TABLE, UNSPLIT
from fbmserve.limits import NO_LIMIT, Limits
from fbmserve.messages import Message, Name, Part
from fbmserve.refusal import FbmError
from fbmserve.tables import readers
from fbmserve.tables.allowance import claim_cells
from fbmserve.tables.options import FileLayout, ReadOptions
from fbmserve.tables.readers import documents
from fbmserve.tables.table import Table

if TYPE_CHECKING:
    from fbmserve.inputs.request import RequestModel

ParsedT = TypeVar("ParsedT")
Schema = Mapping[str, Any]


@dataclass(frozen=True)
class FieldReader:
    """The reader for one field of a request model. Its methods raise FbmError.

    Attributes
    ----------
    model, name
        The request model and the name of its field.
    limits
        The limits of the server, or none in process.
    validate
        Pydantic's own check of the field, which returns the final value.
    """

    model: type["RequestModel"]
    name: str
    limits: Limits
    validate: Callable[[Any], Any]

    @property
    def schema(self) -> Schema:
        return self.model.schemas()[self.name]

    def read_one(self, sent: list[Any]) -> Any:
        """Return a single value. It may be repeated, or wrapped as R and pandas wrap it in JSON."""
        first, *repeats = [self._read_item(item) for entry in sent for item in _unwrap(entry)]
        if any(repeat != first for repeat in repeats):
            raise self._refusal(" is given more than once, with different values. Give it once.")
        return first

    def read_one_or_list(self, sent: list[Any], max_length: int) -> list[Any]:
        """Return the list for a parameter that is usually a single value, such as H.

        Whatever makes sense as one allowed value is read as one. So `0,7` is 0.7 with a decimal comma, and
        `H=0.7&H=0.7` is one H. Anything else is read as a list.
        """
        if not any(isinstance(entry, list | dict) for entry in sent):
            with suppress(FbmError):
                return [self.read_one(sent)]
        return self.read_list(sent, max_length)

    def read_list(self, sent: list[Any], max_length: int) -> list[Any]:
        """Return the items of all entries in order, be they typed lists, JSON or files."""
        items: list[Any] = []
        from_file = self.model.from_file(self.name)
        columns = from_file.columns if from_file else None
        options = ReadOptions(
            max_length * (columns or 1),
            max_bytes=self.limits.max_body_bytes,
            expected_columns=columns,
        )

        # This is called before each step that takes time or memory in proportion to the count.
        def require_room(count: int) -> None:
            if len(items) + count > max_length:
                raise self._refusal(
                    f" has more than {max_length} values, the limit here. Ask for fewer at a time."
                )

        def parse_list(text: str) -> list[Any]:
            if UNSPLIT in self._item_schema:
                return [self._parse_item(text)]
            require_room(values.fewest_items(text))
            claim_cells(text)
            return values.items(self.name, text, self._parse_item)

        for entry in sent:
            content = readers.open_value(entry, options)
            table = readers.read_unless_list(content, options) if from_file else None
            if from_file and table:
                require_room(table.height)
                file_items = from_file.take(table)
                require_room(len(file_items))
                items += self._validate_items(file_items)
            elif isinstance(content, list | dict):  # JSON has already told the items apart
                require_room(len(content))
                items += [self._read_item(item) for item in self._json_items(content)]
            else:
                items += self._parse_or_refuse(self._as_text(content), parse_list)
        require_room(0)
        return items

    def read_table(self, sent: list[Any], layout: FileLayout | None) -> Table:
        """Return rows of numbers, which were sent as JSON or as a file."""
        if len(sent) > 1:
            raise self._refusal(" is given more than once. Send all of it as one table.")
        content = sent[0]
        if self.schema[TABLE] == "ragged":  # series to estimate from, which may differ in length
            content = documents.pad_lists(content)
            max_rows = self.limits.max_series_values
            max_columns = self.limits.max_series
        else:
            max_rows = self.limits.max_values
            max_columns = NO_LIMIT
        options = ReadOptions(max_rows, max_columns, self.limits.max_body_bytes, layout=layout)
        return readers.read(content, options)

    @property
    def _item_schema(self) -> Schema:
        """The schema of one item of a list, or of the field itself if it is no list."""
        item_schema: Schema = self.schema.get("items", self.schema)
        return item_schema

    @property
    def _has_pairs(self) -> bool:
        """Whether an item may be a pair such as time:value, which JSON writes as [time, value]."""
        item_schema = self._item_schema
        return bool(item_schema["type"] == "string" and UNSPLIT not in item_schema)

    def _json_items(self, content: list[Any] | dict[Any, Any]) -> Collection[Any]:
        """Return the items of a JSON list or object. Unless items are pairs, keys are only labels."""
        if isinstance(content, list):
            return content
        return content.items() if self._has_pairs else content.values()

    def _read_item(self, item: Any) -> Any:
        return self._parse_or_refuse(self._as_text(item), self._parse_item)

    def _as_text(self, item: Any) -> str:
        """Return an item as it would be typed. Both [t, x, y] and [t, [x, y]] become t:x:y."""
        parts = [item]
        if self._has_pairs and isinstance(item, list | tuple) and len(item) >= 2:
            parts = list(item)
        if len(parts) == 2 and isinstance(parts[1], list):
            parts = [parts[0], *parts[1]]

        texts = []
        for part in parts:
            if isinstance(part, bytes):
                texts.append(part.decode(errors="replace"))
            elif isinstance(part, str | bool):
                texts.append(str(part))
            else:
                advice = self.model.advice(self.name, self.limits)
                raise self._refusal(" has the wrong shape. ", advice)
        return ":".join(texts)

    def _parse_or_refuse(self, text: str, parse: Callable[[str], ParsedT]) -> ParsedT:
        """Return what `parse` makes of the text, or turn its ValueError into a full refusal."""
        try:
            return parse(text)
        except FbmError:  # it is a ValueError too
            raise
        except ValueError as error:
            reason = Message(hints.for_value(self.name, text) or _parser_reason(error))
            if self.schema["type"] == "array":
                # A remedy that sets this parameter would also replace the other items of its list.
                reason = reason.keeping(lambda changes: changes.get(self.name) is None)
            raise self.model.not_allowed(self.name, text, reason, self.limits) from None

    def _parse_item(self, text: str) -> Any:
        """Return one valid value, or raise ValueError with the reason."""
        item_schema = self._item_schema
        value: Any
        if "enum" in item_schema:
            value = values.choice(self.name, text, item_schema["enum"])
        elif ALLOWED in item_schema:  # such a type has a validator that parses its text
            value = text
        else:
            value = values.BY_TYPE[item_schema["type"]](text)

        try:
            if "items" in self.schema:
                [value] = self.validate([value])
            else:
                value = self.validate(value)
        except ValidationError as error:
            raise ValueError(_validator_reason(error)) from None
        if LIMIT in item_schema and value > getattr(self.limits, item_schema[LIMIT]):
            raise ValueError(OUT_OF_RANGE)
        return value

    def _validate_items(self, items: list[Any]) -> Any:
        """Return a file's items as pydantic has checked them, all in one call."""
        try:
            return self.validate(items)
        except ValidationError as error:
            invalid_item = error.errors()[0]["input"]
            reason = _validator_reason(error)
            raise self.model.not_allowed(self.name, invalid_item, reason, self.limits) from None

    def _refusal(self, *predicate: Part) -> FbmError:
        """Return a refusal whose first sentence has this parameter as its subject."""
        return FbmError(self.name, Message(Name(self.name), *predicate))


def _unwrap(entry: Any) -> list[Any]:
    """Return the values in [0.7] or [[0.7]], as R writes them, or in pandas' {"0": 0.7, "1": 0.7}."""
    while isinstance(entry, list) and len(entry) == 1:
        entry = entry[0]
    if isinstance(entry, dict) and entry:
        return list(entry.values())
    return [entry]


def _validator_reason(error: ValidationError) -> str:
    """Return the reason that one of our validators gave. Pydantic itself checks only bounds."""
    context = error.errors()[0].get("ctx", {})
    return str(context.get("error", OUT_OF_RANGE))


def _parser_reason(error: ValueError) -> Part:
    """Return the reason that a parser gave, which may be a message with parts."""
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)
