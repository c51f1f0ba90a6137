"""What H means: the same normals at three values of it."""

import matplotlib.pyplot as plt
import numpy as np

import fbmserve

figure, panels = plt.subplots(1, 3, figsize=(10, 2.8), layout="constrained")
for axes, (H, habit) in zip(
    panels, {0.2: "turn back", 0.5: "are independent", 0.8: "go on"}.items(), strict=True
):
    sample = fbmserve.paths(H, method="exact", points=2001, seed=3)
    steps = np.diff(sample.data[0])
    assert abs(steps[1:] @ steps[:-1] / (steps @ steps) - (2 ** (2 * H - 1) - 1)) < 0.1
    axes.plot(sample.times, sample.data[0], linewidth=0.7)
    axes.set(title=f"H = {H}: steps {habit}", xlabel="time")
figure.savefig("roughness.png")
