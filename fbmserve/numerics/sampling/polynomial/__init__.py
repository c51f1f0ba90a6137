"""The polynomial methods, whose paths are truncated series in the Legendre polynomials.

`series` has the algorithm, and `signature` the iterated integrals of such a path. A polynomial is
only an approximation: `accuracy` compares it with `true_variances`, and `advice` finds a remedy.
"""
