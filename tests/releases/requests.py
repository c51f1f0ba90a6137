"""What each release is asked, and today's server too. A release is held only to the requests that it served."""

from itertools import product

import numpy as np

from tests.releases.series import DATED, GAPPED, LONG, UNEVEN, WALKS, npy

MATRICES = [
    "matrices/K?H=0.7&L=100",
    "matrices/K?H=0.7&L=300&T=2&rows=250:&cols=3:40",
    "matrices/K?H=0.7&L=24&method=product",
    "matrices/K?H=0.7&L=24&method=product-alt",
    "matrices/K?H=0.7&L=24&method=projection",
    "matrices/S?H=1/3&L=9",
    "matrices/A?alpha=-0.2&L=9",
    "matrices/P?beta=1.2&L=9",
    "matrices/F?alpha=0.5&L=9",
    "matrices/K?H=0.7&L=24&method=karhunen-loeve&terms=5&T=2",
    "matrices/P?beta=-0.4&L=9",
    "eigenvalues?H=0.7&terms=4&L=64&T=3",
]
METHODS = ["explicit&L=24", "product&L=24", "product-alt&L=24", "projection&L=24", "grid"]
METHODS += ["karhunen-loeve&L=24&terms=6", "multiscale"]
PROCESSES = ["fbm", "bridge&end=1", "ou&rate=2&mean=1&sigma=0.3&x0=-1", "riemann-liouville"]
PROCESSES += [
    "fbm&x0=2&drift=-1&sigma=3",
    "ou&rate=3&stationary",
    "multifractional&hurst_at=0.5:0.2,1:0.4",
]
OUTPUTS = ["path", "increments", "coefficients", "normals", "driver"]
TIMES = ["points=9&T=2", "times=0.9,0.1,0.25,0.1&given=0.6:1"]
COORDINATES = [
    "H=0.7&dimensions=3",
    "H=0.7&dimensions=2&correlation=-0.6",
    "H=0.3,0.7",
    "H=0.3,0.7&correlation=0.85",
]
# Sizes at which a sampler changes its way, or its blocks their height.
LONG_GRIDS = [
    "points=1025&paths=130",
    "points=1026&paths=70&first=200",
    "points=5001&start=1&T=2&paths=3",
]
LONG_GRIDS += ["points=300&start=1/3&T=7/3&paths=70", "points=513&paths=70&given=0.25:1,1:0"]
LONG_GRIDS += ["points=601&paths=3&given=" + ",".join(f"{k / 300}:{k % 3}" for k in range(1, 301))]

ANSWERS = [
    *(
        f"{url}&format={format}"
        for url in MATRICES
        for format in ("json", "npy", "csv", "tsv", "bin", "mat")
    ),
    "matrices/F?alpha=1/3&L=40&digits=50&T=2",
    "matrices/K?H=0.7&L=8&format=png&size=4x3",
    "matrices/k/?h=0,7&l=4.0&Format=JSON",
    "errors?H=0.7&L=4,24&method=explicit,product,projection&T=3",
    "errors?H=0.7&L=4;8&format=csv",
    "order?H=0.7&tolerance=1e-3&relative",
    *(
        f"paths?H=0.7&seed=5&paths=3&first=63&method={method}&process={process}&output={output}&{times}"
        for method, process, output, times in product(METHODS, PROCESSES, OUTPUTS, TIMES)
    ),
    *(
        f"paths?H=0.7&seed=1&paths=2&format={format}"
        for format in ("json", "npy", "csv", "tsv", "bin", "mat", "svg")
    ),
    "paths?H=0.7&seed=18446744073709551615&first=9223372036854775807&L=300&points=9000&format=bin",
    "paths?H=0.1&seed=1&L=16",
    "paths?H=0.1&seed=1&method=grid&points=100003&paths=2&format=bin",
    "paths?H=0.3&seed=1&method=grid&points=1025&paths=200&format=bin",
    "paths?H=0.3&seed=1&method=grid&points=65&given="
    + ",".join(f"{k / 16}:{k % 3}" for k in range(1, 17)),
    *(
        f"paths?{coordinates}&seed=2&paths=3&method={method}&output={output}&{times}"
        for coordinates, method, output, times in product(
            COORDINATES,
            ["explicit&L=24", "grid", "multiscale"],
            OUTPUTS,
            ["points=33", "times=0.9,0.1,0.25"],
        )
    ),
    *(
        f"paths?H=0.7&dimensions=2&method=grid&points=5&seed=1&paths=2&format={format}"
        for format in ("csv", "mat")
    ),
    *(
        f"paths?H=0.2&seed=3&method=grid&process={p}&{grid}&format=bin"
        for p, grid in product(PROCESSES, LONG_GRIDS)
    ),
    "paths?H=0.2&seed=3&method=grid&process=riemann-liouville&points=1026&paths=70&output=driver&format=bin",
    "paths?H=0.2&seed=3&method=multiscale&start=-1/3&T=7/3&points=600&paths=20&format=bin",
    "paths?H=0.2&seed=3&method=multiscale&times=-5,0.3,1e12,1e-9&given=-1:2,4:0",
    *(
        f"paths?{coordinates}&seed=4&paths=70&L=24&T=2&x0=1&output=signature&depth={depth}"
        for coordinates, depth in product(
            ["H=0.7", *COORDINATES], ["1", "2", "3&with_time", "4&method=projection"]
        )
    ),
    "errors?H=0.7&L=24&method=explicit,karhunen-loeve&terms=2,5",
    "order?H=0.7&tolerance=1e-2&method=karhunen-loeve",
]

