"""The parameters of an estimate."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator

from fbmserve import numerals
from fbmserve.inputs.parameters import (
    ALLOWED,
    OUT_OF_RANGE,
    UNSPLIT,
    SeriesTable,
    limit,
    one_of,
    text_schema,
    where_it_applies,
)
from fbmserve.numerics import MAX_VALUE
from fbmserve.numerics.estimation.models import MODELS
from fbmserve.numerics.estimation.rivals import MAX_ORDER
from fbmserve.numerics.estimation.series import KINDS, Assumptions
from fbmserve.refusal import FbmError
from fbmserve.tables.series import MIN_STEPS
from fbmserve.tables.series.selection import Selection
from fbmserve.tasks.task import PlottableRequest

# The bound on a parameter that counts lines or steps. It is far above the length of any real file,
# and is there because the schema and the advice of a number need an upper bound.
_MAX_ROWS = 2**31

Column = Annotated[
    str, text_schema("string", "a column's name, or its number from 0", "1", **{UNSPLIT: True})
]
Gap = Annotated[str, text_schema("string", "a cell or a number", "-9999", **{UNSPLIT: True})]
_KINDS = (
    "path, if the values are levels that wander, such as a position or a log price (0, 0.4, 0.3, 0.9, ...), or "
    "increments, if they are steps or stay around one level, such as returns or yearly rainfall (0.4, -0.1, 0.6, ...)"
)


def _noise(text: str) -> float | str:
    if text.strip().lower() == "fit":
        return "fit"
    if not 0 <= (value := numerals.real(text)) <= MAX_VALUE:
        raise ValueError(OUT_OF_RANGE)
    return value


NoiseDeviation = Annotated[
    Any, PlainValidator(_noise), text_schema("string", "a deviation of 0 or more, or fit", "fit")
]

# A parameter with its own ALLOWED wording arrives as text, so this type names its parser.
HeaderLine = Annotated[int, Field(ge=0, le=_MAX_ROWS), BeforeValidator(numerals.whole)]


class EstimateRequest(PlottableRequest):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"kind": "path", "data": [0, 0.4, 0.3, 0.9, 1.1, 0.8, 1.4, 1.9, 1.7, 2.0]}]
        }
    )
    bare_body: ClassVar[str | None] = "data"

    sheet: Annotated[str, text_schema("string", "a name, or a number from 0", "Sheet1")] | None = (
        Field(
            None,
            description="A workbook's sheet, or a variable of a MAT-file or npz. It is needed if there are several.",
        )
    )
    header: HeaderLine | None = Field(
        None,
        description="The line of a text file or sheet that holds the names of the columns, counted from 1. "
        "Lines above it are skipped, and 0 means that there is no header. By default, the header is detected.",
        examples=[1],
        json_schema_extra={
            ALLOWED: "the line that holds the names, counted from 1, or 0 if there is none"
        },
    )
    thousands: Annotated[str, one_of([",", "."])] | None = Field(
        None,
        description="The mark between thousands in a text file's numbers: a comma, as in 1,236.5, or a dot, "
        "as in 1.236,5. By default, the mark is detected.",
        json_schema_extra={ALLOWED: "a comma or a dot"},
    )
    series_in: Annotated[str, one_of(["rows", "columns"])] | None = Field(
        None,
        description="Whether each row or each column of data is a series. By default, the series are the rows "
        "of an array (JSON lists, npy or npz) and the columns of any other table.",
    )
    data: SeriesTable = Field(
        description="One series or a list of series, or a file with a column for each."
    )
    kind: str = Field(
        description=f"What the values are: {_KINDS}.",
        json_schema_extra={"enum": list(KINDS), ALLOWED: _KINDS},
    )
    column: Annotated[list[Column], limit("max_series")] = Field(
        default_factory=list,
        description="The columns to estimate, by name or by number from 0. Left out, all of data.",
    )
    time_column: Column | None = Field(
        None,
        description="The column of times or dates. Left out, one that plainly is, unless dt is given.",
    )
    dt: float = where_it_applies(
        1.0, "The time from row to row.", ge=1 / MAX_VALUE, le=MAX_VALUE, examples=[0.01]
    )
    group: Column | None = Field(
        None,
        description="The column that tells series apart in a long table, such as a track's number.",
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
    transform: Annotated[str, one_of(["none", "log"])] = where_it_applies(
        "none", "With log, estimate from the logarithms."
    )
    season: int | None = Field(
        None,
        ge=2,
        le=10_000,
        description="A period in steps. Each phase has a mean of its own.",
        examples=[12],
    )
    drift: float | None = Field(
        None,
        ge=-MAX_VALUE,
        le=MAX_VALUE,
        description="A known drift, in place of a fitted one.",
        examples=[0],
    )
    noise: NoiseDeviation | None = Field(
        None, description="The deviation of independent errors in the values, or fit."
    )
    exposure: float = where_it_applies(
        0.0,
        "Each value is a mean over that share of the shortest step.",
        written="0",
        ge=0,
        le=1,
        examples=[1],
    )
    model: Annotated[str, one_of(MODELS)] = where_it_applies(
        "fbm", "fbm; ou, which returns to a mean; or arfima, which may have short memory too."
    )
    ar_order: int = where_it_applies(
        0, "With model=arfima, how many ar terms.", ge=0, le=MAX_ORDER, examples=[1]
    )
    ma_order: int = where_it_applies(
        0, "With model=arfima, how many ma terms.", ge=0, le=MAX_ORDER, examples=[1]
    )
    pool: bool = where_it_applies(
        False,
        "One estimate for all series, which share H, sigma and noise.",
        written="false",
        examples=["true"],
    )
    window: int | None = Field(
        None,
        ge=MIN_STEPS,
        le=_MAX_ROWS,
        description="An estimate for each run of that many steps.",
        examples=[250],
    )
    stride: int | None = Field(
        None,
        ge=1,
        le=_MAX_ROWS,
        description="The steps from one window to the next. Left out, window.",
        examples=[50],
    )
    confidence: float = Field(
        0.95, ge=0.5, le=0.9999, description="That of the interval.", examples=[0.95]
    )
    continuation: bool = Field(
        False,
        description="Add to each estimate the parameters of paths that continue its series. With JSON.",
    )

    def selection(self) -> Selection:
        """Return the parameters that say where the series are in the table."""
        if self.time_column is not None:
            self.refuse("dt", "time_column takes its place. Leave one of them out")
        dt, stack = self.dt if self.has("dt") else None, self.stack if self.has("stack") else None
        return Selection(
            self.column,
            self.time_column,
            dt,
            self.group,
            stack,
            self.missing,
            self.pool,
            self.series_in,
        )

    def assumptions(self) -> Assumptions:
        model = MODELS[self.model]
        for name in (
            name
            for name in model.lacks
            if getattr(self, name) or (name == "drift" and self.drift == 0)
        ):
            others = " or ".join(other.name for other in MODELS.values() if name not in other.lacks)
            self.refuse(
                name, f"it is not for model={model.name}. Leave it out, or use model={others}"
            )
        if self.kind not in model.kinds:
            raise FbmError(
                "kind",
                f"model={model.name} is of the values themselves. Use kind={model.kinds[0]}.",
            )
        if self.window is None:
            self.refuse("stride", "it is between windows. Leave it out, or add window")
        elif self.pool:
            self.refuse("window", "pool=true gives one estimate for all. Leave one of them out")
        return Assumptions(**{name: getattr(self, name) for name in vars(Assumptions())})
