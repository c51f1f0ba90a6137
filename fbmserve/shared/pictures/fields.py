"""The picture of a field: a surface as a shaded relief, or the three middle slices of a volume."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .canvas import Array, Canvas, Drawing, require_matplotlib

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable

# A side is thinned to at most this many points, which is about the height of a picture in pixels.
_MAX_POINTS_PER_SIDE = 1200
# A slice whose sides differ by more than this factor is stretched to fill its panel.
_MAX_ASPECT_RATIO = 10
# The direction of the light in degrees. The image is drawn from the bottom, so this is the upper left.
_LIGHT_AZIMUTH = 225
# Heights are scaled so that neighbours differ by this much on average, which shows a relief at any scale.
_MEAN_SLOPE = 0.7


class _Slice(NamedTuple):
    """The image of a field in the plane of two of its axes."""

    vertical_axis: int
    horizontal_axis: int
    image: Array
    height: float
    width: float


def prepare(title: str, field: Array, spacing: Sequence[float]) -> Drawing:
    """Reduce one field, which has two or three axes, to the images that its picture shows."""
    require_matplotlib()
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LightSource, Normalize

    is_surface = field.ndim == 2
    planes = [(0, 1)] if is_surface else [(0, 1), (0, 2), (1, 2)]
    colour_map = "gist_earth" if is_surface else "viridis"
    colours = ScalarMappable(Normalize(field.min(), field.max()), colour_map)

    slices = []
    for vertical, horizontal in planes:
        heights = _middle_slice(field, (vertical, horizontal))
        image = colours.to_rgba(heights)[..., :3]
        if is_surface:
            mean_step = np.abs(np.diff(heights)).mean() or 1
            image = LightSource(_LIGHT_AZIMUTH).shade_rgb(
                image, heights, vert_exag=_MEAN_SLOPE / mean_step, blend_mode="soft"
            )
        image_bytes = np.round(255 * image).astype(np.uint8)
        height = spacing[vertical] * (field.shape[vertical] - 1)
        width = spacing[horizontal] * (field.shape[horizontal] - 1)
        slices.append(_Slice(vertical, horizontal, image_bytes, height, width))
    return partial(_draw, title, slices, colours)


def cell_count(shape: Sequence[int]) -> int:
    """Return at most how many values of a field are in one image."""
    longest_sides = sorted(shape)[-2:]
    return math.prod(math.ceil(side / _stride(side)) for side in longest_sides)


def _draw(title: str, slices: list[_Slice], colours: "ScalarMappable", canvas: Canvas) -> None:
    panels = canvas.panels(title, columns=len(slices))
    for axes, shown in zip(panels, slices, strict=False):
        is_thin = not 1 / _MAX_ASPECT_RATIO < shown.height / shown.width < _MAX_ASPECT_RATIO
        aspect: Any = "auto" if is_thin else "equal"
        extent = (0, shown.width, 0, shown.height)
        axes.imshow(shown.image, origin="lower", extent=extent, aspect=aspect)
        axes.set(ylabel=f"axis {shown.vertical_axis}", xlabel=f"axis {shown.horizontal_axis}")
    panels[0].figure.colorbar(colours, ax=panels, label="B(x)")


def _stride(length: int) -> int:
    return math.ceil(length / _MAX_POINTS_PER_SIDE)


def _middle_slice(field: Array, plane: tuple[int, int]) -> Array:
    """Return the thinned values in the plane of these two axes, at the middle of any third."""
    index: list[slice | int] = []
    for axis, length in enumerate(field.shape):
        if axis in plane:
            index.append(slice(None, None, _stride(length)))
        else:
            index.append(length // 2)
    return np.asarray(field[tuple(index)])