# The query and the body of each request for estimates.
ESTIMATES = [
    *((f"kind=path&format={format}", DATED) for format in ("json", "csv", "npy", "mat", "svg")),
    ("kind=path&column=b&dt=0.5&confidence=0.9&continuation", DATED),
    ("kind=increments", npy(np.diff(WALKS[:, :1025]))),
    ("kind=path&time_column=t&continuation", UNEVEN),
    ("kind=path", LONG),
    ("", GAPPED),
]

BODIES = [
    '{"H": 0.7, "normals": [[0.5, -1.2, 0.3], [1, 2, 3]], "times": [0.25, 1]}',
    '{"H": 0.7, "normals": [[0.5], [-1.2]], "points": 3}',
    '{"H": "0,7", "l": 8.0, "seed": 1, "times": [0.5, "0,25"], "given": [[1, 2]], "points": null}',
    '{"H": 0.7, "L": 8, "seed": 1, "times": "0.1 0.2", "given": {"0.5": 1, "1": 2}}',
    "H=0.7&L=8&seed=1&times[]=0.5&times[]=0.75&given=0.5:1%0A0.75:2",
    "H=0.7&L=8&seed=1&times=[0.1+0.2+0.3%0A+0.4+0.5]",
    "H=0.7&L=8&seed=1&times=0.1,+0.2,%0A0.3,+0.4",
    "H=0.7&L=8&seed=1&times=0%0D%0A1/3%0D%0A1%0D%0A",
]

REQUESTS = [
    *((url, None) for url in ANSWERS),
    *(("paths?", body) for body in BODIES),
    *((f"estimate?{query}", body) for query, body in ESTIMATES),
]

