"""A wide set of HTTP requests, every one of which release 0.3.0 serves.

Each function returns the requests of one subject, as pairs of a URL under /v1 and a body. The sizes lie on both sides
of those at which that release changes its algorithm or starts a new block.

A sample's tolerance is a share of the standard deviation of its values. So that it stays meaningful, no request has an
`x0`, a `drift` or a given value that is much larger than the random part.
"""

import json
from itertools import product

import numpy as np

from tests.releases.requests import MATRICES
from tests.releases.series import FILES, normals

FORMATS = ["json", "npy", "csv", "tsv", "bin", "mat", "png", "svg"]
BINARY_FORMATS = ["npy", "bin", "mat"]


def get(url):
    return url, None


def post(url, **fields):
    return url, json.dumps(fields, default=np.ndarray.tolist)


def uneven_times(count):
    """Return that many rising times below 1, whose steps differ by a factor of up to 20."""
    steps = np.random.default_rng(count).uniform(0.05, 1, count)
    return steps.cumsum() / (steps.sum() + 1)


def given_values(times):
    """Return pairs of a time and a value, where the values follow a slow wave."""
    return np.column_stack([times, np.sin(5 * times)])


def matrices():
    """Unlike the test of a release's store, these make today's code compute each matrix itself."""
    queries = [
        "K?H=0.6&L=1100",
        "K?H=0.001&L=256",
        "K?H=0.999&L=256",
        "K?H=1/2&L=64",
        "K?H=0.500000000000000000001&L=64",
        "K?H=0.123456789012345678901234567890&L=257&T=7/3",
        "K?H=0.05&L=130&method=product",
        "K?H=0.95&L=130&method=product-alt",
        "K?H=0.95&L=130&method=projection",
        "K?H=0.2&L=130&method=karhunen-loeve&terms=40",
        "S?H=0.01&L=300",
        "S?H=0.99&L=64&T=3",
        "A?alpha=-0.49&L=300",
        "A?alpha=16&L=64",
        "P?beta=-0.97&L=300",
        "P?beta=16&L=64",
        "F?alpha=-0.49&L=1100",
    ]
    requests = [get(f"matrices/{query}&format=npy") for query in queries]
    requests += [get(url) for url in MATRICES]
    requests += [
        get("matrices/K?H=0.01&L=1100&rows=1099&cols=0:3&digits=40"),
        get("matrices/S?H=1/3&L=5&digits=25&T=2&format=csv"),
        get("errors?H=0.001,0.6,0.999&L=1,16,256"),
        get("order?H=0.6&tolerance=1e-4&T=2"),
    ]
    return requests


def exact_paths_at_even_times():
    exact = "paths?method=exact&seed=7&format=npy"
    requests = []
    for steps in (
        1,
        2,
        23,
        24,
        25,
        35,
        36,
        37,
        251,
        252,
        253,
        511,
        512,
        513,
        1023,
        1024,
        1025,
        4095,
        4096,
        4097,
        4098,
    ):
        for H in (0.2, 0.8):
            requests.append(get(f"{exact}&H={H}&points={steps + 1}&paths=3"))
    for H, points in product(["0.001", "0.01", "1/3", "0.5", "0.99", "0.999"], [30, 1025, 5000]):
        requests.append(get(f"{exact}&H={H}&points={points}&paths=4"))

    # These cross the boundaries between blocks of paths.
    for points, first, paths in [
        (9, 0, 1100),
        (253, 500, 530),
        (1025, 250, 270),
        (4097, 60, 70),
        (5000, 15, 35),
    ]:
        requests.append(get(f"{exact}&H=0.3&points={points}&first={first}&paths={paths}"))

    # These are long enough to be streamed in several chunks.
    requests += [
        get(f"{exact}&H=0.1&points=1200001"),
        get(f"{exact}&H=0.8&points=300001&paths=2&first=5&T=3&x0=1&drift=-0.5&sigma=2"),
        get(f"{exact}&H=0.3&points=300001&output=increments"),
        get(f"{exact}&H=0.3&points=300001&output=normals"),
        get(f"{exact}&H=0.3&points=300001&dtype=float32"),
        get("paths?method=exact&H=0.3&seed=18446744073709551615&first=9223372036854775807"),
    ]
    return requests


