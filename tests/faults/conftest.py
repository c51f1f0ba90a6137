from fractions import Fraction

import pytest

from fbmserve.numerics.matrices.build import in_memory
from fbmserve.numerics.matrices.spec import Spec
from tests.harness import LONG
from tests.references import ENTRIES


@pytest.fixture(scope="session")
def right_bits():
    """Asserts that a server gives K at H = 0.7 exactly, by default at an order that takes a few seconds."""
    expected, _ = in_memory(Spec("K", Fraction(7, 10), LONG))
    assert all(expected[i, j] == value for H, i, j, value in ENTRIES if H == "7/10")

    def check(server, order=LONG):
        assert (
            server.array("/v1/matrices/K", H=0.7, L=order).tobytes()
            == expected[:order, :order].tobytes()
        )

    return check
