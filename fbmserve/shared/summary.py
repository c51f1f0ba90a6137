"""Estimates as text for people to read. An estimate is given here as a mapping of its fields."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from .problems import shown

EstimateFields = Mapping[str, Any]

# A summary of more estimates than this shows only the first ones.
_MAX_DESCRIBED = 10
_LINE_WIDTH = 100

# These fields are too long to print.
_LONG_FIELDS = ("continuation", "curves")
# These fields have a place of their own in a summary. Every other one is listed among the figures.
_PLACED_FIELDS = (
    *("column", "group", "n", "series", "start", "end"),
    *("H", "low", "high"),
    *("warnings", "remedies", "reading"),
)


def describe(estimates: Sequence[EstimateFields], confidence: float | None) -> str:
    """Return a short paragraph for each estimate, and then how the data was read."""
    paragraphs = [_paragraph(estimate, confidence) for estimate in estimates[:_MAX_DESCRIBED]]
    others = estimates[_MAX_DESCRIBED:]
    if others:
        warned_count = sum(1 for estimate in others if estimate["warnings"])
        paragraphs.append(f"... and {len(others)} more, of which {warned_count} have warnings.")
    if estimates[0]["reading"]:
        paragraphs.append(_wrapped(f"Reading: {estimates[0]['reading']}"))
    separator = "\n" if len(estimates) == 1 else "\n\n"
    return separator.join(paragraphs)


def one_line(estimate: EstimateFields) -> str:
    """Return an estimate in the style of a dataclass, without the fields that do not apply."""
    settings = [
        f"{name}={value!r}"
        for name, value in estimate.items()
        if _applies(value) and name not in (*_LONG_FIELDS, "reading")
    ]
    return f"Estimate({', '.join(settings)})"


def subject(estimate: EstimateFields) -> str:
    """Return the words that say which series, and which window of it, an estimate is about.

    >>> subject({"column": "x", "group": 7, "start": 0.0, "end": 50.0})
    'Column x, group 7, window from 0 to 50'
    """
    text = f"Column {shown(estimate['column'])}"
    if estimate.get("group") is not None:
        text += f", group {shown(estimate['group'])}"
    if estimate.get("start") is not None:
        text += f", window from {estimate['start']:.12g} to {estimate['end']:.12g}"
    return text


def warning_introduction(estimates: Sequence[EstimateFields]) -> str:
    """Return what precedes the warnings of the first estimate that has any, in a warning about all."""
    if len(estimates) == 1:
        return ""
    warned = [estimate for estimate in estimates if estimate["warnings"]]
    return f"Of {len(estimates)} series, {len(warned)} have warnings. {subject(warned[0])}: "


def _paragraph(estimate: EstimateFields, confidence: float | None) -> str:
    heading = f"{subject(estimate)}, {estimate['n']} steps"
    if estimate["series"] is not None:
        heading += f" in a pool of {estimate['series']} series"

    level = f"{100 * confidence:g}% " if confidence else ""
    interval = f"{level}interval from {estimate['low']:.3f} to {estimate['high']:.3f}"
    figures = [
        f"{name}={_figure(value)}"
        for name, value in estimate.items()
        if _applies(value) and name not in (*_PLACED_FIELDS, *_LONG_FIELDS)
    ]
    lines = [heading, f"H = {estimate['H']:.3f}, {interval}", ", ".join(figures)]
    lines += [f"Warning: {warning}" for warning in estimate["warnings"]]
    return "\n".join(map(_wrapped, lines))


def _applies(value: object) -> bool:
    return value is not None and value != ()


def _figure(value: object) -> str:
    """Return a number, or a tuple of numbers, with four significant digits."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_figure, value))})"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _wrapped(line: str) -> str:
    return textwrap.fill(
        line, _LINE_WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
