"""The parameters of an estimate, and the rules for which of them go together."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, ClassVar, Self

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
from fbmserve.messages import Changes, Message, Name, Part, Remedy, Setting, either
from fbmserve.numerics import MAX_VALUE
from fbmserve.numerics.estimation.models import MODELS
from fbmserve.numerics.estimation.models.arfima import MAX_ORDER
from fbmserve.numerics.estimation.series import (
    KINDS,
    MAX_SEASON,
    MIN_STEPS,
    SHORTEST_PERIOD,
    Assumptions,
    Scales,
)
from fbmserve.refusal import FbmError
from fbmserve.tables.series.selection import Selection
from fbmserve.tasks.estimate import omission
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


# The mark between the two ends of `scales`. The standard one is a colon.
_RANGE_MARK = re.compile(r":|\.\.|-|\u2013|\bto\b")
_OPEN_ENDS = ("", "none", "inf")

# The assumptions with which paths cannot be conditioned on a series, and the reasons.
_OBSTACLES_TO_CONTINUATION = {
    "noise": "a path would take the noisy values as true",
    "exposure": "paths pass through values at instants, and these values are means over time",
    "season": "sampled paths have no seasonal cycle",
    "trend": "sampled paths have a constant drift",
    "pool": "a pool is no single series",
}


def _parse_noise(text: str) -> float | str:
    if text.strip().lower() == "fit":
        return "fit"
    value = numerals.real(text)
    if not 0 <= value <= MAX_VALUE:
        raise ValueError(OUT_OF_RANGE)
    return value


def _parse_scales(text: str) -> Scales:
    ends = [end.strip() for end in _RANGE_MARK.split(text.lower())]
    if len(ends) != 2:
        raise ValueError(
            "it needs one colon, which shows whether a number is the lower or the upper end"
        )
    shortest, longest = (None if end in _OPEN_ENDS else numerals.whole(end) for end in ends)
    shortest = max(shortest or 0, SHORTEST_PERIOD)
    if max(shortest, longest or 0) > _MAX_ROWS:
        raise ValueError(OUT_OF_RANGE)
    if longest is not None and longest <= shortest:
        raise ValueError("its upper end must be above its lower end, and above 2")
    return Scales(shortest, longest)


Noise = Annotated[
    Any,
    PlainValidator(_parse_noise),
    text_schema("string", "a standard deviation of 0 or more, or fit", "fit"),
]
ScaleRange = Annotated[
    Scales,
    PlainValidator(_parse_scales),
    text_schema("string", "two whole numbers of steps, of which one may be left out", "16:256"),
]
OmittedValues = Annotated[
    str,
    PlainValidator(omission.parse_item),
    text_schema("string", "a line and a column, a line alone, repeated or interpolated", "402:2"),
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
            description=(
                "The sheet of a workbook, or the variable of a MAT-file or npz file. It is needed if "
                "the file has several."
            ),
        )
    )
    header: HeaderLine | None = Field(
        None,
        description=(
            "The line of a text file or sheet that holds the names of the columns, counted from "
            "1. Lines above it are skipped, and 0 means that there is no header. By default, the "
            "header is detected."
        ),
        examples=[1],
        json_schema_extra={
            ALLOWED: "the line that holds the names, counted from 1, or 0 if there is none"
        },
    )
    thousands: Annotated[str, one_of([",", "."])] | None = Field(
        None,
        description=(
            "The mark between thousands in a text file's numbers: a comma, as in 1,236.5, or a "
            "dot, as in 1.236,5. By default, the mark is detected."
        ),
        json_schema_extra={ALLOWED: "a comma or a dot"},
    )
    series_in: Annotated[str, one_of(["rows", "columns"])] | None = Field(
        None,
        description=(
            "Whether each row or each column of data is a series. By default, the series are the "
            "rows of an array (JSON lists, npy or npz) and the columns of any other table."
        ),
    )
    data: SeriesTable = Field(
        description=(
            "The series to estimate: a list of numbers, a list of such lists, or a file with a "
            "column for each series."
        )
    )
    kind: str = Field(
        description=f"What the values are: {_KINDS}.",
        json_schema_extra={"enum": list(KINDS), ALLOWED: _KINDS},
    )
    column: Annotated[list[Column], limit("max_series")] = Field(
        default_factory=list,
        description=(
            "The columns to estimate, by name or by number from 0. By default, all series are "
            "estimated."
        ),
    )
    time_column: Column | None = Field(
        None,
        description=(
            "The column that holds the times or dates. By default, it is detected, unless dt is "
            "given."
        ),
    )
    dt: float = where_it_applies(
        1.0, "The time between consecutive rows.", ge=1 / MAX_VALUE, le=MAX_VALUE, examples=[0.01]
    )
    group: Column | None = Field(
        None,
        description=(
            "The column that says which series each row belongs to, such as the number of a track."
        ),
    )
    stack: bool = where_it_applies(
        False,
        "Read the columns as one series, row by row, as in a table of years by months.",
        written="false",
        examples=["true"],
    )
    missing: Annotated[list[Gap], Field(max_length=100)] = Field(
        default_factory=list,
        description=(
            "The texts or numbers that mark a missing value, in place of the usual codes. Give "
            "the word none to count every number as a value."
        ),
    )
    omit: Annotated[list[OmittedValues], Field(max_length=omission.MAX_ITEMS)] = Field(
        default_factory=list,
        description=(
            "The values to treat as missing: a cell as LINE:COLUMN, counted from 1 as in the "
            "warnings, or a whole line as LINE. The words repeated and interpolated select the "
            "values that were filled into gaps in that way."
        ),
    )
    transform: Annotated[str, one_of(["none", "log"])] = where_it_applies(
        "none",
        "The function to apply to the values before the estimate: none, or log for their "
        "logarithms.",
    )
    season: int | None = Field(
        None,
        ge=2,
        le=MAX_SEASON,
        description=(
            "The period of a seasonal cycle, in steps. Each phase of the cycle gets its own mean."
        ),
        examples=[12],
    )
    drift: float | None = Field(
        None,
        ge=-MAX_VALUE,
        le=MAX_VALUE,
        description=(
            "The drift per unit of time, if it is known. By default, the drift is estimated."
        ),
        examples=[0],
    )
    trend: bool = where_it_applies(
        False,
        "Let the mean of the steps change linearly with time. The estimate then has the fields "
        "trend and trend_error.",
        written="false",
        examples=["true"],
    )
    noise: Noise | None = Field(
        None,
        description=(
            "The standard deviation of independent measurement errors in the values, or the word "
            "fit to estimate it. By default, the values have no errors."
        ),
    )
    exposure: float = where_it_applies(
        0.0,
        "The time over which each value was averaged, as a fraction of the shortest step, from 0 "
        "to 1.",
        written="0",
        ge=0,
        le=1,
        examples=[1],
    )
    model: Annotated[str, one_of(MODELS)] = where_it_applies(
        "fbm",
        "The model to fit: fbm, ou (Ornstein-Uhlenbeck, which returns to a mean) or arfima (which "
        "may have short memory too).",
    )
    ar_order: int = where_it_applies(
        0, "The number of autoregressive terms, for model=arfima.", ge=0, le=MAX_ORDER, examples=[1]
    )
    ma_order: int = where_it_applies(
        0, "The number of moving-average terms, for model=arfima.", ge=0, le=MAX_ORDER, examples=[1]
    )
    scales: ScaleRange | None = Field(
        None,
        description=(
            "Fit only the periods in this range of steps, such as 16:256, or 16: for no upper "
            "end. The series must be evenly spaced."
        ),
    )
    dfa: bool = where_it_applies(
        False,
        "Add dfa_alpha, the exponent of detrended fluctuation analysis. The series must be evenly "
        "spaced.",
        written="false",
        examples=["true"],
    )
    pool: bool = where_it_applies(
        False,
        "Make one estimate from all series together, assuming that they share H, sigma and noise.",
        written="false",
        examples=["true"],
    )
    window: int | None = Field(
        None,
        ge=MIN_STEPS,
        le=_MAX_ROWS,
        description="The length of a moving window, in steps. Each window gets its own estimate.",
        examples=[250],
    )
    stride: int | None = Field(
        None,
        ge=1,
        le=_MAX_ROWS,
        description=(
            "The number of steps from the start of one window to the start of the next. By "
            "default, each window starts where the last one ends."
        ),
        examples=[50],
    )
    confidence: float = Field(
        0.95,
        ge=0.5,
        le=0.9999,
        description="The confidence level of the interval for H.",
        examples=[0.95],
    )
    continuation: bool = Field(
        False,
        description=(
            "Add to each estimate the parameters for sampling paths that continue its series. "
            "Only the JSON format includes them."
        ),
    )
    curves: bool = where_it_applies(
        False,
        "Add to each estimate the curves that its picture shows. Only the JSON format includes them.",
        written="false",
        examples=["true"],
    )

    @property
    def assumptions(self) -> Assumptions:
        """The parameters that describe the model."""
        return Assumptions(
            **{field.name: getattr(self, field.name) for field in fields(Assumptions)}
        )

    def selection(self) -> Selection:
        """Return the parameters that say where the series are in the table."""
        self.refuse_beside("dt", "time_column")
        return Selection(
            column=self.column,
            time_column=self.time_column,
            dt=self.dt if self.has("dt") else None,
            group=self.group,
            stack=self.stack if self.has("stack") else None,
            missing=self.missing,
            pool=self.pool,
            series_in=self.series_in,
        )

    def check_combination(self) -> None:
        """Refuse parameters that are valid one by one, but that do not go together."""
        self._check_model()
        if self.trend:
            self.refuse_beside("drift", "trend", "fits the drift too")
        if self.curves:
            self.refuse_beside(
                "curves", "window", "has a picture of H over time, with no such curves"
            )
        if self.window is None:
            self.refuse("stride", "it is between windows. Leave it out, or add ", Name("window"))

        if not self.pool:
            return
        for name in ("window", "trend", "scales", "dfa"):
            if self._is_used(name):
                advice = Message(
                    Remedy(**self.without(name, "stride")).worded("Leave one of them out."),
                    Remedy(pool=None).worded(),
                )
                fault = Message(Name(name), " is for single series, but ", Setting(pool=True))
                raise FbmError(name, Message(fault, " gives one estimate for all. ", advice))

    def remedy(self, **changes: Any) -> Remedy:
        """Return a remedy with these changes, which also removes the parameters that they rule out."""
        if isinstance(changes.get("scales"), Scales):
            changes["scales"] = str(changes["scales"])
        if "dt" in changes:
            changes |= self.without("time_column")
        # Only a pool of one series gets this advice, and it loses nothing.
        if "scales" in changes or "trend" in changes:
            changes |= self.without("pool")
        # Omitted values leave gaps, which these two cannot take.
        if "omit" in changes:
            changes |= self.without("scales", "dfa")
        # Fast reversion, or ar and ma terms, have only made up for the wrong kind.
        if "kind" in changes:
            changes |= self.without("ar_order", "ma_order")
            if self.model == "ou":
                changes["model"] = None
        if obstacle_to_continuation(changes):
            changes |= self.without("continuation")
        return Remedy(**changes)

    def with_changes(self, changes: Changes) -> Self:
        """Return this request after a remedy. Its values are taken as they are, without any check."""
        values = {}
        for name, value in changes.items():
            if value is None:
                value = type(self).model_fields[name].get_default(call_default_factory=True)
            elif name == "scales":
                value = _parse_scales(value)
            values[name] = value
        return self.model_copy(update=values)

    def without(self, *names: str) -> Changes:
        """Return the changes that remove those of these parameters that are in use."""
        return {name: None for name in names if self._is_used(name)}

    def _is_used(self, name: str) -> bool:
        """Return whether an optional parameter has an effect. A false flag or an order of 0 has none."""
        value = getattr(self, name)
        if name in ("drift", "time_column"):  # for which 0 is a value like any other
            return value is not None
        return bool(value)

    def _check_model(self) -> None:
        """Refuse an assumption or a kind that the model cannot take."""
        model = MODELS[self.model]
        this_model = Setting(model=self.model)
        for name in model.unsupported:
            if self._is_used(name):
                able = [key for key, other in MODELS.items() if name not in other.unsupported]
                choices = either("model", [self._change_of_model(key) for key in able])
                self.refuse(name, "it is not for ", this_model, ". Leave it out, or use ", choices)

        if self.kind not in model.kinds:
            advice = Message(
                " It cannot fit their increments. Use ", Remedy(kind=model.kinds[0]), "."
            )
            raise FbmError(
                "kind",
                Message(
                    this_model,
                    " is of the values themselves.",
                    advice,
                ),
            )

    def _change_of_model(self, name: str) -> Setting:
        """Return the change to another model. It is a remedy only if that model takes the request."""
        model = MODELS[name]
        is_able = self.kind in model.kinds and not self.without(*model.unsupported)
        return self.remedy(model=name) if is_able else Setting(model=name)


def obstacle_to_continuation(parameters: Mapping[str, Any]) -> tuple[Part, str] | None:
    """Return one of these parameters that rules out a continuation, and the reason, or else None."""
    for name, reason in _OBSTACLES_TO_CONTINUATION.items():
        if parameters.get(name):
            return Name(name), reason
    if parameters.get("model") == "arfima":
        return Setting(
            model="arfima"
        ), "samples of that model cannot be conditioned on given values"
    return None
