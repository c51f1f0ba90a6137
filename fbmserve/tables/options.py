"""What a reader is told: the limits on a file's size, and what the user has said of its layout."""

from collections.abc import Sequence
from dataclasses import dataclass

from fbmserve.limits import NO_LIMIT
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.errors import unreadable

# A message lists at most this many sheets or variables, so that it stays readable.
MAX_LISTED_NAMES = 12


@dataclass(frozen=True)
class FileLayout:
    """The parameters that say where a table is in a file, and how its numbers are written.

    Each is None where the user left it out.
    """

    sheet: str | None = None
    header: int | None = None
    thousands: str | None = None


@dataclass(frozen=True)
class ReadOptions:
    """The instructions for a reader. A reader checks the limits before it parses the cells.

    Attributes
    ----------
    max_rows
        The most rows of a table, and the most values in one row.
    max_columns
        The most columns of a table that has several rows.
    max_bytes
        The largest size of a file once it is unpacked.
    expected_columns
        How many columns the parameter needs, if that is known.
    layout
        What the user has said of the file. It is None if the task has no parameters for that, and then no
        message may advise them.
    """

    max_rows: int = NO_LIMIT
    max_columns: int = NO_LIMIT
    max_bytes: int = NO_LIMIT
    expected_columns: int | None = None
    layout: FileLayout | None = None

    @property
    def sheet(self) -> str | None:
        """The sheet or variable that the user has named, if any."""
        return self.layout.sheet if self.layout else None

    def without_limits(self) -> "ReadOptions":
        """Return the same instructions, but with no limit on the size."""
        return ReadOptions(expected_columns=self.expected_columns, layout=self.layout)

    def require_shape(self, rows: int, columns: int) -> None:
        """Refuse a table that has too many rows or columns."""
        longest = max(rows, columns)
        if longest > self.max_rows:
            things = "rows" if rows > columns else "values in a row"
            raise unreadable(
                f"it has {longest} {things}, over the limit of {self.max_rows}. Send a part of it."
            )
        is_single_series = min(rows, columns) <= 1
        if columns > self.max_columns and not is_single_series:
            raise unreadable(
                f"it has {columns} columns, over the limit of {self.max_columns}. "
                "Send fewer at a time."
            )

    def require_size(self, unpacked_bytes: int) -> None:
        """Refuse a file that would be too large once it is unpacked."""
        if unpacked_bytes > self.max_bytes:
            raise unreadable(
                f"unpacked, it is over the limit of {self.max_bytes} bytes. Send a part of it."
            )

    def choose_member(self, names: Sequence[str], noun: str) -> str:
        """Return the name of the sheet or variable to read, out of `names`.

        The parameter `sheet` is matched as an exact name, then as a name in any letter case, and then as a
        number from 0. It may be left out if there is only one name. `noun` is what the file's format calls
        its members, such as "sheet" or "variable".
        """
        if not names:
            raise unreadable(f"it has no {noun} with numbers. Check that it is the right file.")

        sheet = self.sheet
        if not sheet:
            if len(names) == 1:
                return names[0]
            remedy = f"Name one, as in sheet={shown(names[0])}" if self.layout else "Save only one"
            raise unreadable(f"it has several {noun}s: {_list_names(names)}. {remedy}.")

        if sheet in names:
            return sheet
        for name in names:
            if name.lower() == sheet.lower():
                return name
        for number, name in enumerate(names):
            if str(number) == sheet:
                return name
        raise FbmError(
            "sheet",
            f"The file has no {noun} {shown(sheet)} with numbers. Use one of {_list_names(names)}.",
        )


def _list_names(names: Sequence[str]) -> str:
    """Return the first few names, separated by commas."""
    listed = [shown(name) for name in names[:MAX_LISTED_NAMES]]
    if len(names) > MAX_LISTED_NAMES:
        listed.append("...")
    return ", ".join(listed)
