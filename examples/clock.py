"""Simulate a clock whose frequency has three kinds of noise, and check its Allan deviation.

The series is the fractional frequency, with one value per second. The theoretical Allan variances
are those of the standard IEEE 1139.
"""

import matplotlib.pyplot as plt
import numpy as np

import fbmserve

# The spectral density of each noise at 1 Hz. IEEE 1139 calls them h_0, h_-1 and h_-2.
WHITE_LEVEL = 2e-22
FLICKER_LEVEL = 2e-25
RANDOM_WALK_LEVEL = 3e-29
POINTS = 2**22

# Different seeds make the three noises independent.
[white] = fbmserve.noise(beta=0, level=WHITE_LEVEL, points=POINTS, seed=0).data
[flicker] = fbmserve.noise(beta=1, level=FLICKER_LEVEL, points=POINTS, seed=1).data
[random_walk] = fbmserve.noise(beta=2, level=RANDOM_WALK_LEVEL, points=POINTS, seed=2).data
time_error = np.cumsum(white + flicker + random_walk)  # in seconds


def allan_deviation(tau):
    """Return the overlapping Allan deviation of the clock, for an averaging time of tau seconds."""
    second_differences = time_error[2 * tau :] - 2 * time_error[tau:-tau] + time_error[: -2 * tau]
    return np.sqrt(np.mean(second_differences**2) / (2 * tau**2))


taus = 2 ** np.arange(16)
measured = np.array([allan_deviation(tau) for tau in taus])
theoretical_variances = {
    "white": WHITE_LEVEL / (2 * taus),
    "flicker": np.full(len(taus), 2 * np.log(2) * FLICKER_LEVEL),
    "random walk": 2 * np.pi**2 * RANDOM_WALK_LEVEL * taus / 3,
}
expected = np.sqrt(sum(theoretical_variances.values()))
assert np.allclose(measured / expected, 1, atol=0.2)

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, variance in theoretical_variances.items():
    axes.loglog(taus, np.sqrt(variance), ":", label=name)
axes.loglog(taus, expected, color="0.4", label="their sum")
axes.loglog(taus, measured, "ko", markersize=4, label="sampled")
axes.set(xlabel="averaging time, in s", ylabel="Allan deviation", ylim=(2e-13, 2e-11))
axes.legend(ncols=2)
figure.savefig("clock.png")
