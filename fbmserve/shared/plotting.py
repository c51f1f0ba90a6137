"""The work of each result's `plot`: choose what fits into a picture, and have pictures/ draw it.

A result's context is what its picture needs beside its public fields. For a sample, that is a mapping with
its `title`, its `output` and, for noise, the parameters of its spectrum. For an estimate, it is an
`EstimateContext`. A result that the user has made or changed, as with `dataclasses.replace`, has none.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .pictures import estimates as estimate_pictures
from .pictures import fields as field_pictures
from .pictures import noise as noise_pictures
from .pictures import paths as path_pictures
from .pictures.canvas import DEFAULT_INCHES, Array, GivenAxes, plot, with_seed
from .refitting import EstimateCall
from .summary import EstimateFields

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More lines than this would only cover each other. By default, a server draws no more either.
_MAX_LINES = 100
# The user's own axes get enough detail for this width.
_WIDEST_AXES_INCHES = 16


class EstimateContext(NamedTuple):
    """The call that made an estimate, and the estimate's place among the results of that call."""

    call: EstimateCall
    place: int


def plot_paths(
    data: Array, times: Array, seed: int | None, context: Mapping[str, Any], ax: GivenAxes
) -> "Axes":
    shown = data[:_MAX_LINES]
    title = _title(context, seed, len(shown), len(data))
    output = context.get("output", "path")
    if output == "path" and data.shape[-1] != len(times):  # the user has changed the data
        output = "values"  # which are drawn over their index
    return plot(path_pictures.prepare(title, output, times, shown.shape, shown, _inches(ax)), ax)


def plot_noise(
    data: Array, times: Array, seed: int | None, context: Mapping[str, Any], ax: GivenAxes
) -> "Axes":
    shown = data[:_MAX_LINES]
    title = _title(context, seed, len(shown), len(data))
    parameters = {"dt": times[1] - times[0] if len(times) > 1 else 1.0, **context}
    length = data.shape[-1]
    return plot(noise_pictures.prepare(title, parameters, length, shown, _inches(ax)), ax)


def plot_fields(
    data: Array,
    spacing: Sequence[float],
    seed: int | None,
    context: Mapping[str, Any],
    ax: GivenAxes,
) -> "Axes":
    if data.ndim - 1 != len(spacing):
        raise ValueError(
            'These are the normals of fields, which have no picture. Use output="field".'
        )
    title = _title(context, seed, 1, len(data))
    return plot(field_pictures.prepare(title, data[0], spacing), ax)


def _inches(ax: GivenAxes) -> float:
    """Return the width for which lines are reduced."""
    return DEFAULT_INCHES[0] if ax is None else _WIDEST_AXES_INCHES


def _title(context: Mapping[str, Any], seed: int | None, shown_count: int, count: int) -> str:
    title = with_seed(context.get("title", "sample"), seed)
    if shown_count == count:
        return title
    first = "first" if shown_count == 1 else f"first {shown_count}"
    return f"{title}, the {first} of {count}"


def plot_estimate(
    estimate: EstimateFields, context: EstimateContext | None, ax: GivenAxes
) -> "Axes":
    """Draw one estimate. A window is drawn together with the other windows of its series."""
    if context is None or estimate["start"] is None:
        return plot_estimates([estimate], [context], ax)
    windows = context.call.windows
    [places] = [places for places in _places_by_series(windows) if context.place in places]
    return plot_estimates(windows[places.start : places.stop], [context] * len(places), ax)


def plot_estimates(
    estimates: Sequence[EstimateFields], contexts: Sequence[EstimateContext | None], ax: GivenAxes
) -> "Axes":
    """Draw several estimates, each of which has the context at the same place in `contexts`."""
    if not estimates:
        raise ValueError("The list is empty, so there is no estimate to draw.")
    known_contexts = [context for context in contexts if context is not None]
    if len(known_contexts) < len(estimates):
        raise ValueError(
            "Only an estimate that `estimate` has returned can be drawn, and this one was made or "
            "changed in another way."
        )
    call = known_contexts[0].call
    kinds = {
        (other.confidence, other.time_unit, bool(other.windows)) for other, _ in known_contexts
    }
    if len(kinds) > 1:
        raise ValueError(
            "These estimates differ in their confidence or their unit of time, or only some are of "
            "windows. Draw each kind on its own."
        )

    if estimates[0]["start"] is not None:
        windows = [estimates[places.start : places.stop] for places in _places_by_series(estimates)]
        _require_few_series(len(windows))
        return plot(
            lambda canvas: estimate_pictures.draw_windows(
                canvas, windows, call.confidence, call.time_unit
            ),
            ax,
        )

    _require_few_series(len(estimates))
    fits = []
    for estimate, context in zip(estimates, known_contexts, strict=True):
        curves = estimate["curves"] or context.call.curves(context.place, estimate)
        fits.append({**estimate, "curves": curves})
    return plot(
        lambda canvas: estimate_pictures.draw_fits(canvas, fits, call.confidence, call.time_unit),
        ax,
    )


def _places_by_series(windows: Sequence[EstimateFields]) -> list[range]:
    """Return the places of each series' windows. They are listed series by series, in order of time."""
    starts = [0]
    for place in range(1, len(windows)):
        earlier = windows[place - 1]
        window = windows[place]
        has_same_name = all(earlier.get(name) == window.get(name) for name in ("column", "group"))
        if not has_same_name or window["start"] <= earlier["start"]:
            starts.append(place)
    stops = [*starts[1:], len(windows)]
    return [range(start, stop) for start, stop in zip(starts, stops, strict=True)]


def _require_few_series(count: int) -> None:
    most = estimate_pictures.MAX_SERIES
    if count > most:
        raise ValueError(
            f"A picture shows at most {most} series, and these estimates are of {count}. "
            f"Draw one, as in estimates[0].plot(), or a few, as in estimates[:{most}].plot()."
        )
