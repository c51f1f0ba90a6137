"""From a covariance to a linear map of normals, whatever the process. `schemes` has the common form."""