def exact_paths_at_uneven_times():
    exact = "paths?method=exact&seed=8&paths=3&format=npy"
    requests = []
    for count, H in product([2, 40, 511, 512, 513, 2000, 5000], [0.2, 0.8]):
        requests.append(post(f"{exact}&H={H}", times=uneven_times(count)))
    for H in (0.001, 0.5, 0.999):
        requests.append(post(f"{exact}&H={H}", times=uneven_times(700)))

    shuffled_with_repeats = np.random.default_rng(1).choice(uneven_times(900), 1200)
    requests += [
        get(f"{exact}&H=0.3&times=0.9,0.1,0.25,0.1,0"),
        post(f"{exact}&H=0.3", times=shuffled_with_repeats),
        post(f"{exact}&H=0.3", times=np.geomspace(1e-12, 1, 600)),
        post(f"{exact}&H=0.7&T=1e6", times=1e6 * uneven_times(600)),
        post(
            "paths?method=exact&H=0.3&seed=8&first=60&paths=70&format=npy", times=uneven_times(600)
        ),
    ]

    # Beyond 4096 uneven times, method=grid uses the linear-time factor too.
    grid = "paths?method=grid&H=0.3&seed=8&paths=3&format=npy"
    for count in (513, 4096, 4097):
        requests.append(post(grid, times=uneven_times(count)))
    requests.append(post(f"{grid}&process=bridge&end=1&given=0.5:0", times=uneven_times(5000)))
    return requests


def exact_paths_with_options():
    options = [
        "H=0.3&x0=2&drift=-1&sigma=3&T=7/3",
        "H=0.7&process=bridge&x0=-1&end=1&sigma=0.5",
        "H=0.3&given=0.5:1",
        "H=0.7&given=0.25:0.5,0.6:-0.2,1:0&drift=1",
        "H=0.3&process=bridge&given=0.5:1&output=increments",
        "H=0.3&output=increments",
        "H=0.3&output=normals",
        "H=0.3&given=0.5:1&output=normals",
        "H=0.3&dimensions=3",
        "H=0.7&dimensions=2&correlation=-0.6",
        "H=0.7&dimensions=2&correlation=-0.6&output=normals",
        "H=0.4&dimensions=3&correlation=1,0.5,0.2,0.5,1,-0.1,0.2,-0.1,1",
        "H=0.4&dimensions=2&x0=1&x0=-1&sigma=1&sigma=2&drift=0&drift=1&given=0.5:1:2",
        "H=0.4&dimensions=2&process=bridge&end=1&end=-1&correlation=0.5",
        "H=0.3,0.7",
        "H=0.3,0.7&output=increments",
    ]
    requests = []
    for option in options:
        url = f"paths?method=exact&seed=9&paths=3&{option}"
        requests.append(get(f"{url}&points=41"))
        requests.append(get(f"{url}&points=5001&format=npy"))
        requests.append(post(url, times=uneven_times(30)))
        requests.append(post(url, times=uneven_times(600)))

    exact = "paths?method=exact&H=0.3&seed=9&paths=3"
    for window in ("start=1&T=2&points=33", "start=1&T=2&points=5001", "start=0.3001&points=700"):
        requests.append(get(f"{exact}&{window}"))
    for count, points in [(16, 65), (300, 601), (1000, 5001)]:
        on_the_grid = np.arange(1, count + 1) / count
        requests.append(post(f"{exact}&points={points}", given=given_values(on_the_grid)))
        requests.append(post(f"{exact}&points={points}", given=given_values(uneven_times(count))))
    for format in FORMATS:
        requests.append(get(f"{exact}&points=17&format={format}"))
        requests.append(get(f"{exact}&points=17&dimensions=2&format={format}"))
    for format in BINARY_FORMATS:
        requests.append(get(f"{exact}&points=300&dtype=float32&format={format}"))

    own_normals = "paths?method=exact&H=0.3"
    for steps in (8, 600, 5000):
        requests.append(post(f"{own_normals}&points={steps + 1}", normals=normals(1, (2, steps))))
        requests.append(
            post(own_normals, times=uneven_times(steps), normals=normals(1, (2, steps)))
        )
    requests.append(
        post(f"{own_normals}&points=9&dimensions=2&correlation=0.5", normals=normals(1, (2, 16)))
    )
    return requests


