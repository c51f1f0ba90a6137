"""Tables that are not a column for each series: many tracks one below the other, and years by months."""

import re
from collections.abc import Mapping

import numpy as np

from fbmserve.tables.moments import MONTHS
from fbmserve.tables.series.columns import Column, Role

_LABEL = re.compile(
    r"(?:.*[\W_])?(?:track|traj|trajectory|particle|cell|spot|molecule|subject|animal|ticker|symbol|series|group|station"
    r"|site|run|trial|path|id)(?:[\W_]?(?:id|idx|index|no|nr|number|name))?\W*",
    re.IGNORECASE,
)
_MONTH = "{0}[a-z.]*|(?:m|month|mon)?[ _]?0?{1}"
_OTHER_MONTHS = (
    "jän|ene",
    "fév|fev",
    "mär|mrz",
    "avr|abr",
    "mai",
    "jui",
    "jui",
    "aoû|aou|ago",
    "set",
    "okt",
    "nov",
    "dez|déc|dic",
)
_SHORTEST = 4  # rows of a track, on average
_LOOKED_AT = 30  # columns


def tracks(roles: Mapping[Column, Role], time: Column | None) -> Column | None:
    """The column that seems to tell series apart: by its name, or because times start anew where it changes."""
    columns = list(roles)[:_LOOKED_AT]
    clocks = [each for each in columns if roles[each] in (Role.DATES, Role.TIMES, Role.CLOCK)]
    named = [each for each in columns if _LABEL.fullmatch(each.name)]
    for column in named + [
        each for each in columns[:3] if each not in named and not each.has_time_name
    ]:
        if (
            column is time
            or column.has_dates
            or not (column.has_text or np.all(column.numbers[:99] % 1 == 0))
        ):
            continue
        labels, places = column.labels
        if not 1 < len(labels) <= len(places) // _SHORTEST:
            continue
        in_blocks = np.count_nonzero(np.diff(places)) == len(labels) - 1
        others = [time] if time else clocks or [each for each in columns[:3] if each is not column]
        if (column in named and in_blocks) or any(
            _tells_apart(column, each, bool(time or clocks)) for each in others
        ):
            return column
    return None


def _tells_apart(column: Column, clock: Column, is_clock: bool) -> bool:
    """Whether the clock repeats, but not within one label."""
    if not is_clock:  # then it must show that by rising in each block
        steps, within = np.diff(clock.numbers), np.diff(column.labels[1]) == 0
        return bool(within.mean() > 0.7 and np.all(steps[within] > 0) and np.any(steps < 0))
    (moments, at), places = clock.labels, column.labels[1]
    return len(moments) < len(at) and len(np.unique(places * len(moments) + at)) == len(at)


def months(columns: list[Column]) -> list[Column]:
    """Twelve neighbours that are named for the months, if there are any."""
    for first in range(min(len(columns) - 11, _LOOKED_AT)):
        year = list(zip(columns[first : first + 12], MONTHS, _OTHER_MONTHS, strict=True))
        patterns = (
            _MONTH.format(f"(?:{english}|{other})", number)
            for number, (_, english, other) in enumerate(year, 1)
        )
        if all(
            re.fullmatch(pattern, each.name.lower())
            for pattern, (each, _, _) in zip(patterns, year, strict=True)
        ):
            is_counted = year[0][0].name.isdigit() and len(columns) != 12
            return [] if is_counted else [each for each, _, _ in year]
    return []