# Every later release must refuse these too, for the same cause.
REFUSALS = [
    "matrices/K?L=4",
    "matrices/K?H=1&L=4",
    "matrices/K?H=0.7&L=1,024",
    "matrices/K?H=0.7&L=9000",
    "matrices/K?H=0.7&H=0.8&L=4",
    "matrices/K?H=0.7&L=4&t=2",
    "matrices/K?H=0.7&L=4&fromat=csv",
    "matrices/K?H=0.7&L=4&format=cvs",
    "matrices/K?H=0.7&L=4&rows=2:9",
    "matrices/K?H=0.7&L=4&size=8x5",
    "matrices/K?H=0.7&L=4&T=1e240",
    "matrices/K?H=0.7&L=4&digits=30&format=npy",
    "matrices/F?alpha=1&L=4&cols=0",
    "matrices/S?H=0.7&L=4&method=projection",
    "errors?H=0.5&L=1+024",
    "order?H=0.7&tolerance=0",
    "order?H=0.7&tolerance=1e-30&method=projection",
    "paths?H=0.7&times=0,1",
    "paths?H=0.7&times=2",
    "paths?H=0.7&times=0.5&points=129",
    "paths?H=0.7&rate=1",
    "paths?H=0.7&method=grid&L=1024",
    "paths?H=0.7&method=grid&output=coefficients",
    "paths?H=0.7&given=0.5:1&given=0.5:2",
    "paths?H=0.7&paths=1000000&points=100000",
    "paths?H=0.7&wait=soon",
    "jobs?state=asleep",
    "jobs/999",
    "catalog/x",
    "nothing",
]
# The same, for each release that has the parameters.
LATER_REFUSALS = {
    "6368bda": [
        "eigenvalues?H=0.7&terms=100&L=64",
        "paths?H=0.7&terms=4",
        "paths?H=0.7&depth=3",
        "paths?H=0.7&start=2",
        "paths?H=0.7&correlation=0.5",
        "paths?H=0.3,0.7&dimensions=3",
        "paths?H=0.3,0.7&method=grid&correlation=0.9",
        "paths?H=0.2&dimensions=2&output=signature",
        "paths?H=0.7&process=ou&output=signature",
        "paths?H=0.7&process=ou&method=grid&stationary&x0=1",
        "paths?H=0.7&process=ou&stationary",
        "paths?H=0.7&process=ou&method=multiscale",
        "paths?H=0.7&method=multiscale&times=1e30",
        "paths?H=0.7&method=multiscale&points=300000",
        "paths?H=0.7&method=grid&process=multifractional&hurst_at=1:0.2,1:0.3",
    ],
    "7dcbf43": [
        "paths?H=0.7&method=exact&L=64",
        "paths?H=0.7&method=exact&output=coefficients",
        "paths?H=0.7&method=exact&output=driver",
        "paths?H=0.7&method=exact&output=signature",
        "paths?H=0.7&method=exact&points=200000000",
        "paths?H=0.7&method=exact&points=5000000&dimensions=2",
        "paths?H=0.7&method=exact&process=multifractional&hurst_at=1:0.2&points=5000",
        "paths?H=0.3,0.7&method=exact&correlation=0.9",
        "paths?H=0.7&method=exact&dimensions=2&x0=10,20",
        "paths?H=0.7&method=exact&dimensions=2&sigma=1&sigma=2&sigma=3",
        "paths?H=0.7&method=exact&dimensions=2&given=0.5:1:2:3",
        "paths?H=0.7&method=exact&dtype=float16&format=npy",
        "paths?H=0.7&method=exact&dtype=float32&format=csv",
        "noise?points=8",
        "noise?beta=7",
        "noise?beta=0.999999999",
        "noise?beta=1&d=0.5",
        "noise?beta=1&dt=2&sample_rate=2",
        "noise?beta=1&sigma=2&level=2",
        "noise?beta=1&corner=0.6",
        "noise?beta=3&corner=0.1",
        "noise?beta=1&ar=1.5",
        "noise?beta=1&points=0",
        "noise?beta=1&points=200000000",
        "noise?beta=1&output=path",
        "fields?shape=8&shape=8",
        "fields?H=1",
        "fields?H=0.7&shape=8",
        "fields?H=0.7&shape=8;8;8;8",
        "fields?H=0.7&shape=8;8&spacing=1;2;3",
        "fields?H=0.7&shape=8;8&spacing=0",
        "fields?H=0.7&shape=8;8;8&format=csv",
        "fields?H=0.7&shape=100000;100000",
    ],
}
# The queries that each release refuses for an estimate of the dated table.
REFUSED_ESTIMATES = {
    "7dcbf43": [
        "column=a",
        "kind=path&column=c",
        "kind=path&group=c",
        "kind=path&sheet=first",
        "kind=path&transform=log",
        "kind=path&model=garch",
        "kind=increments&model=ou",
        "kind=path&model=ou&drift=0",
        "kind=path&model=arfima&noise=fit",
        "kind=path&model=arfima&ar_order=4",
        "kind=path&ar_order=1",
        "kind=path&noise=-1",
        "kind=path&exposure=2",
        "kind=path&season=1",
        "kind=path&stride=10",
        "kind=path&window=1000",
        "kind=path&continuation&noise=fit",
        "kind=path&continuation&pool",
        "kind=path&continuation&format=csv",
    ],
}
