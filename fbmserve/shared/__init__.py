"""The code that the library and the client have in common.

The client is a small distribution of its own, and cannot depend on fbmserve. So this one folder is
installed twice, as `fbmserve.shared` and as `fbmserve_client.shared`. That sets two rules for it:

- Its modules import each other by relative imports, and import nothing else of fbmserve.
- It needs only NumPy. Any other library is imported inside the function that uses it.

api        The signature and the docstring of each public function.
calling    How a call of one of them becomes a request, which the library or the client answers.
arguments  The types of their parameters, and how Python's values become those of a request.
frames     Takes a data frame apart into NumPy columns.
results    What the functions return.
summary    Writes estimates as text.
plotting   The work of each result's `plot`. `refitting` gets it the curves of an estimate.
pictures   Draws samples and estimates, for `plot` and for the server's PNG and SVG.
problems   The warning, and the error for an argument that cannot be converted.
"""
