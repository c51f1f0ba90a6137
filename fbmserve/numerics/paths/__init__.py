"""Sample paths. Every process is m(t) + w(t)' V for standard normals V, and one sampler serves all."""
