"""The parameters of one request, from its query and its body, matched to those that the route knows."""

import difflib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar
from urllib.parse import parse_qsl

from app import values
from app.problems import Problem, invalid, shown
from fbmserve.settings import Limits

T = TypeVar("T")
D = TypeVar("D")

# What people try, and the name that they mean.
_SYNONYMS = {"hurst": "H", "order": "L", "n": "points", "horizon": "T", "columns": "cols", "tol": "tolerance"}
_HINTS = {"normals": " Send normals by POST, in a JSON body.", "key": " Send a key in the Authorization header."}
_MAX_FIELDS = 10_000


@dataclass(frozen=True)
class Parameter(Generic[T]):
    name: str
    help: str
    schema: dict[str, Any]  # of one value, for OpenAPI
    example: Any
    # Completes "<name> must be ...". Both may draw on the limits.
    allowed: Callable[[Limits], str]
    parse: Callable[[str, Limits], T]
    many: bool = False


class Query:
    def __init__(self, pairs: Iterable[tuple[str, Any]], known: Sequence[Parameter[Any]], limits: Limits) -> None:
        self.limits = limits
        self.raw: dict[str, list[Any]] = {}
        names = {parameter.name.lower(): parameter.name for parameter in known}
        for written, value in pairs:
            if value is not None:
                self.raw.setdefault(_match(written, names), []).append(value)

    def __contains__(self, parameter: Parameter[Any]) -> bool:
        return parameter.name in self.raw

    def get(self, parameter: Parameter[T], default: D) -> T | D:
        return self.require(parameter) if parameter in self else default

    def require(self, parameter: Parameter[T]) -> T:
        name = parameter.name
        if parameter not in self:
            raise invalid(name, f"{name} is missing. {self._advice(parameter)}")
        parse = partial(self._parse, parameter)
        first, *others = (self._read(parameter, value, parse) for value in self.raw[name])
        if any(other != first for other in others):
            raise invalid(name, f"{name} is given more than once, with different values. Give it once.")
        return first

    def many(self, parameter: Parameter[T], most: int, check: Callable[[T], T] = lambda value: value) -> list[T]:
        """All values, in order. `check` may depend on other parameters, and has no say in how a comma is read."""
        name, found, parse = parameter.name, list[T](), partial(self._parse, parameter)

        def require_room(count: int) -> None:
            if len(found) + count > most:
                raise invalid(name, f"{name} has more than {most} values, the limit here. Ask for fewer at a time.")

        def split(text: str) -> list[T]:
            require_room(values.fewest_items(text))
            return [check(item) for item in values.items(name, text, parse)]

        for value in self.raw.get(name, []):
            if isinstance(value, list | dict):  # JSON has already told the items apart
                require_room(len(value))
                items = value.items() if isinstance(value, dict) else value
                found += [self._read(parameter, item, lambda text: check(parse(text))) for item in items]
            else:
                found += self._read(parameter, value, split)
        require_room(0)
        return found

    def refuse(self, parameter: Parameter[Any], reason: str) -> None:
        """For a parameter that this request would ignore."""
        if parameter in self:
            raise invalid(parameter.name, f"{parameter.name} would be ignored: {reason}.")

    def _parse(self, parameter: Parameter[T], text: str) -> T:
        return parameter.parse(text, self.limits)

    def _read(self, parameter: Parameter[Any], value: Any, parse: Callable[[str], D]) -> D:
        # In JSON, a:b may be written [a, b].
        pair = parameter.schema["type"] == "string" and isinstance(value, list | tuple) and len(value) == 2
        parts = value if pair else [value]
        if not all(isinstance(part, str | bool) for part in parts):
            raise invalid(parameter.name, f"{parameter.name} has the wrong shape. {self._advice(parameter)}")
        text = ":".join(map(str, parts))
        try:
            return parse(text)
        except ValueError as error:
            refusal = f"{parameter.name}={shown(text)} is not allowed: {error}."
            raise invalid(parameter.name, f"{refusal} {self._advice(parameter)}") from None

    def _advice(self, parameter: Parameter[Any]) -> str:
        name = parameter.name
        return f"{name} must be {parameter.allowed(self.limits)}, as in {name}={parameter.example}."


def form_pairs(encoded: bytes | str) -> list[tuple[str, Any]]:
    text = encoded.decode(errors="replace") if isinstance(encoded, bytes) else encoded
    try:
        return list(parse_qsl(text.strip(), keep_blank_values=True, max_num_fields=_MAX_FIELDS))
    except ValueError:
        raise Problem(422, f"There are over {_MAX_FIELDS} parameters. Send long lists in a JSON body.") from None


def body_pairs(body: bytes) -> list[tuple[str, Any]]:
    """A JSON object or a form, whatever its content type says. Numbers stay text, and so stay exact."""
    example = 'Send a JSON object, such as {"H": 0.7, "L": 64}.'
    try:
        text = body.decode(json.detect_encoding(body)).strip()
    except UnicodeDecodeError:
        raise Problem(422, f"The body is not text in UTF-8 or UTF-16. {example}") from None
    if not text or (text[0].isalpha() and "=" in text[:40]):
        return form_pairs(text)
    try:
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise Problem(422, f"The body is not valid JSON: {error.msg} at {place}. {example}") from None
    except RecursionError:
        raise Problem(422, f"The body is nested too deeply. {example}") from None
    if not isinstance(document, dict):
        raise Problem(422, f"The body is JSON, but not an object. {example}")
    return list(document.items())


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if members.setdefault(name, value) is not value and members[name] != value:
            raise invalid(shown(name), f"The body has {shown(name)} twice, with different values. Give it once.")
    return members


def _match(written: str, names: dict[str, str]) -> str:
    name = written.strip().removesuffix("[]")
    if name == "t":
        raise invalid("t", "t could mean T, the horizon, or times, where a path is sampled. Write T or times.")
    if name.lower() in names:
        return names[name.lower()]
    meant = _SYNONYMS.get(name.lower(), name[:40]).lower()
    nearest = difflib.get_close_matches(meant, names, n=1, cutoff=0.55)
    hint = _HINTS.get(meant) or (f" Did you mean {names[nearest[0]]}?" if nearest else "")
    known = f"It takes {', '.join(names.values())}." if names else "It takes none."
    raise invalid(shown(name), f"{shown(name) or 'An empty name'} is not a parameter of this route.{hint} {known}")
