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
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

from fbmserve.shared.problems import Changes as Changes
from fbmserve.shared.problems import shown as shown

# These values would pass for the punctuation of the sentence, unless they are also named in words.
_MARK_NAMES = {",": "a comma", ".": "a dot"}
_PYTHON_LITERAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|True|False", re.ASCII)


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
        # A command takes its data as an argument, and not as an option.
        if interface is Interface.SHELL and self.name != "data":
            return _option(self.name)
        return self.name


class Typed(str):
    """A value as someone types it, which may or may not be a number. Python quotes it only if not.

    >>> Setting(H=Typed("0.70"), T=Typed("1/3")).text(Interface.PYTHON)
    'H=0.70, T="1/3"'
    """

    __slots__ = ()


class Setting:
    """Parameters with their values, which a message mentions but does not offer as a remedy.

    A value is a number, a boolean, a string or a list of those. None means that the parameter is
    left out, as in "dt=1 in place of time_column". The wording shortens a long string and masks what
    is not printable in it, but `values` stays exact.
    """

    def __init__(self, **values: Any) -> None:
        self.values: Changes = {name: _as_json(value) for name, value in values.items()}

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

    def worded(self, *parts: "Part") -> "Message":
        """Return a message that offers this remedy, but reads as these parts.

        >>> message = Remedy(L=None).worded("Leave it out")
        >>> str(message), message.remedies
        ('Leave it out', ({'L': None},))
        """
        return Message(_Unspoken(self), *parts)


@dataclass(frozen=True)
class _Unspoken:
    """A remedy that adds no words to its message."""

    remedy: Remedy

    def text(self, interface: Interface) -> str:
        return ""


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
        return self._http_text

    def text(self, interface: Interface) -> str:
        """Return the message as this interface words it."""
        texts = [part if isinstance(part, str) else part.text(interface) for part in self.parts]
        return "".join(texts)

    @property
    def remedies(self) -> tuple[Changes, ...]:
        """The changes of every `Remedy` in the message, in their order and without repeats."""
        # A message may be cached, so each caller gets copies.
        return tuple(
            {name: _as_json(value) for name, value in remedy.values.items()}
            for remedy in self._offered
        )

    def keeping(self, is_kept: Callable[[Changes], bool]) -> "Message":
        """Return a message with the same words, which offers only the remedies that pass this test."""
        kept = [remedy for remedy in self._offered if is_kept(remedy.values)]
        if len(kept) == len(self._offered):
            return self
        return Message(self.without_remedies(), *map(_Unspoken, kept))

    def without_remedies(self) -> "Message":
        """Return a message with the same words, which offers no remedy."""
        texts = {interface.value: self.text(interface) for interface in Interface}
        return Message(Wording(**texts))

    def worded_for(self, interface: Interface) -> "Message":
        """Return a message with the same remedies, which reads everywhere as this interface has it."""
        return Message(self.text(interface), *map(_Unspoken, self._offered))

    @cached_property
    def _http_text(self) -> str:
        return self.text(Interface.HTTP)

    @cached_property
    def _offered(self) -> list[Remedy]:
        remedies: list[Remedy] = []
        for part in self.parts:
            if isinstance(part, Remedy):
                remedies.append(part)
            elif isinstance(part, _Unspoken):
                remedies.append(part.remedy)
            elif isinstance(part, Message):
                remedies += part._offered

        distinct: list[Remedy] = []
        for remedy in remedies:
            if all(remedy.values != earlier.values for earlier in distinct):
                distinct.append(remedy)
        return distinct


Part = str | Name | Setting | Wording | Message | _Unspoken


def join(separator: Part, parts: Iterable[Part]) -> Message:
    """Return one message with these parts and the separator between them, as `str.join` would."""
    joined: list[Part] = []
    for part in parts:
        joined += [separator, part]
    return Message(*joined[1:])


def either(name: str, choices: Sequence[Setting]) -> Message:
    """Return settings or remedies that differ in the parameter `name`, with "or" between them.

    >>> message = either("method", [Remedy(method="exact", L=None), Remedy(method="grid", L=None)])
    >>> str(message)
    'method=exact or grid in place of L'
    >>> message.text(Interface.SHELL)
    '--method exact or --method grid in place of --L'
    """
    first, *others = choices
    if any(other.values.keys() != first.values.keys() for other in others):
        return join(" or ", choices)

    # Only the last choice spells out the changes that they share.
    spoken = [Setting(**{name: choice.values[name]}) for choice in choices[:-1]] + [choices[-1]]
    phrases = []
    for position, setting in enumerate(spoken):
        texts = {interface.value: setting.text(interface) for interface in Interface}
        if position > 0:
            texts["http"] = texts["http"].removeprefix(f"{name}=")
        phrases.append(Wording(**texts))
    remedies = [_Unspoken(choice) for choice in choices if isinstance(choice, Remedy)]
    return Message(join(" or ", phrases), *remedies)


def route(task: str) -> Wording:
    """Return the name of a task's route, function or command."""
    return Wording(http=f"/v1/{task}", python=f"{task}()", shell=f"`fbmserve {task}`")


def _as_json(value: Any) -> Any:
    """Return a value with Python's own types in place of NumPy's, and any sequence as a new list."""
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _spell_setting(name: str, value: Any, interface: Interface) -> str:
    """Return one parameter with its value, as a user of this interface would type it."""
    if interface is Interface.PYTHON:
        return f"{name}={_python_value(value)}"
    if interface is Interface.SHELL and isinstance(value, bool):
        return _option(name if value else f"no_{name}")

    items = value if isinstance(value, list) else [value]
    texts = [_plain_value(item) for item in items]
    if interface is Interface.HTTP:
        setting = "&".join(f"{name}={text}" for text in texts)
    else:
        setting = " ".join(f"{_option(name)} {shlex.quote(text)}" for text in texts)
    if isinstance(value, str) and value in _MARK_NAMES:
        setting += f" ({_MARK_NAMES[value]})"
    return setting


def _plain_value(value: Any) -> str:
    """Return a value as a query has it. A float keeps every digit, but 1.0 is written 1."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return shown(value)


def _python_value(value: Any) -> str:
    """Return a value as Python source."""
    if isinstance(value, list):
        return f"[{', '.join(map(_python_value, value))}]"
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, Typed) and _PYTHON_LITERAL.fullmatch(shown(value)):
        return str(value)
    if isinstance(value, str):
        return json.dumps(shown(value), ensure_ascii=False)
    return _plain_value(value)
