"""The parameters of an estimate."""

from typing import Annotated, ClassVar

from pydantic import ConfigDict, Field

from fbmserve.inputs.parameters import ALLOWED, UNSPLIT, SeriesTable, limit, text_schema, where_it_applies
from fbmserve.numerics import MAX_VALUE
from fbmserve.numerics.estimation.series import KINDS
from fbmserve.tables.choice import Layout
from fbmserve.tasks.task import Pictured

Column = Annotated[str, text_schema("string", "a column's name, or its number from 0", "1", **{UNSPLIT: True})]
Gap = Annotated[str, text_schema("string", "a cell or a number", "-9999", **{UNSPLIT: True})]
_KINDS = (
    "path, if the values are levels that wander, such as a position or a log price (0, 0.4, 0.3, 0.9, ...), or "
    "increments, if they are steps or stay around one level, such as returns or yearly rainfall (0.4, -0.1, 0.6, ...)"
)


class EstimateRequest(Pictured):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"kind": "path", "data": [0, 0.4, 0.3, 0.9, 1.1, 0.8, 1.4, 1.9, 1.7, 2.0]}]}
    )
    bare_body: ClassVar[str | None] = "data"

    sheet: Annotated[str, text_schema("string", "a name, or a number from 0", "Sheet1")] | None = Field(
        None, description="A workbook's sheet, or a variable of a MAT-file or npz. It is needed if there are several."
    )
    data: SeriesTable = Field(description="One series or a list of series, or a file with a column for each.")
    kind: str = Field(
        description=f"What the values are: {_KINDS}.", json_schema_extra={"enum": list(KINDS), ALLOWED: _KINDS}
    )
    column: Annotated[list[Column], limit("max_series")] = Field(
        default_factory=list, description="The columns to estimate, by name or by number from 0. Left out, all of data."
    )
    time_column: Column | None = Field(
        None, description="The column of times or dates. Left out, one that plainly is, unless dt is given."
    )
    dt: float = where_it_applies(1.0, "The time from row to row.", ge=1 / MAX_VALUE, le=MAX_VALUE, examples=[0.01])
    group: Column | None = Field(
        None, description="The column that tells series apart in a long table, such as a track's number."
    )
    stack: bool = where_it_applies(
        False,
        "The columns are one series, read row by row, as in a table of years by months.",
        written="false",
        examples=["true"],
    )
    missing: Annotated[list[Gap], Field(max_length=100)] = Field(
        default_factory=list,
        description="Cells or numbers that mean a gap, in place of the usual codes. With none, every number counts.",
    )
    confidence: float = Field(0.95, ge=0.5, le=0.9999, description="That of the interval.", examples=[0.95])
    continuation: bool = Field(
        False, description="Add to each estimate the parameters of paths that continue its series. With JSON."
    )

    def layout(self) -> Layout:
        if self.time_column is not None:
            self.refuse("dt", "time_column takes its place. Leave one of them out")
        dt, stack = self.dt if self.has("dt") else None, self.stack if self.has("stack") else None
        return Layout(self.column, self.time_column, dt, self.group, stack, self.missing)
