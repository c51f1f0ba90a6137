"""Respell a message for the doors without HTTP. The core writes parameters as a query has them: H=0.7&L=64."""

import re
from collections.abc import Collection

# What means something only over HTTP, and what Python and the command line say instead.
_PHRASES = (
    (r"/v1/(\w+)", r"\1()", r"`fbmserve \1`"),
    (r"this route", "this function", "this command"),
    (r"=@series\.csv, with curl -F", '="series.csv"', "=series.csv"),
    (
        r"whose content you can POST as with curl -F \w+=@FILE",
        "so load it, and pass its values",
        "which is not there",
    ),
    (r", which over HTTP needs POST", "", ", or - for standard input"),
    (r" Send (?:normals by POST|a key)[^.]*\.", "", ""),
    (
        r"with format=png",
        "in the picture of `fbmserve estimate FILE -o FILE.png`",
        "with -o FILE.png",
    ),
)


def for_python(message: str) -> str:
    """
    >>> for_python("Write T=2&points=201&with_time=true, or H=0.3&H=0.7.")
    'Write T=2, points=201, with_time=True, or H=[0.3, 0.7].'
    """
    for phrase, python, _ in _PHRASES:
        message = re.sub(phrase, python, message)
    message = re.sub(r"\b(\w+)=([^&\s]+)&\1=([^&\s]*\w)", r"\1=[\2, \3]", message)
    return re.sub(
        r"&(?=\w+=)",
        ", ",
        re.sub(r"(?<=\w=)(true|false)\b", lambda found: found[1].title(), message),
    )


def for_shell(message: str, parameters: Collection[str]) -> str:
    """
    >>> for_shell("Write T=2&with_time=true, or name it with time_column.", ["T", "with_time", "time_column"])
    'Write --T 2 --with-time, or name it with --time-column.'
    """
    for phrase, _, shell in _PHRASES:
        message = re.sub(phrase, shell, message)

    def option(found: re.Match[str]) -> str:
        joined, name, value = found.groups("")
        if name not in parameters or not (
            value or "_" in name
        ):  # a bare name that is a word reads right as it is
            return found[0]
        return f"{' ' * bool(joined)}--{name.replace('_', '-')}{' ' * (value == '=')}"

    return re.sub(r"(&?)\b(\w+)(=true\b|=)?", option, message)
