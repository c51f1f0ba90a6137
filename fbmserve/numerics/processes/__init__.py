"""The stochastic processes whose paths can be sampled.

To add a process, describe it by a `Process` in a module of its own, and list it in `PROCESSES`.
`definition.py` explains every field, and has an example. Its `Equation` gives every process its mean
and its scale.

- `fbm.py`, `ornstein_uhlenbeck.py`, `riemann_liouville.py` and `multifractional.py` define the
  processes and compute their exact covariances.
- `covariances.py` has formulas that several modules share.
- `arfima.py` has the covariance of power-law noise. That is a series in discrete time, which has
  its own task and is not a `Process`.
"""

from fbmserve.numerics.processes import fbm, multifractional, ornstein_uhlenbeck, riemann_liouville

PROCESSES = {
    process.name: process
    for process in (
        fbm.FBM,
        fbm.BRIDGE,
        ornstein_uhlenbeck.PROCESS,
        riemann_liouville.PROCESS,
        multifractional.PROCESS,
    )
}
