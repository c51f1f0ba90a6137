"""What each release is asked, and today's server too. A release is held only to the requests that it served."""

from itertools import product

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
]
METHODS = ["explicit&L=24", "product&L=24", "product-alt&L=24", "projection&L=24", "grid"]
PROCESSES = ["fbm", "bridge&end=1", "ou&rate=2&mean=1&sigma=0.3&x0=-1", "riemann-liouville"]
OUTPUTS = ["path", "increments", "coefficients", "normals", "driver"]
TIMES = ["points=9&T=2", "times=0.9,0.1,0.25,0.1&given=0.6:1"]

ANSWERS = [
    *(f"{url}&format={format}" for url in MATRICES for format in ("json", "npy", "csv", "tsv", "bin", "mat")),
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
    *(f"paths?H=0.7&seed=1&paths=2&format={format}" for format in ("json", "npy", "csv", "tsv", "bin", "mat", "svg")),
    "paths?H=0.7&seed=18446744073709551615&first=9223372036854775807&L=300&points=9000&format=bin",
    "paths?H=0.1&seed=1&L=16",
    "paths?H=0.1&seed=1&method=grid&points=100003&paths=2&format=bin",
    "paths?H=0.3&seed=1&method=grid&points=1025&paths=200&format=bin",
    "paths?H=0.3&seed=1&method=grid&points=65&given=" + ",".join(f"{k / 16}:{k % 3}" for k in range(1, 17)),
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
