"""Solve your own nonlinear equation, dX = drift(X) dt + diffusion(X) dB, where B is fBm.

fbmserve supplies the exact increments of B, and Heun's method does the rest. For H above 1/2, the
integral with respect to B is an ordinary Riemann-Stieltjes integral along each path. For H = 1/2,
Heun's method gives the Stratonovich solution. Below 1/2 it converges slowly or not at all, unless
`diffusion` is constant, so the script also shows how much a doubled time step changes the result.

To use your own equation, replace `drift` and `diffusion`, and set H, T and X0. Then delete the second
part of the script, which is marked by a comment. The array `solution` holds your result, with one row
for each path and one column for each time.

The example is logistic growth whose rate fluctuates: dX = r X (1 - X) dt + sigma X dB.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import cumulative_trapezoid

import fbmserve

H = 0.75
T = 5  # The horizon.
STEPS = 2**14  # Use a power of two, so that neighbouring steps can be merged into larger ones.
PATHS = 100
X0 = 0.05  # The initial value.
GROWTH_RATE = 2
SIGMA = 0.4


def drift(x):
    return GROWTH_RATE * x * (1 - x)


def diffusion(x):
    return SIGMA * x


def euler_step(x, dt, dB):
    """Advance x by one step of Euler's method."""
    return x + drift(x) * dt + diffusion(x) * dB


def heun_step(x, dt, dB):
    """Advance x by one step of Heun's method, which averages the slopes at both ends of an Euler step."""
    predicted = euler_step(x, dt, dB)
    mean_drift = (drift(x) + drift(predicted)) / 2
    mean_diffusion = (diffusion(x) + diffusion(predicted)) / 2
    return x + mean_drift * dt + mean_diffusion * dB


def solve(increments, take_step):
    """Return the solution for each row of increments, at evenly spaced times from 0 to T."""
    paths, steps = increments.shape
    solution = np.empty((paths, steps + 1))
    solution[:, 0] = X0
    for k in range(steps):
        solution[:, k + 1] = take_step(solution[:, k], T / steps, increments[:, k])
    return solution


def coarsen(increments, steps):
    """Return the increments of the same paths over fewer steps, by adding up neighbours."""
    return increments.reshape(len(increments), steps, -1).sum(axis=2)


times = np.linspace(0, T, STEPS + 1)
increments = fbmserve.paths(
    H=H, method="exact", T=T, points=STEPS + 1, paths=PATHS, output="increments", seed=1
).data
solution = solve(increments, heun_step)

# Solve the same paths with twice the time step. If the result changes too much, raise STEPS.
coarser_solution = solve(coarsen(increments, STEPS // 2), heun_step)
largest_change = np.abs(coarser_solution - solution[:, ::2]).max()
print(f"Doubling the time step changes the solution by at most {largest_change:.1e}.")

# The second part begins here. It checks and draws the result, and holds only for the logistic equation.

# With E(t) = exp(r t + sigma B(t)), the logistic equation has the explicit solution
# X(t) = X0 E(t) / (1 + r X0 I(t)), where I(t) is the integral of E from 0 to t.
B = np.hstack([np.zeros((PATHS, 1)), increments.cumsum(axis=1)])
exponential = np.exp(GROWTH_RATE * times + SIGMA * B)
integral = cumulative_trapezoid(exponential, times, initial=0)
explicit_solution = X0 * exponential / (1 + GROWTH_RATE * X0 * integral)

largest_error = np.abs(solution - explicit_solution).max()
print(f"Heun's method differs from the explicit solution by at most {largest_error:.1e}.")
assert largest_error < 1e-5


def mean_error(steps, take_step):
    """Return the mean absolute error at time T, when the same paths are solved in fewer steps."""
    final_values = solve(coarsen(increments, steps), take_step)[:, -1]
    return np.abs(final_values - explicit_solution[:, -1]).mean()


# The slope of log(error) against log(time step) is the order of convergence.
step_counts = 2 ** np.arange(6, 13)
time_steps = T / step_counts
errors = {}
orders = {}
for name, take_step in {"Euler": euler_step, "Heun": heun_step}.items():
    errors[name] = [mean_error(steps, take_step) for steps in step_counts]
    orders[name], _ = np.polyfit(np.log(time_steps), np.log(errors[name]), deg=1)
    print(f"{name}'s method converges with the order {orders[name]:.2f}.")
assert abs(orders["Euler"] - (2 * H - 1)) < 0.1

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for path in range(5):
    [line] = left.plot(times, solution[path], linewidth=0.9)
    marked = slice(None, None, STEPS // 16)
    left.plot(times[marked], explicit_solution[path, marked], ".", color=line.get_color())
left.set(title="Heun's method (lines) and the explicit solution (dots)", xlabel="time t")
left.set_ylabel("X(t)")
for name in errors:
    right.loglog(time_steps, errors[name], "o-", label=f"{name}, order {orders[name]:.2f}")
right.set(title=f"Convergence for H = {H}", xlabel="time step", ylabel="mean error at time T")
right.legend()
figure.savefig("nonlinear.png")
