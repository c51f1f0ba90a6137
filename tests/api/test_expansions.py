"""The Karhunen-Loève expansion, signatures and fractional derivatives, as served."""

import io
import math

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.special import roots_jacobi

from fbmserve_client import Client, FbmWarning
from tests.references import fbm_covariance, legendre_values, recipe_normals

KL = {"method": "karhunen-loeve"}


@pytest.fixture
def client(sqlite_server):
    with Client(sqlite_server.url, cache=False, progress=False) as client:
        yield client


def test_brownian_motion_has_its_closed_form_eigenvalues_and_eigenfunctions(server):
    terms, values, errors = server.array("/v1/eigenvalues", H=0.5, terms=64, L=128, T=3).T
    frequencies = (terms - 0.5) * np.pi / 3
    np.testing.assert_allclose(values, frequencies**-2, rtol=1e-11)
    np.testing.assert_allclose(errors, 4.5 - np.cumsum(frequencies**-2), rtol=1e-11)

    M, t = server.array("/v1/matrices/K", H=0.5, L=128, terms=8, T=3, **KL), np.linspace(0, 3, 7)
    sines = np.sqrt(2 / 3) * np.sin(np.outer(frequencies[:8], t)) / frequencies[:8, None]
    np.testing.assert_allclose(
        legendre_values(M.T, t, 3), sines * np.sign(sines[:, -1:]), atol=1e-12
    )


@pytest.mark.parametrize("H", [0.1, 0.3, 0.9])
def test_the_eigenvalues_are_those_of_piecewise_constant_functions_in_the_limit(client, H):
    def galerkin(n):
        k, a = np.arange(n + 1.0), 2 * H
        means = np.diff(k ** (a + 1)) / (a + 1)
        distances = -np.diff(np.diff(np.abs(k - k[:, None]) ** (a + 2)), axis=0) / (
            (a + 1) * (a + 2)
        )
        return np.linalg.eigvalsh((means + means[:, None] - distances) / 2)[::-1][:5] / n ** (a + 1)

    served = [row.eigenvalue for row in client.eigenvalues(H, 5, L=256)]
    # Their error has the powers 2 and 2 + 2H of the step.
    coarse, fine = ((4 * galerkin(2 * n) - galerkin(n)) / 3 for n in (250, 500))
    np.testing.assert_allclose(served, fine + (fine - coarse) / (4 ** (1 + H) - 1), rtol=2e-6)


@pytest.mark.parametrize("H", [0.1, 0.99])
def test_the_digits_that_the_manual_promises_hold(client, H):
    def values(L):
        return [row.eigenvalue for row in client.eigenvalues(H, 32, L=L)]

    np.testing.assert_allclose(values(64), values(512), rtol=1e-6)


def test_sixty_four_normals_do_better_than_any_other_method(client):
    explicit, projection, best = client.errors(
        0.9, [64], method=["explicit", "projection"]
    ) + client.errors(0.9, terms=64, **KL)
    assert (best.L, best.terms, f"{best.error:.3e}") == (1024, 64, "6.556e-06")
    assert best.error < projection.error < explicit.error
    assert client.errors(0.9, 64, **KL)[0].error == projection.error
    assert client.eigenvalues(0.9, 64)[-1].error == best.error
    assert (client.matrix(H=0.9, L=1024, terms=64, **KL) ** 2).sum() == pytest.approx(
        1 / 2.8 - best.error, abs=1e-14
    )


def test_the_order_is_the_fewest_terms_and_then_the_least_l(client):
    def error(L, terms):
        return client.errors(0.9, L, terms=terms, **KL)[0].error

    found = client.order(0.9, 1e-4, **KL)
    assert (
        error(found.L, found.terms)
        == found.error
        <= 1e-4
        < min(error(found.L - 1, found.terms), error(1024, found.terms - 1))
    )
    more = client.order(0.9, 1e-4, terms=found.terms + 1, **KL)
    assert more.terms == found.terms + 1
    assert more.error <= 1e-4 < error(more.L - 1, more.terms)


def test_a_path_takes_one_normal_for_each_term(client):
    query = {"H": 0.9, "times": [0.2, 1], **KL}
    M, V = client.matrix(H=0.9, L=1024, terms=64, **KL), recipe_normals(5, 0, 64)
    path = client.paths(**query, terms=64, seed=5)
    np.testing.assert_allclose(path.data, legendre_values((M @ V)[None], path.times), atol=1e-13)
    assert f"{path.error:.3e}" == "6.556e-06"
    assert np.array_equal(client.paths(**query, normals=V).data, path.data)
    factor = client.paths(**query, normals=np.eye(64)).data
    np.testing.assert_allclose(factor.T @ factor, fbm_covariance(0.9, path.times), atol=2e-5)
    with pytest.warns(FbmWarning, match="Use method=exact without terms"):
        assert client.paths(H=0.9, terms=2, process="bridge", **KL).data[0, -1] == 0


