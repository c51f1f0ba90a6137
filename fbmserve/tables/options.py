"""What a reader is told: the limits on a file's size, and what the user has said of its layout."""

from collections.abc import Sequence
from dataclasses import dataclass

from fbmserve.limits import NO_LIMIT
from fbmserve.messages import Message, Part, Remedy, Setting
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.errors import unreadable
from fbmserve.tables.phrases import listed


@dataclass(frozen=True)
class FileLayout:
    """The parameters that say where a table is in a file, and how its numbers are written.

    Each is None where the user left it out.
    """

    sheet: str | None = None
    header: int | None = None
    thousands: str | None = None
    series_in: str | None = None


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

    @property
    def header(self) -> int | None:
        """The line that the user has named as the header, if any. It is 0 for a file that has none."""
        return self.layout.header if self.layout else None

    @property
    def thousands(self) -> str | None:
        """The mark between thousands that the user has named, if any."""
        return self.layout.thousands if self.layout else None

    @property
    def may_leave_out(self) -> bool:
        """Whether a reader may leave out numbers that do not seem to belong to the table.

        It may for an estimate, whose field `reading` names what was left out. Other answers have no such
        field, so there the file must be refused.
        """
        return self.layout is not None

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
        columns_are_series = not (self.layout and self.layout.series_in == "rows")
        if columns > self.max_columns and columns_are_series and not is_single_series:
            fault = f"it has {columns} columns, over the limit of {self.max_columns}. Send fewer at a time"
            if self.layout is None:
                raise unreadable(f"{fault}.")
            # With too many rows as well, the table would be refused the other way round.
            advice = Remedy if rows <= self.max_columns else Setting
            raise unreadable(
                f"{fault}, or if each row is a series, use ", advice(series_in="rows"), "."
            )

    def require_size(self, unpacked_bytes: int) -> None:
        """Refuse a file that would be too large once it is unpacked."""
        if unpacked_bytes > self.max_bytes:
            raise unreadable(
                f"unpacked, it is over the limit of {self.max_bytes} bytes. Send a part of it."
            )

    def choose_member(self, names: Sequence[str], noun: str, hidden: Sequence[str] = ()) -> str:
        """Return the name of the sheet or variable to read.

        The parameter `sheet` is matched as an exact name, then as a name in any letter case, and then as a
        position in `names`, counted from 0. It may be left out if there is only one name. The `hidden` members
        can be chosen by name only. `noun` is what the file's format calls its members, such as "sheet".
        """
        sheet = self.sheet
        if sheet:
            all_names = [*names, *hidden]
            matches = [name for name in all_names if name == sheet]
            matches += [name for name in all_names if name.lower() == sheet.lower()]
            matches += [name for number, name in enumerate(names) if str(number) == sheet]
            if matches:
                return matches[0]
        if not names:
            raise unreadable(f"it has no {noun} with numbers. Check that it is the right file.")

        choices = listed(map(shown, names))
        if sheet:
            raise FbmError(
                "sheet",
                f"The file has no {noun} {shown(sheet)} with numbers. Use one of {choices}.",
            )
        if len(names) > 1:
            advice: Part = "Save only one"
            if self.layout:
                advice = Message("Name one, as in ", Setting(sheet=names[0]))
            raise unreadable(f"it has several {noun}s: {choices}. ", advice, ".")
        return names[0]
