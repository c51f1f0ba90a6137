"""What the user has said about the series in a table."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Selection:
    """The parameters of an estimate that say where its series are. Each has the name of its parameter.

    A parameter that the user left out is None, empty or false. docs/estimating.md describes them all.
    """

    column: list[str] = field(default_factory=list)
    time_column: str | None = None
    dt: float | None = None
    group: str | None = None
    stack: bool | None = None
    missing: list[str] = field(default_factory=list)
    pool: bool = False
    series_in: str | None = None
