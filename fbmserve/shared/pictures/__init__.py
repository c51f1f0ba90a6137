"""The pictures of samples and estimates.

The server's PNG and SVG, and the `plot` method of each result, call the same functions. They take plain
data, so that they need nothing of the code that computed it. A sample may be huge, so its `prepare` first
reduces it to what a picture can show, and returns a `Drawing`. Only that uses a figure.

canvas     Where a picture is drawn: on a whole figure, or on the axes that a user gives.
paths      Paths as lines over time, or as tracks in the plane.
noise      Noise above its spectrum.
fields     A surface as a shaded relief, or three slices of a volume.
estimates  A series beside its fit, or H over time.
spectra    A periodogram beside a model's spectrum, which noise and estimates both show.
"""
