"""Run all groups of benchmarks, or those named, and print a Markdown table. Run it on an idle machine."""

import sys

from benchmarks import computing, sampling, serving

GROUPS = {
    group.__name__: [group()]
    for group in (
        computing.kernels,
        computing.misses,
        computing.tables,
        computing.workers,
        sampling.paths,
        sampling.processes,
    )
}
GROUPS |= {
    group.__name__: [group("SQLite"), group("PostgreSQL")]
    for group in (serving.stored, serving.text, serving.memory, serving.latency)
}

if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"There is no group {', '.join(unknown)}. The groups are {', '.join(GROUPS)}.")
print("| Work | Measured | Result | Target | |\n|---|---|---|---|---|")
for name in sys.argv[1:] or GROUPS:
    for rows in GROUPS[name]:
        for row in rows:
            print(row, flush=True)