def paths_that_keep_every_bit():
    """With method=exact, these processes have the recipe of method=grid. The other methods have new options."""
    options = [
        "H=0.3&process=ou&rate=2&mean=1&sigma=0.3&x0=-1",
        "H=0.7&process=ou&rate=3&stationary",
        "H=0.3&process=ou&given=0.5:1",
        "H=0.1&process=riemann-liouville",
        "H=0.1&process=riemann-liouville&output=driver",
        "H=0.1&process=riemann-liouville&output=normals",
        "H=0.2&process=multifractional&hurst_at=0.5:0.4",
        "H=0.3,0.7&correlation=0.5",
        "H=0.3,0.7&correlation=0.85",
        "H=0.3,0.7&correlation=0.5&given=0.5:1:2",
    ]
    requests = []
    for option, times in product(
        options, ["points=33", "points=1101&format=npy", "times=0.9,0.1,0.25"]
    ):
        requests.append(get(f"paths?method=exact&seed=10&paths=3&{option}&{times}"))
    for method in ("explicit&L=24", "projection&L=24", "grid", "multiscale"):
        url = f"paths?H=0.7&method={method}&seed=10&paths=3&points=17"
        requests.append(get(f"{url}&dtype=float32&format=npy"))
        requests.append(get(f"{url}&dimensions=2&x0=1&x0=-1&sigma=1&sigma=2&given=0.5:1:2"))
    requests.append(get("paths?H=0.6&seed=10&paths=70&format=npy"))
    return requests


def noise():
    requests = []
    for beta, points in product(
        [-2, -1.5, -1, -0.4, 0, 0.5, 0.99, 1, 1.5, 2, 2.9, 3, 4, 5, 6], [40, 5000]
    ):
        requests.append(get(f"noise?beta={beta}&points={points}&paths=3&seed=11&format=npy"))
    for points in (1, 2, 24, 25, 36, 37, 252, 253, 1024, 4096, 4097):
        requests.append(get(f"noise?beta=0.8&points={points}&paths=5&seed=11&format=npy"))

    options = [
        "d=0.3&sigma=2&dt=0.25",
        "d=-0.7",
        "beta=1&level=1e-22&sample_rate=100",
        "beta=2&level=3&dt=10",
        "beta=1&corner=0.01",
        "beta=1.9&corner=0.002&sample_rate=10",
        "beta=-1.5&corner=0.5",
        "d=0&ar=0.9",
        "d=0.3&ar=0.5&ma=-0.2",
        "d=0.8&ar=0.5&ar=-0.3&ma=0.4&ma=0.1&ma=-0.2",
        "d=-0.8&ma=0.5",
        "beta=1&corner=0.05&ar=-0.5",
    ]
    for option, points, output in product(options, [50, 5000], ["noise", "normals"]):
        requests.append(get(f"noise?{option}&points={points}&output={output}&paths=2&seed=12"))

    for format in FORMATS:
        requests.append(get(f"noise?beta=1&points=64&paths=2&dt=0.5&seed=13&format={format}"))
    for format in BINARY_FORMATS:
        requests.append(get(f"noise?beta=1&dtype=float32&seed=13&format={format}"))
    requests += [
        get("noise?beta=1&points=100&first=500&paths=600&seed=13&format=npy"),
        get("noise?beta=1&points=5000&first=15&paths=35&seed=13&format=npy"),
        get("noise?beta=1&points=1200000&seed=13&format=npy"),
        get("noise?d=0.8&ar=0.5&ma=0.3&points=300000&paths=2&seed=13&format=npy"),
        post("noise?beta=0.5&points=20", normals=normals(2, (2, 20))),
    ]
    return requests


def fields():
    requests = []
    # The radius of the embedding depends on H. These lie on both sides of each change that docs/normals.md lists.
    for H in (0.001, 0.3, 0.5, 0.75, 0.76, 0.85, 0.86, 0.95, 0.96, 0.999):
        requests.append(get(f"fields?H={H}&shape=17;24&fields=2&seed=14"))
    for H in (0.001, 0.5, 0.51, 0.75, 0.76, 0.9, 0.91, 0.95, 0.96, 0.999):
        requests.append(get(f"fields?H={H}&shape=6;9;5&fields=2&seed=14"))

    options = [
        "shape=2;2",
        "shape=3;100",
        "shape=16;16&spacing=0.02&sigma=3",
        "shape=16;12&spacing=0.5;2",
        "shape=5;6;7&spacing=1;2;0.5",
        "shape=8;8&first=60&fields=300",
        "shape=300;257",
        "shape=32;32;32",
    ]
    for option, output in product(options, ["field", "normals"]):
        requests.append(get(f"fields?H=1/3&{option}&output={output}&seed=15&format=npy"))
    for format in FORMATS:
        requests.append(get(f"fields?H=0.8&shape=12;10&seed=16&format={format}"))
    for format in BINARY_FORMATS:
        requests.append(get(f"fields?H=0.8&shape=12;10&dtype=float32&seed=16&format={format}"))
    requests.append(get("fields?H=0.8&seed=16&format=npy"))
    # The torus of this field has 8 x 8 points, and each axis takes one normal more.
    requests.append(post("fields?H=0.5&shape=4;4", normals=normals(3, (2, 66))))
    return requests


