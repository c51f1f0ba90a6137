"""A damped oscillator that is driven by fractional Gaussian noise, solved by the spectral method.

The oscillator starts at rest, and obeys

    x'' + 2 zeta omega x' + omega^2 x = dB/dt,

where B is fBm. Let x and b also stand for the vectors of the Legendre coefficients of x(t) and B(t),
and let P be the matrix of integration. Integrating the equation twice gives

    (I + 2 zeta omega P + omega^2 P^2) x = P b.

The solution is x = G b, for one matrix G. The covariance of b is the matrix S, so the covariance of x
is G S G^T. The variance of x(t) thus needs no sampling. Its only error comes from the finite order L.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import dblquad

import fbmserve

OMEGA = 2 * np.pi  # The natural angular frequency. The undamped period is 1.
ZETA = 0.1  # The damping ratio.
T = 4  # The horizon.
L = 256  # The number of Legendre polynomials.
HURST_INDICES = [0.1, 0.3, 0.7, 0.9]
PATHS = 4000

P = fbmserve.matrix("P", beta=1, L=L, T=T)  # beta is how many times P integrates.
G = np.linalg.solve(np.eye(L) + 2 * ZETA * OMEGA * P + OMEGA**2 * P @ P, P)


def legendre_basis(times):
    """Return the orthonormal Legendre polynomials on [0, T], with one row for each time."""
    polynomials = np.polynomial.legendre.legvander(2 * times / T - 1, L - 1)
    return polynomials * np.sqrt((2 * np.arange(L) + 1) / T)


def variance_from_matrices(H, times):
    """Return the variance of x at each time, from the matrices alone."""
    S = fbmserve.matrix("S", H=H, L=L, T=T)
    weights = legendre_basis(times) @ G  # x(t) is a row of these weights times b.
    return np.diag(weights @ S @ weights.T)


def sample_paths(H, times, generator):
    """Return sample paths of x, with one row for each path."""
    # With the method "projection", K K^T equals S, so the coefficients b have exactly the covariance S.
    # The default K leaves out part of the variance, which would show in the picture for H = 0.9.
    K = fbmserve.matrix("K", H=H, L=L, T=T, method="projection")
    b = K @ generator.standard_normal((L, PATHS))
    return (legendre_basis(times) @ G @ b).T


def variance_by_quadrature(H, t):
    """Return the variance of x(t) without the matrices, as an independent check.

    x(t) is the integral of h'(t - s) B(s) over s from 0 to t, where h is the impulse response.
    """
    decay = ZETA * OMEGA
    frequency = OMEGA * np.sqrt(1 - ZETA**2)

    def response_derivative(lag):
        oscillation = np.cos(frequency * lag) - decay / frequency * np.sin(frequency * lag)
        return np.exp(-decay * lag) * oscillation

    def integrand(u, s):
        covariance_of_fbm = (s ** (2 * H) + u ** (2 * H) - (s - u) ** (2 * H)) / 2
        return response_derivative(t - s) * response_derivative(t - u) * covariance_of_fbm

    # The integrand is symmetric in s and u, so the triangle u < s holds half of the integral.
    half, _ = dblquad(integrand, 0, t, 0, lambda s: s, epsabs=1e-11)
    return 2 * half


# Check the variance at t = 1.
for H in HURST_INDICES:
    [from_matrices] = variance_from_matrices(H, np.array([1.0]))
    from_quadrature = variance_by_quadrature(H, 1.0)
    print(f"H = {H}: Var x(1) = {from_matrices:.8f}, and by quadrature {from_quadrature:.11f}")
    assert abs(from_matrices / from_quadrature - 1) < 1e-4

generator = np.random.default_rng(1)
times = np.linspace(0, T, 401)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

# On the left, draw a few paths inside a band of two standard deviations.
band = 2 * np.sqrt(variance_from_matrices(0.7, times))
left.fill_between(times, -band, band, color="0.9", label="two standard deviations")
left.plot(times, sample_paths(0.7, times, generator)[:5].T, linewidth=0.9)
left.set(title="Five paths for H = 0.7", xlabel="time t", ylabel="x(t)")
left.legend(loc="upper left")

# On the right, compare the variance from the matrices with that of the sampled paths.
marked_times = times[20::20]
for H in HURST_INDICES:
    sample_variance = sample_paths(H, marked_times, generator).var(axis=0)
    relative_difference = sample_variance / variance_from_matrices(H, marked_times) - 1
    relative_standard_error = np.sqrt(2 / PATHS)
    assert np.abs(relative_difference).max() < 4 * relative_standard_error

    [line] = right.plot(times, variance_from_matrices(H, times), label=f"H = {H}")
    right.plot(marked_times, sample_variance, "o", markersize=3, color=line.get_color())
right.set(title=f"From S (lines) and {PATHS} paths (dots)", xlabel="time t", ylabel="Var x(t)")
right.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
figure.savefig("oscillator.png")
