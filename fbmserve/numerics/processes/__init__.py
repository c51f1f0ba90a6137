"""The processes on offer. Each module has one's exact law and its `Process`, whose fields `definition` explains."""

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
