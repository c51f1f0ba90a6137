"""Run the jobs of an estimate, and gather all that is reported about each series."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fbmserve.limits import Limits
from fbmserve.messages import Message
from fbmserve.numerics.estimation import fluctuation
from fbmserve.numerics.estimation.estimate import SeriesEstimate, estimate
from fbmserve.numerics.estimation.fluctuation import Fluctuations
from fbmserve.numerics.progress import checkpoint, map_ahead
from fbmserve.tasks.estimate import continuation, curves, other_results
from fbmserve.tasks.estimate.bundles import Member
from fbmserve.tasks.estimate.other_results import OtherResult
from fbmserve.tasks.estimate.preparation import Job, Prepared
from fbmserve.tasks.estimate.source import JobSource


@dataclass(frozen=True)
class Result:
    """All that is reported about one series, window or pool.

    Attributes
    ----------
    member
        The series, or the first one of a pool.
    column
        Its name or number.
    fields
        Its figures, in the order of the columns of a table.
    warnings
        First those about how the data was read, and then those about the fit.
    curves
        What its picture shows, if the picture or the curves were asked for.
    continuation
        The parameters of paths that continue it, if they were asked for.
    """

    member: Member
    column: str | int
    fields: dict[str, Any]
    warnings: tuple[Message, ...]
    curves: dict[str, Any] | None
    continuation: dict[str, Any] | None


@dataclass(frozen=True)
class Estimation:
    """The work of one request. `others` has its results under other ways to read its table."""

    prepared: Prepared
    others: list[OtherResult]
    needs_curves: bool
    uses_threads: bool
    limits: Limits

    def run(self) -> list[Result]:
        """Return the results in the order of the series, and of the windows within each."""
        jobs = self.prepared.jobs
        results_by_job: Iterator[list[Result]] = map(self._run_job, jobs)
        if self.uses_threads:
            results_by_job = map_ahead(self._run_job, jobs)

        results = []
        for done, job_results in enumerate(results_by_job):
            checkpoint("Estimating", done / len(jobs))
            results += job_results
        return sorted(results, key=lambda result: (result.member, result.fields.get("start", 0)))

    def _run_job(self, job: Job) -> list[Result]:
        """Return a result for each row of a job, or one for a pool."""
        request = self.prepared.request
        source = JobSource(self.prepared, job)
        estimates = estimate(job.tracks, request.assumptions, request.confidence, source)
        rows = zip(estimates, self._fluctuations(job), strict=True)
        return [self._result(job, row, *row_parts) for row, row_parts in enumerate(rows)]

    def _fluctuations(self, job: Job) -> Iterator[Fluctuations | None]:
        """Yield the detrended fluctuation analysis of each row, or None for each without `dfa`."""
        request = self.prepared.request
        series = job.tracks[0]
        if request.dfa:
            sizes = fluctuation.window_sizes(series.step_count, request.scales)
            yield from fluctuation.analyse(series.steps(), sizes)
        else:
            yield from [None] * len(series.values)

    def _result(
        self, job: Job, row: int, series_estimate: SeriesEstimate, fluctuations: Fluctuations | None
    ) -> Result:
        request = self.prepared.request
        members = [job.bundles[0].members[row]]
        if request.pool:
            members = [member for bundle in job.bundles for member in bundle.members]
        columns = list(dict.fromkeys(column for _, column in members))

        fields = series_estimate.fields | self._identifying_fields(job, row, members)
        if fluctuations:
            fields["dfa_alpha"] = fluctuations.alpha
        warnings = [*self._reading_warnings(members[0], columns, fields), *series_estimate.warnings]

        next_request = None
        if request.continuation:
            next_request = continuation.request(job.tracks[0], row, fields, self.limits)
            if request.transform == "log":
                warnings.append(continuation.OF_LOGARITHMS)

        fit_curves = None
        if self.needs_curves:
            fit_curves = curves.as_field(series_estimate.curves, fluctuations)

        return Result(
            member=members[0],
            column=self._title(columns),
            fields=fields,
            warnings=tuple(warnings),
            curves=fit_curves,
            continuation=next_request,
        )

    def _identifying_fields(self, job: Job, row: int, members: list[Member]) -> dict[str, Any]:
        """Return the fields that say what was estimated: a pool's size, a group, a window's times."""
        series_set = self.prepared.series_set
        if self.prepared.request.pool:
            return {"series": len(members)}

        fields: dict[str, Any] = {}
        group = series_set.tracks[members[0][0]].group
        if group is not None:
            fields["group"] = group
        spans = job.bundles[0].spans
        if spans:
            origin = series_set.axis.origin if series_set.axis else 0.0
            start, end = spans[row]
            fields |= {"start": float(origin + start), "end": float(origin + end)}
        return fields

    def _reading_warnings(
        self, member: Member, columns: list[int], fields: dict[str, Any]
    ) -> list[Message]:
        """Return the warnings about how the series of one estimate were read and prepared."""
        series_set = self.prepared.series_set
        key = None if self.prepared.request.pool else other_results.key_of(series_set, member)
        of_readings = [other.warning(key, fields) for other in self.others]
        of_columns = [warning for column in columns for warning in series_set.warnings[column]]
        return [*filter(None, of_readings), *dict.fromkeys(of_columns), *self.prepared.warnings]

    def _title(self, columns: list[int]) -> str | int:
        labels = self.prepared.series_set.labels
        if len(columns) == 1:
            return labels[columns[0]]
        return f"{labels[columns[0]]} to {labels[columns[-1]]}"
