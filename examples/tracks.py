"""Estimate one H from many short particle tracks, as a camera records them.

The camera averages the position over each frame, and adds a localisation error. An estimate that
ignores both effects misses the true H, and one that allows for them finds it.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import fbmserve

H = 0.7
TRACKS = 300
FRAMES = 30
STEPS_PER_FRAME = 32
LOCALISATION_ERROR = 0.8  # A standard deviation.

# Simulate the true motion in the plane, on a much finer grid than the frames. A frame lasts 1.
points = FRAMES * STEPS_PER_FRAME + 1
motion = fbmserve.paths(
    H=H, method="exact", T=FRAMES, points=points, paths=TRACKS, dimensions=2, seed=1
).data

# Imitate the camera.
blurred = motion[..., 1:].reshape(TRACKS, 2, FRAMES, STEPS_PER_FRAME).mean(axis=-1)
errors = LOCALISATION_ERROR * np.random.default_rng(1).standard_normal(blurred.shape)
recorded = blurred + errors

# Each coordinate of each track is one series, and all series are pooled.
request = {"data": recorded.reshape(-1, FRAMES), "kind": "path", "pool": True, "drift": 0}
with warnings.catch_warnings(action="ignore"):  # The warning is printed below.
    [naive] = fbmserve.estimate(**request)
[corrected] = fbmserve.estimate(**request, exposure=1, noise="fit")

print(f"As plain fBm: H = {naive.H:.3f}.", *naive.warnings)
print(
    f"With exposure and noise: H = {corrected.H:.3f}, "
    f"from {corrected.low:.3f} to {corrected.high:.3f}. The noise is {corrected.noise:.2f}."
)
assert naive.high < H
assert corrected.low < H < corrected.high

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
left.plot(*motion[0], color="0.75", linewidth=0.6, label="the particle")
left.plot(*recorded[0], "o-", markersize=3, linewidth=0.8, label="the recording")
left.set(title=f"One of {TRACKS} tracks", aspect="equal", adjustable="datalim")
left.legend()
for position, estimate in enumerate([naive, corrected]):
    below = estimate.H - estimate.low
    above = estimate.high - estimate.H
    right.errorbar(position, estimate.H, [[below], [above]], fmt="o", capsize=4)
right.axhline(H, color="0.5", linestyle=":")
right.set_xticks([0, 1], ["plain fBm", 'exposure=1, noise="fit"'])
right.set(title="Pooled H, with 95% intervals", xlim=(-0.6, 1.6))
figure.savefig("tracks.png")
