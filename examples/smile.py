"""The smile of the rough Bergomi model, whose variance is xi exp(eta X(t) - eta^2 t^2H / 2).

X is Riemann-Liouville fBm, and its driver also moves the price. The parameters and the published volatilities are
from McCrickerd and Pakkanen, "Turbocharging Monte Carlo pricing for the rough Bergomi model", Table 2.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

import fbmserve

H, xi, eta, rho, T, steps, paths = 0.07, 0.235**2, 1.9, -0.9, 0.25, 312, 40_000
published = {-0.1787: 29.61, 0: 20.61, 0.1041: 15.76}

asked = {
    "T": T,
    "points": steps + 1,
    "paths": paths,
    "seed": 1,
    "process": "riemann-liouville",
    "method": "exact",
}
X, W = fbmserve.paths(H, **asked), fbmserve.paths(H, **asked, output="driver")
v = (xi * np.exp(eta * X.data - eta**2 * X.times ** (2 * H) / 2))[:, :-1]
dB = rho * np.diff(W.data) + np.random.default_rng(1).normal(
    0, np.sqrt((1 - rho**2) * T / steps), v.shape
)
S = np.exp((np.sqrt(v) * dB - v * T / steps / 2).sum(axis=1))


def volatility(k):
    """In percent, at the log-strike k, with its standard error."""
    side = -1 if k < 0 else 1  # a put, or a call
    payoff = np.maximum(side * (S - np.exp(k)), 0)

    def excess(s, price):
        return (
            side
            * (norm.cdf(side * (s / 2 - k / s)) - np.exp(k) * norm.cdf(-side * (s / 2 + k / s)))
            - price
        )

    prices = payoff.mean(), payoff.mean() + payoff.std() / np.sqrt(paths)
    found, higher = (100 * brentq(excess, 1e-4, 1, price) / np.sqrt(T) for price in prices)
    return found, higher - found


for k, expected in published.items():
    found, error = volatility(k)
    print(f"log-strike {k}: {found:.2f} +- {error:.2f}%, published {expected}%")
    assert abs(found - expected) < 3 * error

strikes = np.linspace(-0.22, 0.16, 39)
smile, errors = np.transpose([volatility(k) for k in strikes])
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.plot(strikes, smile, label="fbmserve, with two standard errors")
axes.fill_between(strikes, smile - 2 * errors, smile + 2 * errors, alpha=0.25)
axes.plot(list(published), list(published.values()), "o", label="McCrickerd and Pakkanen")
axes.set(title="Rough Bergomi, H = 0.07", xlabel="log-strike", ylabel="implied volatility, %")
axes.legend()
figure.savefig("smile.png")
