"""Warnings and refusals as data, from which each interface writes its own wording.

A `Message` is a sequence of parts. Plain strings are shown as they are, so a user's text is never
rewritten. The other parts stand for things that each interface spells in its own way:

>>> message = Message("That is short memory. Use ", Remedy(model="arfima", ar_order=1), ".")
>>> str(message)
'That is short memory. Use model=arfima&ar_order=1.'
>>> message.text(Interface.PYTHON)
'That is short memory. Use model="arfima", ar_order=1.'
>>> message.text(Interface.SHELL)
'That is short memory. Use --model arfima --ar-order 1.'
>>> message.remedies
({'model': 'arfima', 'ar_order': 1},)
"""

import json
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any

# The parameters to change, with None for one to remove. This is an item of the field `remedies`.
Changes = dict[str, Any]


class Interface(Enum):
    """A way to use fbmserve, with its own spelling of parameters."""

    HTTP = "http"
    PYTHON = "python"
    SHELL = "shell"


@dataclass(frozen=True)
class Name:
    """The name of a parameter, such as time_column, which the shell spells --time-column."""

    name: str

    def text(self, interface: Interface) -> str:
        if interface is Interface.SHELL:
            return "--" + self.name.replace("_", "-")
        return self.name


class Setting:
    """Parameters with their values, which a message mentions but does not offer as a remedy.

    A value is a number, a boolean, a string or a list of those. None means that the parameter is
    left out, as in "dt=1 in place of time_column".
    """

    def __init__(self, **values: Any) -> None:
        self.values: Changes = values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Setting) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(**{self.values!r})"

    def text(self, interface: Interface) -> str:
        settings = []
        removals = []
        for name, value in self.values.items():
            if value is None:
                removals.append(Name(name).text(interface))
            else:
                settings.append(_spell_setting(name, value, interface))

        separator = {Interface.HTTP: "&", Interface.PYTHON: ", ", Interface.SHELL: " "}[interface]
        if not removals:
            return separator.join(settings)
        if not settings:
            return "no " + " and no ".join(removals)
        return f"{separator.join(settings)} in place of {' and '.join(removals)}"


class Remedy(Setting):
    """A change of parameters that a program can apply as it stands, to mend what a message reports."""


@dataclass(frozen=True)
class Wording:
    """A phrase that has to be written out for each interface."""

    http: str
    python: str
    shell: str

    def text(self, interface: Interface) -> str:
        return str(getattr(self, interface.value))


class Message:
    """A warning or a refusal. `str(message)` is its wording for HTTP."""

    def __init__(self, *parts: "Part") -> None:
        self.parts = parts

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and self.parts == other.parts

    def __hash__(self) -> int:
        return hash(self.parts)

    def __repr__(self) -> str:
        return f"Message{self.parts!r}"

    def __str__(self) -> str:
        return self.text(Interface.HTTP)

    def text(self, interface: Interface) -> str:
        """Return the message as this interface words it."""
        texts = [part if isinstance(part, str) else part.text(interface) for part in self.parts]
        return "".join(texts)

    @property
    def remedies(self) -> tuple[Changes, ...]:
        """The changes of every `Remedy` in the message, in their order and without repeats."""
        remedies: list[Changes] = []
        for part in self.parts:
            if isinstance(part, Remedy):
                offered: tuple[Changes, ...] = (dict(part.values),)
            elif isinstance(part, Message):
                offered = part.remedies
            else:
                offered = ()
            remedies += [changes for changes in offered if changes not in remedies]
        return tuple(remedies)


Part = str | Name | Setting | Wording | Message


def join(separator: str, parts: Iterable[Part]) -> Message:
    """Return one message with these parts and the separator between them, as `str.join` would."""
    joined: list[Part] = []
    for part in parts:
        joined += [separator, part]
    return Message(*joined[1:])


def _spell_setting(name: str, value: Any, interface: Interface) -> str:
    """Return one parameter with its value, as a user of this interface would type it."""
    if interface is Interface.PYTHON:
        return f"{name}={_python_value(value)}"

    items = value if isinstance(value, list) else [value]
    if interface is Interface.HTTP:
        return "&".join(f"{name}={_plain_value(item)}" for item in items)

    option = Name(name).text(interface)
    if value is True:
        return option
    return " ".join(f"{option} {shlex.quote(_plain_value(item))}" for item in items)


def _plain_value(value: Any) -> str:
    """Return a value as a query has it. A float keeps every digit, but 1.0 is written 1."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value)


def _python_value(value: Any) -> str:
    """Return a value as Python source."""
    if isinstance(value, list):
        return f"[{', '.join(map(_python_value, value))}]"
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return _plain_value(value)
