"""PNG and SVG. A task draws its own picture, and this module makes the figure and saves it.

shared/pictures/ draws samples and estimates. charts.py draws matrices and their errors.
"""

import io
from collections.abc import Iterator

from fbmserve.formats.answer import Answer
from fbmserve.shared.pictures.canvas import LAYOUT, STYLE

_PIXELS_PER_INCH = 200


def picture(kind: str, answer: Answer, inches: tuple[float, float]) -> Iterator[bytes]:
    """Yield the picture of an answer as "png" or "svg". The same answer always gives the same bytes."""
    import matplotlib
    from matplotlib.figure import Figure

    # Matplotlib reads any matplotlibrc in the current folder, so every setting is reset here.
    settings = matplotlib.rcParamsDefault.copy()
    settings.update(STYLE)
    # An SVG would otherwise hold random ids and the date, and would get a new ETag each time.
    settings["svg.hashsalt"] = "fbmserve"
    metadata = {"Date": None} if kind == "svg" else None

    assert answer.presentation.draw
    image = io.BytesIO()
    with matplotlib.rc_context({name: settings[name] for name in settings if name != "backend"}):
        figure = Figure(inches, layout=LAYOUT)
        answer.presentation.draw(answer, figure)
        figure.savefig(image, format=kind, dpi=_PIXELS_PER_INCH, metadata=metadata)
    yield image.getvalue()
