"""Compute the volatility smile of the rough Bergomi model by Monte Carlo simulation.

The instantaneous variance of the price is xi exp(eta X(t) - eta^2 t^(2H) / 2), where X is
Riemann-Liouville fBm. The Brownian motion W that drives X has the correlation rho with the Brownian
motion of the price. The parameters and the published volatilities are from Table 2 of McCrickerd and
Pakkanen, "Turbocharging Monte Carlo pricing for the rough Bergomi model".
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

import fbmserve

H = 0.07
XI = 0.235**2  # The forward variance.
ETA = 1.9  # The volatility of the variance.
RHO = -0.9
T = 0.25  # The maturity, in years.
STEPS = 312
PATHS = 40_000
# The implied volatility in percent, for each log-strike.
PUBLISHED = {-0.1787: 29.61, 0: 20.61, 0.1041: 15.76}

# With the same seed and times, the path X and its driver W have their exact joint distribution.
request = {
    "H": H,
    "process": "riemann-liouville",
    "method": "exact",
    "T": T,
    "points": STEPS + 1,
    "paths": PATHS,
    "seed": 1,
}
X = fbmserve.paths(**request)
W = fbmserve.paths(**request, output="driver")

# Simulate the price, which starts at 1. Each step uses the variance at its start.
dt = T / STEPS
variance = XI * np.exp(ETA * X.data - ETA**2 * X.times ** (2 * H) / 2)
variance = variance[:, :-1]
independent_increments = np.random.default_rng(1).normal(0, np.sqrt(dt), variance.shape)
price_noise = RHO * np.diff(W.data) + np.sqrt(1 - RHO**2) * independent_increments
log_returns = np.sqrt(variance) * price_noise - variance * dt / 2
final_prices = np.exp(log_returns.sum(axis=1))


def black_scholes_price(volatility, log_strike, side):
    """Return the price of a call if `side` is 1, and of a put if it is -1."""
    total_volatility = volatility * np.sqrt(T)
    d1 = -log_strike / total_volatility + total_volatility / 2
    d2 = d1 - total_volatility
    return side * (norm.cdf(side * d1) - np.exp(log_strike) * norm.cdf(side * d2))


def implied_volatility(log_strike):
    """Return the implied volatility of the out-of-the-money option, and its standard error, in percent."""
    side = -1 if log_strike < 0 else 1
    payoffs = np.maximum(side * (final_prices - np.exp(log_strike)), 0)
    price = payoffs.mean()
    price_error = payoffs.std() / np.sqrt(PATHS)

    def percent_for(target_price):
        def excess(volatility):
            return black_scholes_price(volatility, log_strike, side) - target_price

        return 100 * brentq(excess, 1e-3, 2)

    volatility = percent_for(price)
    return volatility, percent_for(price + price_error) - volatility


for log_strike, published in PUBLISHED.items():
    volatility, error = implied_volatility(log_strike)
    print(f"Log-strike {log_strike}: {volatility:.2f} +- {error:.2f}%, published {published}%")
    assert abs(volatility - published) < 3 * error

log_strikes = np.linspace(-0.22, 0.16, 39)
smile, errors = np.transpose([implied_volatility(log_strike) for log_strike in log_strikes])
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.plot(log_strikes, smile, label="fbmserve, with two standard errors")
axes.fill_between(log_strikes, smile - 2 * errors, smile + 2 * errors, alpha=0.25)
axes.plot(list(PUBLISHED), list(PUBLISHED.values()), "o", label="McCrickerd and Pakkanen")
axes.set(title=f"Rough Bergomi, H = {H}", xlabel="log-strike", ylabel="implied volatility, %")
axes.legend()
figure.savefig("smile.png")
