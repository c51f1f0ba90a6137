"""A clock with white, flicker and random-walk noise in its frequency, and its Allan deviation beside IEEE 1139's."""

import matplotlib.pyplot as plt
import numpy as np

import fbmserve

levels = {0: 2e-22, 1: 2e-25, 2: 3e-29}  # h_0, h_-1 and h_-2
parts = (
    fbmserve.noise(beta, level=level, points=2**22, seed=beta).data[0]
    for beta, level in levels.items()
)
phase = np.cumsum(sum(parts))  # in seconds, one value a second

taus = 2 ** np.arange(16)
found = np.sqrt(
    [np.mean((phase[2 * m :] - 2 * phase[m:-m] + phase[: -2 * m]) ** 2) / (2 * m**2) for m in taus]
)
variances = [
    levels[0] / (2 * taus),
    2 * np.log(2) * levels[1] + 0 * taus,
    2 * np.pi**2 * levels[2] * taus / 3,
]
assert np.allclose(found / np.sqrt(sum(variances)), 1, atol=0.2)

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, variance in zip(["white", "flicker", "random walk"], variances, strict=True):
    axes.loglog(taus, np.sqrt(variance), ":", label=name)
axes.loglog(taus, np.sqrt(sum(variances)), color="0.4", label="their sum")
axes.loglog(taus, found, "ko", markersize=4, label="sampled")
axes.set(xlabel="averaging time, in s", ylabel="Allan deviation", ylim=(2e-13, 2e-11))
axes.legend(ncols=2)
figure.savefig("clock.png")
