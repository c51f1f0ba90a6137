"""Every entry is the correctly rounded value of the paper's formula."""

import math
from decimal import Context, Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from fbmserve.numerics import CheckFailed
from fbmserve.numerics.matrices import compiled, integer, rounding
from fbmserve.numerics.matrices.build import build, in_memory
from fbmserve.numerics.matrices.checks import check_errors
from fbmserve.numerics.matrices.families import FAMILIES
from fbmserve.numerics.matrices.operator import Operator
from fbmserve.numerics.matrices.spec import Decimals, Spec
from tests.references import ENTRIES, expanded_theorem, integration_matrix, legendre_values

HARD_HURSTS = ["0.50000000001", "0.49999999999", "0.0001", "0.999", "0.30000000000000004", "1e-50"]
hursts = st.fractions(0, 1, max_denominator=10**18).filter(
    lambda H: H not in (0, Fraction(1, 2), 1)
)
exponents = st.one_of(
    st.integers(0, 16).map(Fraction), st.fractions(Fraction(-499, 1000), 16, max_denominator=10**6)
)
operators = st.one_of(
    st.builds(
        Operator, st.sampled_from([FAMILIES["K"], FAMILIES["S"]]), hursts | st.just(Fraction(1, 2))
    ),
    st.builds(Operator, st.sampled_from([FAMILIES["A"], FAMILIES["P"]]), exponents),
)


def matrix(name, parameter, order):
    return in_memory(Spec(name, Fraction(parameter), order))[0]


def decimals(name, parameter, digits, rows, columns, T=1):
    window = Decimals(digits, Fraction(T), rows, columns)
    return in_memory(
        Spec(name, Fraction(parameter), max(rows.stop, columns.stop), decimals=window)
    )[0]


def compiled_fill(operator, order, bits):
    return np.vstack([high.copy() for high, _ in compiled.bands(operator, order, order, bits)])


def phi(n, t):
    return math.sqrt(2 * n + 1) * special.eval_sh_legendre(n, t)


@pytest.mark.parametrize(("H", "i", "j", "expected"), ENTRIES)
def test_k_has_the_reference_entries(H, i, j, expected):
    assert matrix("K", H, max(i, j) + 1)[i, j] == expected


@pytest.mark.parametrize("H", HARD_HURSTS)
def test_k_is_correctly_rounded_at_hard_values_of_h(H):
    K = matrix("K", H, 300)
    for i, j in [(0, 0), (299, 0), (0, 299), (299, 299), (257, 40), (101, 102)]:
        assert K[i, j] == float(expanded_theorem(H, i, j))


@given(hursts, st.integers(1, 60), st.data())
def test_k_is_theorem_1_at_any_h_and_order(H, order, data):
    i, j = (data.draw(st.integers(0, order - 1)) for _ in range(2))
    assert matrix("K", H, order)[i, j] == float(expanded_theorem(H, i, j))


@given(operators, st.integers(1, 40))
def test_the_two_kernels_agree_bit_for_bit(operator, order):
    reference = np.array(list(integer.certified_rows(operator, range(order), range(order))))
    assert (
        compiled_fill(operator, order, operator.precision(order)).tobytes() == reference.tobytes()
    )


@pytest.mark.parametrize(
    ("name", "x"), [("K", "0.37"), ("A", "15.5"), ("P", "-0.4999"), ("P", "-0.9799"), ("S", "0.5")]
)
def test_the_two_kernels_agree_across_bands(name, x):
    rows = integer.certified_rows(Operator(FAMILIES[name], Fraction(x)), range(300), range(300))
    assert matrix(name, x, 300).tobytes() == np.array(list(rows)).tobytes()


def test_too_little_precision_leaves_entries_undecided_not_wrong(monkeypatch):
    operator, settled, settle = Operator(FAMILIES["K"], Fraction("0.9")), [], integer.settle
    expected = matrix("K", "0.9", 24)
    monkeypatch.setattr(integer, "settle", lambda *args: settled.append(args) or settle(*args))
    for bits in (20, 44, 68, 92):
        assert compiled_fill(operator, 24, bits).tobytes() == expected.tobytes()
    assert 24 * 24 < len(settled) < 4 * 24 * 24


@given(operators, st.integers(2, 40))
def test_the_recurrence_stays_within_its_error_bound(operator, order):
    coarse, fine = (
        list(integer.recurrence(operator, range(order), range(order), bits)) for bits in (60, 360)
    )
    worst = max(
        abs((a << 300) - b)
        for x, y in zip(coarse, fine, strict=True)
        for a, b in zip(x, y, strict=True)
    )
    assert worst <= operator.amplification(order) << 300


@given(operators, st.integers(0, 50), st.integers(0, 50))
def test_every_family_matches_its_explicit_sum_and_its_zeros(operator, i, j):
    value = in_memory(Spec(operator.family.name, operator.parameter, max(i, j) + 1))[0][i, j]
    assert value == float(operator.formula(i, j, 1300))
    assert (value == 0) == bool(operator.zeros(i, j))


def test_k_at_one_half_is_integration():
    K = matrix("K", "1/2", 300)
    assert K.tobytes() == matrix("P", 1, 300).tobytes()
    np.testing.assert_allclose(K, integration_matrix(300), rtol=4e-16, atol=0)


def test_whole_exponents_give_powers_of_known_matrices():
    assert np.array_equal(matrix("P", 0, 20), np.eye(20))
    assert np.array_equal(matrix("A", 0, 20), np.eye(20))
    cube = np.linalg.matrix_power(integration_matrix(30), 3)[:20, :20]
    np.testing.assert_allclose(matrix("P", 3, 20), cube, atol=1e-17, rtol=1e-14)


