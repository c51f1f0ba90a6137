"""Surfaces and volumes: their exact law, their recipe, their limits and their formats."""

import io
import re
from fractions import Fraction

import numpy as np
import pytest
from scipy.fft import dctn
from scipy.io import loadmat
from scipy.spatial.distance import pdist

import fbmserve
from fbmserve.numerics.fields.torus import RADII, Torus, amplitudes
from fbmserve_client import Client


def factor(H, shape, **asked):
    count = fbmserve.fields(H, shape, output="normals", **asked).data.shape[1]
    return fbmserve.fields(H, shape, normals=np.eye(count), **asked).data.reshape(count, -1)


@pytest.mark.parametrize("H", [0.001, 0.5, 0.75, 0.85, 0.95, 0.999])
@pytest.mark.parametrize(
    ("shape", "spacing"), [((5, 5), 1), ((2, 9), 0.1), ((4, 3), (1, 2.5)), ((2, 3, 2), (2, 1, 1.5))]
)
def test_the_difference_between_any_two_points_has_its_variance(H, shape, spacing):
    C, points = (
        factor(H, shape, spacing=spacing, sigma=3),
        np.array(list(np.ndindex(shape))) * spacing,
    )
    np.testing.assert_allclose(pdist(C.T, "sqeuclidean"), 9 * pdist(points) ** (2 * H), rtol=1e-9)
    assert not C[:, 0].any()


@pytest.mark.parametrize("shape", [(700, 700), (1000, 20), (40, 40, 40)])
def test_each_radius_serves_a_large_grid_up_to_its_last_h(shape):
    for most, _ in RADII[len(shape)]:
        torus = Torus(H := min(Fraction(most), Fraction("0.999")), shape, (1.0,) * len(shape))
        assert amplitudes(torus).min() > 0
        K = dctn(amplitudes(torus) ** 2, 1)[tuple(map(slice, shape))]
        squares = np.square(np.indices(shape)).sum(axis=0) / torus.diagonal**2
        np.testing.assert_allclose(
            2 * (K.flat[0] - K) + (1 - torus.constants[2]) * squares, squares ** float(H), rtol=1e-9
        )


def test_a_seed_has_the_recipe_of_the_docs(sqlite_server):
    answer = sqlite_server.json("/v1/fields?H=0.8&shape=200x300&spacing=1&seed=1&first=2")
    assert (answer["radius"], answer["torus"]) == (1.125, [640, 720])
    V = sqlite_server.array(
        "/v1/fields", H=0.8, shape="200,300", spacing=1, seed=1, first=2, output="normals"
    )[0]
    assert np.array_equal(
        V[:9],
        fbmserve.paths(0.5, method="exact", points=10, output="normals", seed=1, first=2).data[0],
    )
    R, D, x = 1.125, np.hypot(199, 299), np.indices((640, 720))
    b = 1.6 * 0.4 / (3 * R * (R**2 - 1))
    c2 = (1.6 - b * (R - 1) ** 2 * (R + 2)) / 2
    rho = np.array([np.hypot(x[0] - i, x[1] - j) for i in (0, 640) for j in (0, 720)]) / D
    K = np.where(
        rho <= 1,
        b * (R - 1) ** 3 + 1 - c2 - rho**1.6 + c2 * rho**2,
        b * np.maximum(R - rho, 0) ** 3 / np.maximum(rho, 1),
    )
    Z = np.sqrt(np.fft.fft2(K.sum(axis=0)).real / x[0].size) * V[:-2].reshape(640, 720)
    for axis in (0, 1):
        Z = (np.fft.fft(Z, axis=axis) * (1 + 1j)).real
    expected = D**0.8 * ((Z - Z[0, 0]) / 2**0.5 + c2**0.5 * (x[0] * V[-2] + x[1] * V[-1]) / D)
    np.testing.assert_allclose(answer["data"][0], expected[:200, :300], atol=1e-7)


@pytest.mark.parametrize("shape", [(300, 200), (3, 4, 5), (2, 200, 200)])
def test_each_door_and_format_has_the_same_bits(sqlite_server, shape):
    asked = {"spacing": [1, 0.5, 0.5][: len(shape)] if shape[0] > 2 else [100, 1, 1], "seed": 1}
    own = fbmserve.fields(0.3, shape, fields=3, **asked)
    with Client(sqlite_server.url, cache=False) as client:
        served = client.fields(0.3, shape, first=1, fields=2, **asked)
    assert np.array_equal(served, own.data[1:])
    assert served.spacing == own.spacing
    asked |= {"H": 0.3, "shape": list(shape)}
    assert sqlite_server.json("/v1/fields", fields=3, **asked)["data"] == own.data.tolist()
    assert np.array_equal(
        loadmat(
            io.BytesIO(sqlite_server.get("/v1/fields", fields=3, format="mat", **asked).content)
        )["data"],
        own.data,
    )
    assert sqlite_server.get("/v1/fields", format="png", **asked).content.startswith(b"\x89PNG")
    table = sqlite_server.get("/v1/fields", format="csv", **asked)
    if len(shape) == 2:
        assert np.array_equal(np.loadtxt(table.text.splitlines(), delimiter=","), own.data[0])
    else:
        assert "holds one plane" in table.json()["detail"]


@pytest.mark.parametrize("shape", ["900,900", "9000,4", "90,90,90"])
def test_what_does_not_fit_is_refused_with_the_largest_shape_that_does(tmp_path, serve, shape):
    server = serve(tmp_path / "store.db", work_bytes="40MiB", worker=False)
    url = "/v1/fields?H=0.9&format=npy&shape="
    largest = re.search(r"shape=([\d,]+)", server.get(url + shape).json()["detail"])[1]
    assert server.get(url + largest).status_code == 200
    longest = largest.split(",")[0]
    assert (
        server.get(
            url + ",".join(str(int(n) + (n == longest)) for n in largest.split(","))
        ).status_code
        == 422
    )


def test_a_thin_strip_tells_its_cost():
    with pytest.warns(
        fbmserve.FbmWarning, match="3072 x 1536 points, so each of its values costs 786"
    ):
        fbmserve.fields(0.5, (1501, 4))


def test_a_phase_screen_has_kolmogorovs_structure_function():
    r0, pixel = 0.1, 0.02
    C = factor("5/6", (4, 4), spacing=pixel, sigma=6.88**0.5 * r0 ** (-5 / 6))
    r = pixel * pdist(list(np.ndindex(4, 4)))
    np.testing.assert_allclose(pdist(C.T, "sqeuclidean"), 6.88 * (r / r0) ** (5 / 3), rtol=1e-9)
