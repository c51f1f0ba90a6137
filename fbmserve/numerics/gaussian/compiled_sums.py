"""The compiled loop of `schemes.accumulate`."""

from fbmserve.numerics import Array
from fbmserve.numerics.jit import compiled_with


@compiled_with("void(float64[:, :], float64, float64[:, :])")
def accumulate(steps: Array, decay: float, out: Array) -> None:
    """out[k] = steps[k] + decay out[k-1] along each row. Four go side by side, as each sum waits for the last."""
    last = len(steps) - 1
    for top in range(0, len(steps), 4):
        a, b, c, d = top, min(top + 1, last), min(top + 2, last), min(top + 3, last)
        w = x = y = z = 0.0
        for k in range(steps.shape[1]):
            w, x = steps[a, k] + decay * w, steps[b, k] + decay * x
            y, z = steps[c, k] + decay * y, steps[d, k] + decay * z
            out[a, k], out[b, k], out[c, k], out[d, k] = w, x, y, z
