"""Ways to sample a Gaussian vector with a given covariance, whichever process it comes from.

Each way is a linear map from independent standard normals to the n steps of a path.

- `schemes` has the form in which a process describes its steps, and the dense map, which serves
  any covariance at a cost of n^3. Read it first. `cholesky` computes its factor.
- `circulant` samples stationary steps by FFTs, in n log n.
- `stationary` and `semiseparable` apply the Cholesky factor in linear time, at evenly spaced times
  and at any times. Both need the covariance as a sum of decaying exponentials.
- `exponentials` writes power laws as such sums.
"""
