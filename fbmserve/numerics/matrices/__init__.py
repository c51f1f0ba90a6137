"""The matrices that represent fractional Brownian motion (fBm) in Legendre polynomials.

The paper (Rybakov 2025, cited in docs/mathematics.md) writes fBm on [0, T] as phi(t)' K V. Here phi
holds the orthonormal Legendre polynomials, V holds independent standard normals, and K is a matrix
that depends on the Hurst exponent H. Keeping L rows and columns gives a polynomial, and L is called
the order. This package computes K and its relatives A, P, F and S, with each entry correctly
rounded.

To follow a request, start at `spec` and `build`. To follow the mathematics, start at `families`.

What a matrix is:

- `families` defines K, A, P, F and S, each for any value of its parameter.
- `operator` fixes the parameter, and gives the error bound and the working precision.
- `spec` holds `Spec`, the value that names one matrix in requests, jobs and the store.

How its entries are computed:

- `integer` runs a recurrence on big integers, for any window and any precision.
- `compiled` runs the same recurrence in C, for whole float64 matrices. It is the usual way.
- `rounding` rounds an exact ratio to a float64 or to decimal digits.
- `methods` makes substitutes for K from other matrices: the paper's products, and factors of S.
- `eigen` gives one of those factors, the Karhunen-Loève expansion.
- `build` chooses among these for a `Spec`, and hands over the result in bands of rows.

How they are checked:

- `formulas` computes single entries by the paper's explicit sums, without the recurrence.
- `checks` compares a sample of entries with those sums before a matrix is published.

How well a polynomial approximates fBm:

- `errors` gives the least possible mean square error, and extrapolates errors to higher orders.
- `order` searches for the smallest order that meets a tolerance.
"""
