"""Short tracks as a camera sees them, blurred over each frame and with noise on top, and one H from all."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import fbmserve

H, count, frames, substeps = 0.7, 300, 30, 32
fine = fbmserve.paths(
    H, method="exact", T=frames, points=frames * substeps + 1, paths=count, dimensions=2, seed=1
)
blurred = fine.data[..., 1:].reshape(count, 2, frames, substeps).mean(axis=-1)
seen = blurred + 0.8 * np.random.default_rng(1).standard_normal(blurred.shape)

asked = {"data": seen.reshape(-1, frames), "kind": "path", "pool": True, "drift": 0}
with warnings.catch_warnings(action="ignore"):
    [plain] = fbmserve.estimate(**asked)
[sound] = fbmserve.estimate(**asked, exposure=1, noise="fit")
print(f"As plain fBm: H = {plain.H:.3f}.", *plain.warnings)
print(
    f"With exposure and noise: H = {sound.H:.3f}, from {sound.low:.3f} to {sound.high:.3f}; noise {sound.noise:.2f}"
)
assert plain.high < H
assert sound.low < H < sound.high

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
left.plot(*fine.data[0], color="0.75", linewidth=0.6, label="the particle")
left.plot(*seen[0], "o-", markersize=3, linewidth=0.8, label="what is seen")
left.set(title="One of 300 tracks", aspect="equal", adjustable="datalim")
left.legend()
for place, fit in enumerate([plain, sound]):
    right.errorbar(place, fit.H, [[fit.H - fit.low], [fit.high - fit.H]], fmt="o", capsize=4)
right.axhline(H, color="0.5", linestyle=":")
right.set_xticks([0, 1], ["plain fBm", 'exposure=1, noise="fit"'])
right.set(title="H from all, with 95% intervals", xlim=(-0.6, 1.6))
figure.savefig("tracks.png")
