"""The parameter `omit`, which turns chosen values into gaps.

Each of its items is one of these:

- `LINE:COLUMN`, one cell, with the numbers by which a warning names its place;
- `LINE`, every value in that line;
- `repeated` or `interpolated`, the values that were filled into gaps in that way.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fbmserve.messages import Message, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.estimation import filled
from fbmserve.numerics.estimation.filled import Mask
from fbmserve.tables.series import SeriesSet
from fbmserve.tables.series.tracks import Track

# The most items that one request may have.
MAX_ITEMS = 1000

_CELL = re.compile(r"([1-9]\d{0,9})(?::([1-9]\d{0,9}))?", re.ASCII)


@dataclass(frozen=True)
class Omission:
    """The series with their new gaps, the number of those, and the items that matched no value."""

    series_set: SeriesSet
    count: int
    unmatched: list[str]

    def warnings(self) -> list[Message]:
        if not self.unmatched:
            return []
        fault = " matches no value of these series, so it has changed nothing."
        return [Message(Setting(omit=self.unmatched), fault)]


def parse_item(text: str) -> str:
    """Return an item of `omit` in its standard spelling. Raises ValueError with the reason."""
    item = text.strip().lower()
    if item not in filled.METHODS and not _CELL.fullmatch(item):
        raise ValueError("it is neither a place nor a way of filling gaps")
    return item


def cell_item(line: int, column: int) -> str:
    """Return the item that names one cell."""
    return f"{line}:{column}"


def omit_cells(series_set: SeriesSet, items: Sequence[str]) -> Omission:
    """Leave out the cells and the lines that the items name."""
    items = [item for item in items if item not in filled.METHODS]
    if not items:
        return Omission(series_set, 0, [])

    # Every track has the same columns, so their cells are looked up once for the whole table.
    matched = set()
    named_by_column = []
    for column in series_set.tracks[0].columns:
        lines, places = column.table.cell_numbers(0)
        is_named = np.zeros(len(lines), bool)
        for item in items:
            line, _, place = item.partition(":")
            matches = lines == int(line)
            if place:
                matches &= places == int(place)
            if matches.any():
                matched.add(item)
                is_named |= matches
        named_by_column.append(is_named)

    is_named = np.array(named_by_column)
    masks = [_in_order_of(track, is_named) for track in series_set.tracks]
    return _omit(series_set, masks, [item for item in items if item not in matched])


def omit_filled(series_set: SeriesSet, items: Sequence[str], is_pool: bool) -> Omission:
    """Leave out the filled values that the items name. The series of a pool are judged together."""
    methods = [method for method in filled.METHODS if method in items]
    if not methods:
        return Omission(series_set, 0, [])

    # The methods take turns, so that the second sees what an estimate after the first would see.
    count = 0
    unmatched = []
    for method in methods:
        masks = _filled_masks(series_set.tracks, method, is_pool)
        omission = _omit(series_set, masks, unmatched=[])
        series_set = omission.series_set
        count += omission.count
        if omission.count == 0:
            unmatched.append(method)
    return Omission(series_set, count, unmatched)


def _filled_masks(tracks: Sequence[Track], method: str, is_pool: bool) -> list[Mask]:
    """Return a mask for the values of each track, which marks those that this method has filled."""
    masks = [np.zeros(track.values.shape, bool) for track in tracks]
    all_series = [
        _MaskedSeries(track.times, values, mask_row)
        for track, mask in zip(tracks, masks, strict=True)
        for values, mask_row in zip(track.values, mask, strict=True)
    ]
    judged_together = [all_series] if is_pool else [[series] for series in all_series]
    for group in judged_together:
        found = filled.find(method, [series.without_gaps() for series in group])
        if found is not None:
            for series, is_filled in zip(group, found, strict=True):
                series.mask[~np.isnan(series.values)] = is_filled
    return masks


@dataclass(frozen=True)
class _MaskedSeries:
    """One series with its gaps, and a view of its row in the mask of its track."""

    times: Array
    values: Array
    mask: Mask

    def without_gaps(self) -> tuple[Array, Array]:
        is_present = ~np.isnan(self.values)
        return self.times[is_present], self.values[is_present]


def _in_order_of(track: Track, by_column_and_row: Mask) -> Mask:
    """Return flags for the cells of the table in the arrangement of a track's values."""
    flags = by_column_and_row[:, track.rows]
    if track.is_stacked:  # other_results.py may have kept only the first values
        return flags.T.reshape(1, -1)[:, : track.values.shape[1]]
    return flags


def _omit(series_set: SeriesSet, masks: Sequence[Mask], unmatched: list[str]) -> Omission:
    """Return the omission of the values that each track's mask marks."""
    tracks = []
    count = 0
    for track, mask in zip(series_set.tracks, masks, strict=True):
        count += int(np.count_nonzero(mask & ~np.isnan(track.values)))
        tracks.append(replace(track, values=np.where(mask, np.nan, track.values)))
    return Omission(replace(series_set, tracks=tracks), count, unmatched)
