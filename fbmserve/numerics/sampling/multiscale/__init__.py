"""method=multiscale, whose value at a time depends on no other time. `paths` has its sampler."""
