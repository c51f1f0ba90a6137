"""Show what H means, by making three paths with different H from the same random numbers."""

import matplotlib.pyplot as plt
import numpy as np

import fbmserve

CORRELATION_OF_STEPS = {
    0.2: "negatively correlated",
    0.5: "independent",
    0.8: "positively correlated",
}

figure, panels = plt.subplots(1, 3, figsize=(10, 2.8), layout="constrained")
for H, axes in zip(CORRELATION_OF_STEPS, panels, strict=True):
    sample = fbmserve.paths(H=H, method="exact", points=2001, seed=3)
    [path] = sample.data

    # In theory, consecutive steps have the correlation 2^(2H - 1) - 1.
    steps = np.diff(path)
    correlation = (steps[1:] @ steps[:-1]) / (steps @ steps)
    assert abs(correlation - (2 ** (2 * H - 1) - 1)) < 0.1

    axes.plot(sample.times, path, linewidth=0.7)
    axes.set(title=f"H = {H}\n{CORRELATION_OF_STEPS[H]} steps", xlabel="time")
figure.savefig("roughness.png")
