"""Tell the diagnostics where a value stood in the input, and which remedies a request can take."""

from dataclasses import dataclass

from fbmserve.messages import Changes, Remedy
from fbmserve.numerics.estimation.diagnostics.evidence import Place
from fbmserve.tasks.estimate import omission
from fbmserve.tasks.estimate.bundles import Bundle
from fbmserve.tasks.estimate.preparation import Job, Prepared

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

    def remedy(self, changes: Changes) -> Remedy | None:
        request = self.prepared.request
        if "transform" in changes and not self._can_take_logarithms():
            return None
        if "omit" in changes:
            new_items = [item for item in changes["omit"] if item not in request.omit]
            all_items = [*request.omit, *new_items]
            if not new_items or len(all_items) > omission.MAX_ITEMS:
                return None
            changes = changes | {"omit": all_items}
        return request.remedy(**changes)

    def _can_take_logarithms(self) -> bool:
        """Return whether the request may add `transform=log`, which all its series must allow."""
        return self.prepared.request.transform != "log" and self.prepared.are_all_positive

    def _place_in(self, bundle: Bundle, row: int, position: int) -> Place:
        track_number, series = bundle.members[row]
        track = self.prepared.series_set.tracks[track_number]
        position_in_track = int(bundle.positions[bundle.offsets[row] + position])
        cell = omission.cell_item(*track.cell_number(series, position_in_track))
        return Place(track.where(series, position_in_track), cell)
