"""A rough surface of 1 mm by 1 mm whose heights differ by 0.5 µm over 10 µm, and a check of that law."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LightSource

import fbmserve

H, spacing = 0.8, 2.0  # all lengths in µm
sigma = 0.5 / 10**H
[heights] = fbmserve.fields(H, (501, 501), spacing=spacing, sigma=sigma, seed=1).data

lags = 2 ** np.arange(7)
found = np.sqrt(
    [
        (
            np.mean((heights[k:] - heights[:-k]) ** 2)
            + np.mean((heights[:, k:] - heights[:, :-k]) ** 2)
        )
        / 2
        for k in lags
    ]
)
law = sigma * (spacing * lags) ** H
assert np.allclose(found[:3] / law[:3], 1, atol=0.15)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
left.imshow(
    LightSource().shade(heights, plt.cm.gist_earth, blend_mode="soft", vert_exag=8),
    extent=(0, 1000, 0, 1000),
)
left.set(title=f"H = {H}, Sq = {heights.std():.1f} µm", xlabel="µm")
right.loglog(spacing * lags, law, label="the law")
right.loglog(spacing * lags, found, "o", label="this surface")
right.set(xlabel="distance, in µm", ylabel="root mean square difference, in µm")
right.legend()
figure.savefig("surface.png")
