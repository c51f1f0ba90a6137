"""Fitted series, with all that the diagnostics need to know about them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fbmserve.caching import lazy
from fbmserve.messages import Changes, Remedy
from fbmserve.numerics import Array
from fbmserve.numerics.estimation import fitting, spectra
from fbmserve.numerics.estimation.diagnostics.spectral_fit import Flags, SpectralFit
from fbmserve.numerics.estimation.likelihoods import exact_likelihood
from fbmserve.numerics.estimation.likelihoods.whittle import residual_periodograms
from fbmserve.numerics.estimation.models import model_for
from fbmserve.numerics.estimation.models.base import SeriesModel, Solution
from fbmserve.numerics.estimation.series import Assumptions, Design, Series


@dataclass(frozen=True)
class Place:
    """Where a value stood in the user's input.

    `description` is for a message, such as "line 12, column 3". `cell` is for the parameter `omit`.
    """

    description: str
    cell: str


class Source(Protocol):
    """What the diagnostics need from the request, of which the mathematics knows nothing."""

    @property
    def trial_microseconds(self) -> float:
        """How long a remedy may be tried out on one series, in the unit of `cost.microseconds`."""

    def place(self, row: int, position: int) -> Place:
        """Return the place of a value of a series. In a pool, positions run through all tracks."""

    def remedy(self, row: int, changes: Changes) -> Remedy | None:
        """Return these changes with any that they require, or None if this row cannot take them."""


@dataclass(frozen=True)
class Evidence:
    """The fits of the series of one design. Each diagnostic tests all its rows at once.

    Attributes
    ----------
    model
        The model that was fitted, with its design.
    tracks
        The series from which the design was made.
    solutions
        The best fit of each row.
    confidence
        The confidence level of their intervals.
    spectral
        The periodograms beside the fitted spectra.
    innovations
        For each track, its whitened residuals. It is None if the periodograms are those of the
        steps themselves.
    source
        The request.
    first_row
        The row of the source that is this evidence's row 0.
    """

    model: SeriesModel
    tracks: Sequence[Series]
    solutions: Sequence[Solution]
    confidence: float
    spectral: SpectralFit
    innovations: list[Array] | None
    source: Source
    first_row: int = 0

    @staticmethod
    def gather(
        model: SeriesModel,
        tracks: Sequence[Series],
        solutions: Sequence[Solution],
        confidence: float,
        source: Source,
    ) -> Iterator["Evidence"]:
        """Yield evidence that covers the rows in order.

        Even series with the default assumptions come all at once. Any other evidence has a single row.
        """
        design = model.design
        points = np.array([solution.point for solution in solutions])
        is_plain_and_even = model.assumed.is_plain and design.is_even
        if is_plain_and_even:
            spectral = SpectralFit(model, points, design.step_count, residual_periodograms(model))
            yield Evidence(model, tracks, solutions, confidence, spectral, None, source)
            return

        for row, solution in enumerate(solutions):
            row_model = model.for_row(row)
            spectral, innovations = _spectral_fit_and_innovations(row_model, solution.point)
            row_tracks = [track.select([row]) for track in tracks]
            yield Evidence(
                row_model, row_tracks, [solution], confidence, spectral, innovations, source, row
            )

    @property
    def assumed(self) -> Assumptions:
        return self.model.assumed

    @property
    def design(self) -> Design:
        return self.model.design

    @property
    def hursts(self) -> Array:
        """The estimate of H for each row."""
        return self.spectral.points[:, 0]

    @lazy
    def transforms(self) -> spectra.Transforms:
        """The Fourier transforms of the steps, as if they were even, at the fit's frequencies."""
        design = self.design
        if design.is_even and design.step_count == self.spectral.n:
            return design.transforms
        steps = design.steps / design.lengths ** np.minimum(self.hursts, 1)[:, None]
        return spectra.transform(steps[:, : self.spectral.n])

    def place(self, row: int, position: int) -> Place:
        """Return where a value of one of these rows stood in the input."""
        return self.source.place(self.first_row + row, position)

    def remedy(self, row: int, changes: Changes) -> Remedy | None:
        """Return the remedy with these changes for one of these rows, or None if it would be refused."""
        return self.source.remedy(self.first_row + row, changes)

    def changed_model(self, row: int, changes: Changes) -> SeriesModel:
        """Return the model of one row with other assumptions, among which the drift must not be."""
        return model_for(replace(self.assumed, **changes), self.design.row(row))


def _spectral_fit_and_innovations(
    model: SeriesModel, point: Array
) -> tuple[SpectralFit, list[Array] | None]:
    """Return the attributes `spectral` and `innovations` for the evidence of one series or pool."""
    if fitting.route_for(model).uses_whittle:
        periodogram = residual_periodograms(model)
        return SpectralFit(model, point[None], model.design.step_count, periodogram), None

    # Uneven steps have no periodogram, but their innovations do.
    innovations = exact_likelihood(model).regression(point).innovations()
    joined = np.concatenate(innovations)[None]
    ratios = spectra.periodogram(joined)
    return SpectralFit(model, point[None], joined.size, ratios, are_whitened=True), innovations


def rows_where(condition: Flags) -> list[int]:
    """Return the numbers of the rows for which a condition holds."""
    rows: list[int] = np.flatnonzero(condition).tolist()
    return rows
