"""Sample a rough surface of 1 mm by 1 mm, whose heights differ by 0.5 µm over a distance of 10 µm.

All lengths are in µm. The script checks that the root mean square difference between two heights at
the distance r is sigma r^H.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LightSource

import fbmserve

H = 0.8
SPACING = 2.0
SIGMA = 0.5 / 10**H

[heights] = fbmserve.fields(H=H, shape=(501, 501), spacing=SPACING, sigma=SIGMA, seed=1).data


def root_mean_square_difference(lag):
    """Return the root mean square difference of heights that are `lag` points apart along either axis."""
    along_first_axis = np.mean((heights[lag:] - heights[:-lag]) ** 2)
    along_second_axis = np.mean((heights[:, lag:] - heights[:, :-lag]) ** 2)
    return np.sqrt((along_first_axis + along_second_axis) / 2)


lags = 2 ** np.arange(7)
distances = SPACING * lags
measured = np.array([root_mean_square_difference(lag) for lag in lags])
expected = SIGMA * distances**H
# One surface has few independent pairs of distant points, so only the short distances are checked.
assert np.allclose(measured[:3] / expected[:3], 1, atol=0.15)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
relief = LightSource().shade(heights, plt.cm.gist_earth, blend_mode="soft", vert_exag=8)
left.imshow(relief, extent=(0, 1000, 0, 1000))
left.set(title=f"H = {H}, Sq = {heights.std():.1f} µm", xlabel="µm")
right.loglog(distances, expected, label="expected")
right.loglog(distances, measured, "o", label="this surface")
right.set(xlabel="distance, in µm", ylabel="root mean square difference, in µm")
right.legend()
figure.savefig("surface.png")
