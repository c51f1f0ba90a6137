"""Run all groups of benchmarks, or those named, and print a Markdown table. Run it on an idle machine."""

import os
import sys

from benchmarks import (
    advice,
    computing,
    estimating,
    fairness,
    library,
    memory,
    others,
    release,
    sampling,
    serving,
)

ONCE = [
    library.library,
    library.first_use,
    release.release,
    release.estimator,
    computing.kernels,
    computing.misses,
    computing.tables,
    computing.workers,
    fairness.busy_host,
    fairness.pictures,
]
ONCE += [
    sampling.paths,
    sampling.linear,
    sampling.others,
    sampling.fresh,
    sampling.processes,
    sampling.multiscale,
    sampling.longest,
]
ONCE += [
    sampling.signatures,
    sampling.growth,
    estimating.reading,
    estimating.estimates,
    estimating.accuracy,
]
ONCE += [advice.advice, advice.false_alarms, estimating.tracks, estimating.andi, estimating.gaps]
ONCE += [serving.beside_heavy, serving.api_processes]
ONCE += [others.noise, others.fields, memory.reservations, memory.mixes]
ON_EACH_DATABASE = [serving.stored, serving.text, serving.memory, serving.latency]

GROUPS = {group.__name__: [group()] for group in ONCE}
GROUPS |= {group.__name__: [group("SQLite"), group("PostgreSQL")] for group in ON_EACH_DATABASE}

# The figures should hold for ordinary processors. The servers inherit this variable.
os.environ.setdefault("FBMSERVE_CPU", "avx2")

if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"There is no group {', '.join(unknown)}. The groups are {', '.join(GROUPS)}.")
print("| Work | Measured | Result | Target | |\n|---|---|---|---|---|")
for name in sys.argv[1:] or GROUPS:
    for rows in GROUPS[name]:
        for row in rows:
            print(row, flush=True)
