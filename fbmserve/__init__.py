"""Fractional Brownian motion in Legendre polynomials: the mathematics, the store and the settings."""

__version__ = "0.2.0"

CITATION = (
    "K. A. Rybakov, On Approximate Representation of Fractional Brownian Motion, "
    "Methodol. Comput. Appl. Probab. 27(4), 88 (2025). https://doi.org/10.1007/s11009-025-10219-w"
)
