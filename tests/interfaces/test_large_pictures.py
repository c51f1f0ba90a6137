"""A large picture is reduced to what its pixels can show, and still looks like all of its data."""

import io

import numpy as np
import pytest
from matplotlib.image import imread

from fbmserve import tasks
from fbmserve.formats import dense_lines
from fbmserve.library import running
from fbmserve.shared.pictures.paths import visible_lines


def picture_of(task, **query):
    def pixels(answer, rendering, host):
        return imread(io.BytesIO(b"".join(rendering.pieces(answer))))[..., :3]

    pairs = [(name, str(value)) for name, value in query.items()]
    return running.run(tasks.load(task), pairs, "png", pixels)


def test_a_reduced_line_keeps_the_extremes_of_every_column_at_uneven_unsorted_times():
    generator = np.random.default_rng(1)
    times = generator.permutation(np.r_[0, 1, generator.random(50_000) ** 8])
    values = generator.normal(size=len(times))
    lines = visible_lines(times, [values], inches=3)
    [[reduced]] = lines.paths
    assert len(reduced) <= 4 * 300
    assert np.all(np.diff(lines.x) >= 0)

    def column_of(x):
        return np.minimum((300 * x).astype(int), 299)

    for column in range(300):
        original = values[column_of(times) == column]
        shown = reduced[column_of(lines.x) == column]
        assert (shown.min(), shown.max()) == (original.min(), original.max())


@pytest.mark.parametrize(
    ("task", "query"),
    [
        ("paths", {"H": 0.1, "method": "exact", "points": 2000}),
        ("paths", {"H": 0.1, "method": "exact", "points": 300, "dimensions": 2}),
        ("noise", {"beta": 1, "points": 2000}),
    ],
    ids=["paths", "tracks", "noise"],
)
def test_painted_lines_look_like_those_that_matplotlib_draws(monkeypatch, task, query):
    monkeypatch.setattr(dense_lines, "_MAX_SMOOTH_LENGTH", np.inf)
    drawn = picture_of(task, **query, paths=3, seed=1)
    monkeypatch.setattr(dense_lines, "_MAX_SMOOTH_LENGTH", 0)
    painted = picture_of(task, **query, paths=3, seed=1)

    def blurred(pixels):
        """Return the mean colour of each square of 20 x 20 pixels."""
        return pixels.reshape(50, 20, 80, 20, 3).mean(axis=(1, 3))

    assert not np.array_equal(painted, drawn)
    assert np.abs(blurred(painted) - blurred(drawn)).max() < 0.25
    assert (
        np.abs(blurred(painted) - blurred(drawn[::-1])).max() > 0.5
    )  # so a misplaced line would show
