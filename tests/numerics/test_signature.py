"""Iterated integrals of polynomial paths."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Legendre

from fbmserve.messages import Message
from fbmserve.numerics.normals import normals
from fbmserve.numerics.sampling.polynomial import signature
from tests.numerics.laws import model, plan, stored
from tests.references import legendre_values


def signed(H, L, depth=2, with_time=False, method="explicit", T=1, **options):
    return replace(
        model(H, [0, T], method, L, T, output="signature", **options),
        output_options={"depth": depth, "with_time": with_time},
    )


def by_word(row, letters, depth):
    words = [
        word
        for level in range(1, depth + 1)
        for word in itertools.product(range(letters), repeat=level)
    ]
    return dict(zip(words, row, strict=True))


def one_path(models, **options):
    """Its signature by word, and the coefficients of its coordinates."""
    first = models[0]
    V = normals(1, 0, 1, len(models) * first.order)
    row = plan(*models, **options).sampler.transform(V)[0]
    plain = [replace(each, output="coefficients") for each in models]
    coefficients = plan(*plain, **options).sampler.transform(V).reshape(len(models), -1)
    return by_word(
        row, len(models) + first.output_options["with_time"], first.output_options["depth"]
    ), coefficients


@pytest.mark.parametrize("L", [2, 3, 7, 20])
@pytest.mark.parametrize("depth", [1, 2, 3, 4])
def test_it_is_the_integrals_of_the_polynomial(L, depth):
    models = [signed(H, L, depth, True, T=2, x0=3.0, drift=-0.5, sigma=1.5) for H in ("0.3", "0.8")]
    served, coefficients = one_path(models)
    X = [Legendre([1, 1], [0, 2])] + [
        Legendre(x * np.sqrt(np.arange(L) + 0.5), [0, 2]) for x in coefficients
    ]
    for word, value in served.items():
        integral = Legendre([1], [0, 2])
        for letter in word:
            integral = (integral * X[letter].deriv()).integ(lbnd=0)
        assert value == pytest.approx(integral(2), abs=1e-11)


def shuffles(u, v):
    if not u or not v:
        return [u + v]
    return [(u[0], *w) for w in shuffles(u[1:], v)] + [(v[0], *w) for w in shuffles(u, v[1:])]


def test_the_shuffle_identities_hold_for_a_rough_path_of_high_order():
    S, _ = one_path([signed("0.3", 1024, 4, True)] * 2, correlation=np.array([[1, 0.4], [0.4, 1]]))
    for u, v in itertools.product(S, repeat=2):
        if len(u + v) <= 4:
            assert S[u] * S[v] == pytest.approx(sum(S[w] for w in shuffles(u, v)), abs=1e-11)


def test_sums_over_a_finely_sampled_path_tend_to_it():
    S, coefficients = one_path([signed("0.4", 64, 4)] * 2)
    X = legendre_values(coefficients, (1 - np.cos(np.linspace(0, np.pi, 40_001))) / 2)
    for word, value in S.items():
        running = np.ones(X.shape[1])
        for letter in word:
            running = np.r_[0, np.cumsum((running[1:] + running[:-1]) / 2 * np.diff(X[letter]))]
        assert value == pytest.approx(running[-1], abs=1e-6)


def area_form(first, second):
    """The Lévy area is V' A W, for the normals V and W of the two coordinates."""
    L, transform = first.order, plan(first, second).sampler.transform
    rows = transform(np.hstack([np.repeat(np.eye(L), L, axis=0), np.tile(np.eye(L), (L, 1))]))
    return ((rows[:, 3] - rows[:, 4]) / 2).reshape(L, L)


@pytest.mark.parametrize("H", [0.3, 0.5, 0.8])
def test_the_reported_ratio_is_the_areas_variance_over_its_closed_form(H):
    one = signed(str(H), 48)
    true = H / 2 * (math.gamma(2 * H) ** 2 / math.gamma(4 * H) + 1 / (4 * H - 1)) - 1 / 4
    assert plan(one, one).fidelity.area_variance_ratio == pytest.approx(
        (area_form(one, one) ** 2).sum() / true
    )


@pytest.mark.parametrize("hursts", [("0.5", "0.5"), ("0.7", "0.7"), ("0.35", "0.9")])
def test_the_areas_variance_tends_to_its_closed_form(hursts):
    def ratio(L):
        matrices = [stored(signed(H, L, method="projection").matrix)[0] for H in hursts]
        return signature.area_variance_ratio([float(H) for H in hursts], matrices)

    # It nears its limit like a power of L, which Aitken's formula takes out.
    a, b, c = ratio(128), ratio(256), ratio(512)
    assert c - (c - b) ** 2 / (c - 2 * b + a) == pytest.approx(1, abs=5e-4)


def test_the_area_of_brownian_motion_has_levys_law():
    """E exp(i u V' A W) is det(I + u² A A')^(-1/2), and Lévy's is 1 / cosh(u/2)."""
    singular = np.linalg.svd(area_form(*[signed("0.5", 128)] * 2), compute_uv=False)
    for u in (0.5, 2, 5):
        assert np.prod(1 + (u * singular) ** 2) ** -0.5 == pytest.approx(
            1 / np.cosh(u / 2), abs=2e-3
        )


@pytest.mark.parametrize("H", ["0.3", "0.37", "0.42", "0.5", "0.7", "0.82", "0.95"])
@pytest.mark.parametrize("L", [2, 4, 16, 128])
def test_each_remedy_ends_the_warning(H, L):
    fidelity = plan(*[signed(H, L)] * 2, max_order=512).fidelity
    warning = Message(*fidelity.warnings)
    assert ("The area" in str(warning)) == (abs(fidelity.area_variance_ratio - 1) > 0.05)
    for change in warning.remedies[:-1]:  # the last is method=exact, which has no signature
        changed = signed(H, change.get("L", L), method=change.get("method", "explicit"))
        assert plan(changed, changed).fidelity.warnings == ()
