"""The normals of a seed. `normals` has the recipe, and the others compile it."""