@pytest.mark.parametrize(("H", "i", "j"), [(0.7, 2, 1), (0.3, 1, 3)])
def test_k_matches_quadrature_of_the_kernel(H, i, j):
    a_H = math.sqrt(2 * H * math.gamma(H + 0.5) * math.gamma(1.5 - H) / math.gamma(2 - 2 * H))

    def kernel(t, s):  # as the paper prints it, over the Gamma(H + 1/2) that it leaves out
        series = special.hyp2f1(0.5 - H, H - 0.5, H + 0.5, 1 - t / s)
        return a_H * (t - s) ** (H - 0.5) * series / math.gamma(H + 0.5)

    value, _ = integrate.dblquad(
        lambda s, t: phi(i, t) * phi(j, s) * kernel(t, s), 0, 1, 0, lambda t: t
    )
    assert matrix("K", str(H), 4)[i, j] == pytest.approx(value, abs=1e-7)


def test_a_p_f_and_s_match_quadrature():
    def triangle(function):
        return integrate.dblquad(function, 0, 1, 0, lambda t: t)[0]

    assert matrix("A", "0.3", 4)[3, 2] == pytest.approx(
        integrate.quad(lambda t: t**0.3 * phi(3, t) * phi(2, t), 0, 1)[0]
    )
    assert matrix("F", "-0.3", 4)[3, 0] == pytest.approx(
        integrate.quad(lambda t: t**-0.3 * phi(3, t), 0, 1)[0]
    )
    P = triangle(lambda s, t: phi(1, t) * phi(2, s) * (t - s) ** 0.5) / math.gamma(1.5)
    assert matrix("P", "1.5", 4)[1, 2] == pytest.approx(P)
    for i, j in [(0, 0), (0, 3), (2, 0), (3, 1)]:
        S = triangle(
            lambda s, t, i=i, j=j: (
                (phi(i, t) * phi(j, s) + phi(i, s) * phi(j, t)) * (t**1.4 + s**1.4 - (t - s) ** 1.4)
            )
        )
        assert matrix("S", "0.7", 4)[i, j] == pytest.approx(S / 2)


def test_f_holds_the_coefficients_of_the_power():
    times = np.linspace(0, 1, 7)
    np.testing.assert_allclose(
        legendre_values(matrix("F", 3, 9)[:, 0], times)[0], times**3, atol=1e-15
    )


@pytest.mark.parametrize("digits", [1, 17, 60, 1000])
def test_decimal_strings_are_correctly_rounded_at_any_horizon(digits):
    strings = decimals("K", "0.7", digits, range(2, 4), range(5, 7), T="2.5")
    with mpmath.workdps(digits + 40):
        exact = expanded_theorem("0.7", 3, 6, digits) * mpmath.mpf("2.5") ** mpmath.mpf("1.2")
        expected = Context(prec=digits).create_decimal(mpmath.nstr(exact, digits + 30))
    assert Decimal(strings[1, 1].decode()).as_tuple() == expected.as_tuple()


def test_a_far_window_matches_the_full_matrix_at_a_fraction_of_its_work():
    rows, columns = range(700, 703), range(650, 652)
    assert integer.steps(rows, columns) < 700 * 650 / 4
    strings = decimals("S", "0.3", 40, rows, columns)
    assert np.array_equal(strings.astype(float), matrix("S", "0.3", 703)[700:, 650:652])


def test_exact_ties_round_to_even():
    one = range(1)
    assert [decimals("A", alpha, 1, one, one)[0, 0] for alpha in (3, "13/7")] == [
        b"2e-01",
        b"4e-01",
    ]
    for odd, expected in [(1, 0.5), (3, 0.5 + 2**-52)]:
        assert matrix("A", Fraction(2**54, 2**53 + odd) - 1, 1)[0, 0] == expected


@given(st.fractions().filter(bool), st.integers(-400, 400), st.integers(1, 30))
def test_decimal_rounding_agrees_with_the_decimal_module(x, exponent, digits):
    x *= Fraction(10) ** exponent
    expected = Context(prec=digits, rounding="ROUND_HALF_UP").divide(x.numerator, x.denominator)
    assert Decimal(rounding.decimal(digits).nearest(*x.as_integer_ratio()).decode()) == expected


def test_an_entry_that_is_one_bit_off_fails_the_check(monkeypatch):
    bands = compiled.bands

    def damaged(*args):
        for high, low in bands(*args):
            high[-1, -1] = np.nextafter(high[-1, -1], 1)
            yield high, low

    monkeypatch.setattr(compiled, "bands", damaged)
    with pytest.raises(CheckFailed, match=r"entry \[15, 15\]"):
        build(Spec("K", Fraction("0.7"), 16), lambda *band: None)


def test_too_large_a_sum_of_squares_fails_the_check():
    with pytest.raises(CheckFailed, match="from order 2"):
        check_errors(Spec("K", Fraction(1, 2), 2), np.array([0.25, 0.01]))


@pytest.mark.parametrize(
    "spec",
    [
        Spec("A", Fraction(-1, 3), 256),
        Spec("K", Fraction(7, 10), 9, "product"),
        Spec("S", Fraction(1, 7), 9, decimals=Decimals(30, Fraction(5, 2), range(2, 9), range(1))),
    ],
)
def test_a_key_gives_its_spec_back(spec):
    assert Spec.from_key(spec.key, spec.order) == spec
