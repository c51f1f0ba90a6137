"""Tell the diagnostics where a value stood in the input, and which remedies a request can take."""

from dataclasses import dataclass

from fbmserve.limits import UNLIMITED
from fbmserve.messages import Changes, Remedy
from fbmserve.numerics.estimation.diagnostics.evidence import Place
from fbmserve.numerics.estimation.series import MIN_STEPS, is_on_lattice
from fbmserve.refusal import FbmError
from fbmserve.tasks.estimate import omission
from fbmserve.tasks.estimate.bundles import Bundle
from fbmserve.tasks.estimate.preparation import Job, Prepared, prepare

# Trying out remedies may take 20 seconds for one series, and five minutes for a whole request.
_TRIAL_MICROSECONDS_PER_SERIES = 2e7
_TRIAL_MICROSECONDS_PER_REQUEST = 3e8


@dataclass(frozen=True)
class JobSource:
    """The `Source` of one job's diagnostics."""

    prepared: Prepared
    job: Job

    @property
    def trial_microseconds(self) -> float:
        share_of_request = _TRIAL_MICROSECONDS_PER_REQUEST / self.prepared.estimate_count
        return min(_TRIAL_MICROSECONDS_PER_SERIES, share_of_request)

    def place(self, row: int, position: int) -> Place:
        if not self.prepared.request.pool:
            return self._place_in(self.job.bundles[0], row, position)

        # The positions of a pool run through the rows of one bundle after another.
        for bundle in self.job.bundles:
            values = bundle.series.values
            if position < values.size:
                row, position = divmod(position, values.shape[1])
                return self._place_in(bundle, row, position)
            position -= values.size
        raise IndexError(position)

    def remedy(self, row: int, changes: Changes) -> Remedy | None:
        request = self.prepared.request
        if "transform" in changes and not self._can_take_logarithms():
            return None
        if "omit" in changes:
            new_items = [item for item in changes["omit"] if item not in request.omit]
            all_items = [*request.omit, *new_items]
            if not new_items or len(all_items) > omission.MAX_ITEMS:
                return None
            changes = changes | {"omit": all_items}
        remedy = request.remedy(**changes)
        return remedy if self._is_accepted(row, remedy.values) else None

    def _is_accepted(self, row: int, changes: Changes) -> bool:
        """Return whether a row's series would still get an estimate after these changes."""
        request = self.prepared.request.with_changes(changes)
        tracks = self.job.tracks
        if sum(track.step_count for track in tracks) < MIN_STEPS + request.assumptions.extra_steps:
            return False
        if request.model == "arfima" and not is_on_lattice(tracks, request.ar_order):
            return False
        if "omit" not in changes and "kind" not in changes:
            return True

        # These two change the steps themselves, so the series is prepared again. Cutting it into
        # windows would take too long, and it is enough to know that one window fits.
        series_set = self.prepared.series_set
        if not request.pool:
            series_set = series_set.only(*self.job.bundles[0].members[row])
        try:
            prepared = prepare(series_set, request.with_changes({"window": None}), UNLIMITED)
        except FbmError:
            return False
        return prepared.jobs[0].tracks[0].step_count >= (request.window or 0)

    def _can_take_logarithms(self) -> bool:
        """Return whether the request may add `transform=log`, which all its series must allow."""
        return self.prepared.request.transform != "log" and self.prepared.are_all_positive

    def _place_in(self, bundle: Bundle, row: int, position: int) -> Place:
        track_number, series = bundle.members[row]
        track = self.prepared.series_set.tracks[track_number]
        position_in_track = int(bundle.positions[bundle.offsets[row] + position])
        cell = omission.cell_item(*track.cell_number(series, position_in_track))
        return Place(track.where(series, position_in_track), cell)
