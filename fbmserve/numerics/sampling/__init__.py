"""Sample paths and noise.

Every process here is Gaussian, so a path is m(t) + w(t)' V for a vector V of standard normals.
The algorithms differ in how they apply w. A request passes through three objects:

1. A `Batch` says what is wanted. It has a `PathModel` for each coordinate (batch.py, model.py).
2. A `Strategy` is the algorithm that was chosen for the batch. It knows its limits and its memory
   before it computes anything (strategy.py). The strategies are in exact/, polynomial/ and
   multiscale/.
3. A `Sampler` is what the strategy builds. It turns normals into paths, and is cached (sampler.py).

The other modules serve several strategies: `times`, `conditioning` on given values, `coordinates`,
and the `fidelity` of a method. `noise` builds the samplers of power-law noise.
"""
