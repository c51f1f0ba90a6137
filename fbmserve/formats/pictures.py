"""PNG and SVG. A task reduces its answer to a drawing, and this module makes the figure and saves it.

Matplotlib can serve only one thread at a time, so all pictures take turns. To keep each turn short, all
work that grows with the data is done outside it: sampling or reading the values, reducing them to what the
pixels can show, and painting lines that are too dense for Matplotlib to draw quickly.

shared/pictures/ draws samples and estimates. charts.py draws matrices and their errors.
"""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fbmserve.formats.answer import BYTES_PER_DRAWN_POINT, Answer, Inches, with_checkpoints
from fbmserve.limits import MIB
from fbmserve.numerics.progress import checkpoint
from fbmserve.shared.pictures.canvas import LAYOUT, STYLE

_PIXELS_PER_INCH = 200
# A picture that waits for its turn checks this often whether its caller has left.
_WAITING_SECONDS = 0.05

# These sizes were measured, and `python -m benchmarks reservations` checks them.
# Any picture has its figure with fonts and text, and two copies of its pixels.
_FIGURE_BYTES = 24 * MIB
_BYTES_PER_PIXEL = 8
# Matplotlib resamples and colours an image in floats.
_IMAGE_BYTES_PER_PIXEL = 60
# Jagged lines take this much more, whether they are painted or Matplotlib fills their outlines.
_PAINTING_BYTES_PER_PIXEL = 14
# Lines through at most this many points in all are too short to need that.
_MAX_SPARSE_POINTS = 500

_MATPLOTLIB_TURN = threading.Lock()


def picture(kind: str, answer: Answer, inches: Inches) -> Iterator[bytes]:
    """Yield the picture of an answer as "png" or "svg". The same answer always gives the same bytes."""
    from matplotlib.figure import Figure

    from fbmserve.formats import dense_lines

    assert answer.presentation.picture
    draw = answer.presentation.picture.prepare(with_checkpoints(answer), inches)
    with _using_matplotlib():
        figure = Figure(inches, layout=LAYOUT)
        draw(figure)
        paintings = dense_lines.take_from(figure, _PIXELS_PER_INCH) if kind == "png" else []

    image = io.BytesIO()
    # An SVG would otherwise hold the date, and would get a new ETag each time.
    metadata = {"Date": None} if kind == "svg" else None
    try:
        for painting in paintings:
            painting.paint()
        with _using_matplotlib():
            figure.savefig(image, format=kind, dpi=_PIXELS_PER_INCH, metadata=metadata)
    finally:
        # The parts of a figure refer to each other, so only a later garbage collection would free its data.
        for axes in figure.axes:
            for artist in [*axes.lines, *axes.images, *axes.artists]:
                artist.remove()
    yield image.getvalue()


def memory_bytes(answer: Answer, inches: Inches) -> int:
    """Return the memory that the picture of an answer takes, beside that of computing its values."""
    assert answer.presentation.picture
    figure_bytes = _FIGURE_BYTES + _BYTES_PER_PIXEL * _pixel_count(inches)
    return figure_bytes + answer.presentation.picture.memory_bytes(inches)


def image_bytes(inches: Inches) -> int:
    """Return the further memory of a picture in which an image is stretched over the figure."""
    return _IMAGE_BYTES_PER_PIXEL * _pixel_count(inches)


def line_bytes(point_count: int, inches: Inches) -> int:
    """Return the further memory of a picture of lines through this many points in all."""
    painting_bytes = _PAINTING_BYTES_PER_PIXEL * _pixel_count(inches)
    may_be_dense = point_count > _MAX_SPARSE_POINTS
    return BYTES_PER_DRAWN_POINT * point_count + (painting_bytes if may_be_dense else 0)


def _pixel_count(inches: Inches) -> int:
    width, height = inches
    return round(width * height * _PIXELS_PER_INCH**2)


@contextmanager
def _using_matplotlib() -> Iterator[None]:
    """Wait until no other thread uses Matplotlib, and then apply our settings to it."""
    import matplotlib

    # Matplotlib reads any matplotlibrc in the current folder, so every setting is reset here.
    defaults = matplotlib.rcParamsDefault
    settings: Any = {name: defaults[name] for name in defaults if name != "backend"}
    settings.update(STYLE)
    settings["svg.hashsalt"] = "fbmserve"  # or an SVG would hold random ids

    checkpoint()
    while not _MATPLOTLIB_TURN.acquire(timeout=_WAITING_SECONDS):
        checkpoint()
    try:
        with matplotlib.rc_context(settings):
            yield
    finally:
        _MATPLOTLIB_TURN.release()
