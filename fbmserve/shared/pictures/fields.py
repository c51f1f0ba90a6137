"""The picture of a field: a surface as a shaded relief, or the three middle slices of a volume."""

import math
from collections.abc import Sequence

import numpy as np

from .canvas import Array, Canvas

# A side is thinned to at most this many points, which is about the height of a picture in pixels.
_MAX_POINTS_PER_SIDE = 1200
# A slice whose sides differ by more than this factor is stretched to fill its panel.
_MAX_ASPECT_RATIO = 10
# The direction of the light in degrees. The image is drawn from the bottom, so this is the upper left.
_LIGHT_AZIMUTH = 225
# Heights are scaled so that neighbours differ by this much on average, which shows a relief at any scale.
_MEAN_SLOPE = 0.7


def draw(canvas: Canvas, title: str, field: Array, spacing: Sequence[float]) -> None:
    """Draw one field, which has two or three axes."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LightSource, Normalize

    is_surface = field.ndim == 2
    planes = [(0, 1)] if is_surface else [(0, 1), (0, 2), (1, 2)]
    colour_map = "gist_earth" if is_surface else "viridis"
    colours = ScalarMappable(Normalize(field.min(), field.max()), colour_map)

    panels = canvas.panels(title, columns=len(planes))
    for axes, (vertical, horizontal) in zip(panels, planes, strict=False):
        heights = _middle_slice(field, (vertical, horizontal))
        image = colours.to_rgba(heights)[..., :3]
        if is_surface:
            mean_step = np.abs(np.diff(heights)).mean() or 1
            image = LightSource(_LIGHT_AZIMUTH).shade_rgb(
                image, heights, vert_exag=_MEAN_SLOPE / mean_step, blend_mode="soft"
            )

        height = spacing[vertical] * (field.shape[vertical] - 1)
        width = spacing[horizontal] * (field.shape[horizontal] - 1)
        is_thin = not 1 / _MAX_ASPECT_RATIO < height / width < _MAX_ASPECT_RATIO
        extent = (0, width, 0, height)
        axes.imshow(image, origin="lower", extent=extent, aspect="auto" if is_thin else "equal")
        axes.set(ylabel=f"axis {vertical}", xlabel=f"axis {horizontal}")
    panels[0].figure.colorbar(colours, ax=panels, label="B(x)")


def _middle_slice(field: Array, plane: tuple[int, int]) -> Array:
    """Return the thinned values in the plane of these two axes, at the middle of any third."""
    index: list[slice | int] = []
    for axis, length in enumerate(field.shape):
        if axis in plane:
            index.append(slice(None, None, math.ceil(length / _MAX_POINTS_PER_SIDE)))
        else:
            index.append(length // 2)
    return np.asarray(field[tuple(index)])