def estimates_from_each_file():
    queries = {
        "steps.npy": "kind=increments",
        "gapped-steps.csv": "kind=increments",
        "gapped.json": "",
        "tracks.csv": "kind=path&group=track",
        "uneven-tracks.csv": "kind=path&group=track",
        "quarters.csv": "kind=path&stack",
        "variables.npz": "kind=path&sheet=tracks",
        "variables.mat": "kind=path&sheet=smooth",
        "sheets.xlsx": "kind=path&sheet=smooth",
    }
    requests = []
    for name, content in FILES.items():
        query = queries.get(name, "kind=path")
        requests.append((f"estimate?{query}", content))
    return requests


def estimates_with_options():
    queries = {
        "rough.csv": [
            "kind=increments",
            "kind=path&dt=0.01&confidence=0.68&continuation",
            "kind=path&drift=0",
            "kind=path&drift=0.1&dt=2",
            "kind=path&exposure=1",
            "kind=path&window=100",
            "kind=path&window=100&stride=40",
            "kind=path&window=100&format=npy",
            "kind=path&window=100&format=svg",
            "kind=path&model=arfima",
        ],
        "noisy.csv": [
            "kind=path&noise=fit",
            "kind=path&noise=0.5",
            "kind=path&noise=fit&exposure=0.5",
        ],
        "steps.npy": [
            "kind=increments&continuation",
            "kind=increments&noise=0.3",
            "kind=increments&season=7",
            "kind=increments&model=arfima",
            "kind=increments&model=arfima&drift=0",
            "kind=increments&model=arfima&ma_order=1",
        ],
        "smooth.npy": ["kind=increments&model=arfima", "kind=path&exposure=0.3&format=mat"],
        "reverting.csv": [
            "kind=path&model=ou",
            "kind=path&model=ou&dt=0.1&continuation",
            "kind=path&model=ou&exposure=1",
            "kind=path&model=ou&format=png",
            "kind=increments&model=arfima&ar_order=1",
            "kind=increments&model=arfima&ar_order=2&ma_order=1",
        ],
        "seasonal.csv": ["kind=path&season=12", "kind=path&season=12&exposure=1"],
        "prices.csv": ["kind=path&transform=log", "kind=path&transform=log&continuation"],
        "dated.csv": ["kind=path&column=b&window=150", "kind=path&pool"],
        "table.parquet": ["kind=path&column=b&time_column=date"],
        "tracks.npy": ["kind=path&pool", "kind=path&pool&drift=0", "kind=path&column=2&column=5"],
        "tracks.csv": [
            "kind=path&group=track&pool",
            "kind=path&group=track&pool&noise=fit&exposure=0.5",
        ],
        "uneven-tracks.csv": ["kind=path&group=track&pool"],
        "uneven.csv": [
            "kind=path&continuation",
            "kind=path&drift=0",
            "kind=path&exposure=1",
            "kind=path&noise=0.2",
            "kind=path&model=ou",
            "kind=path&window=100",
        ],
        "gapped.csv": [
            "kind=path&continuation",
            "kind=path&season=5",
            "kind=path&column=b&noise=fit",
        ],
        "gapped-steps.csv": ["kind=increments&model=arfima", "kind=increments&continuation"],
        "coded.csv": ["kind=path&missing=-9999"],
        "4097-steps.npy": ["kind=path&exposure=0.5", "kind=path&noise=fit", "kind=path&season=4"],
        "long-reverting.npy": ["kind=path&model=ou", "kind=increments&model=arfima&ar_order=1"],
    }
    requests = []
    for name, queries_of_file in queries.items():
        for query in queries_of_file:
            requests.append((f"estimate?{query}", FILES[name]))
    return requests


SUBJECTS = [
    matrices,
    exact_paths_at_even_times,
    exact_paths_at_uneven_times,
    exact_paths_with_options,
    paths_that_keep_every_bit,
    noise,
    fields,
    estimates_from_each_file,
    estimates_with_options,
]
