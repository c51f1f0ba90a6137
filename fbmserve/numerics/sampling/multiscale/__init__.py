"""The method `multiscale`, whose value at a time depends on no other requested time.

`strategy` has the algorithm, `resolution` its levels, and `given` its conditioning.
"""
