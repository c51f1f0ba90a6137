"""Fractional Brownian surfaces and volumes, sampled exactly by the method of Stein (2002).

A field is a corner of a stationary field on a larger torus, plus a random plane. `torus` defines
that stationary field and computes its spectrum, and `sampler` turns normals into fields. See
"Fields" in docs/mathematics.md for the formulas, and in docs/normals.md for the recipe of a seed.
"""
