"""The sizes at which a loop over vectors is most likely to go wrong."""

# These are 0, 1, and both sides of each vector width (2, 4 and 8) and of each group of vectors.
EDGE_SIZES = [0, 1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33]
