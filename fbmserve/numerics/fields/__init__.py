"""Fractional Brownian surfaces and volumes, by Stein's method. docs/mathematics.md has the formulas."""