@pytest.mark.parametrize("format", ["json", "csv", "tsv", "bin", "mat", "png", "svg"])
def test_eigenvalues_come_in_every_format(sqlite_server, format):
    expected = sqlite_server.array("/v1/eigenvalues", H=0.9)
    answer = sqlite_server.get("/v1/eigenvalues", H=0.9, format=format)
    if format in ("png", "svg"):
        assert (
            answer.content.startswith(b"\x89PNG")
            if format == "png"
            else "eigenvalue" in answer.text
        )
        return
    read = {
        "json": lambda: [
            [row[name] for name in ("terms", "eigenvalue", "error")]
            for row in answer.json()["eigenvalues"]
        ],
        "csv": lambda: np.loadtxt(io.StringIO(answer.text), delimiter=",", skiprows=1),
        "tsv": lambda: np.loadtxt(io.StringIO(answer.text), skiprows=1),
        "bin": lambda: np.frombuffer(answer.content).reshape(10, 3),
        "mat": lambda: loadmat(io.BytesIO(answer.content))["eigenvalues"],
    }
    assert np.array_equal(read[format](), expected)


def test_a_signature_is_a_row_for_each_path_the_same_in_any_batch(client):
    query = {"H": 0.7, "L": 256, "T": 2, "seed": 1, "dimensions": 2}
    many = client.paths(**query, paths=70, output="signature", depth=3, with_time=True)
    assert many.data.shape == (70, 3 + 9 + 27)
    assert np.array_equal(
        client.paths(**query, first=37, output="signature", depth=3, with_time=True).data[0],
        many.data[37],
    )
    change = client.paths(**query, paths=70, points=2, output="increments").data[..., 0]
    np.testing.assert_allclose(many.data[:, :3], np.c_[np.full(70, 2), change], atol=1e-12)
    assert many.area_variance_ratio == pytest.approx(1, abs=1e-3)
    assert client.paths(H=0.7, L=256, output="signature").area_variance_ratio is None
    with pytest.warns(FbmWarning, match="The area between two coordinates has only 0.752"):
        client.paths(**query | {"H": 0.3}, output="signature")


@pytest.mark.parametrize("beta", [-0.5, -0.75, -0.95, -0.979])
def test_p_below_one_half_differentiates_powers(client, beta):
    """The derivative of t^n is Gamma(n + 1) / Gamma(n + 1 + beta) t^(n + beta), here integrated by Gauss and Jacobi."""
    P, (nodes, weights) = client.matrix("P", beta=beta, L=12), roots_jacobi(12, 0, beta)
    t = (nodes + 1) / 2
    for n in (0, 1, 5):
        expected = (
            legendre_values(np.eye(12), t)
            @ (weights * t**n)
            / 2 ** (beta + 1)
            * math.gamma(n + 1)
            / math.gamma(n + 1 + beta)
        )
        np.testing.assert_allclose(P @ client.matrix("F", alpha=n, L=12), expected, atol=1e-10)
    corner = {"beta": beta, "L": 1024, "rows": range(1022, 1024), "cols": range(1021, 1024)}
    assert np.array_equal(
        client.matrix("P", **corner), client.matrix("P", **corner, digits=40).astype(float)
    )


@pytest.mark.parametrize(
    ("url", "remedy"),
    [
        (
            "eigenvalues?H=0.3&terms=200&L=256",
            "resolves 128 eigenvalues, and terms=200 needs L=400",
        ),
        ("eigenvalues?H=0.3&terms=5000", "at most 4096 terms"),
        ("matrices/K?H=0.3&L=8&terms=4", "it is for method=karhunen-loeve"),
        ("matrices/K?H=0.3&L=8&terms=4&method=karhunen-loeve&cols=4", "within 0:4"),
        ("errors?H=0.3&L=8&terms=9&method=karhunen-loeve", "L=64 resolves them"),
        ("order?H=0.9&tolerance=1e-4&terms=3&method=karhunen-loeve", "Use terms="),
        ("paths?H=0.3&method=grid&terms=4", "it is for method=karhunen-loeve"),
        ("paths?H=0.3&method=karhunen-loeve&output=driver", "Use method=explicit"),
        ("paths?H=0.3&method=karhunen-loeve&terms=1&process=bridge", "Use terms=2"),
        ("paths?H=0.25&dimensions=2&output=signature", "has no limit"),
        ("paths?H=0.4&output=signature&method=grid", "Use method=explicit"),
        ("paths?H=0.4&output=signature&process=ou", "Use process=fbm"),
        ("paths?H=0.4&output=signature&L=2049", "limit of 2048"),
        ("paths?H=0.4&output=signature&dimensions=2&paths=200000", "paths at a time"),
        ("paths?H=0.9&output=signature&depth=4&T=1e80", "overflow"),
        ("paths?H=0.4&depth=3", "it is for output=signature"),
        ("matrices/P?beta=-0.98&L=4", "above -0.98"),
    ],
)
def test_a_refusal_names_its_remedy(sqlite_server, url, remedy):
    response = sqlite_server.get(f"/v1/{url}")
    assert response.status_code == 422
    assert remedy in response.json()["detail"]
