"""No kernel is called with an array of the wrong type, shape or layout."""

import numpy as np
import pytest

from fbmserve.native import kernels
from fbmserve.native.kernels import Operation


def ones(*shape):
    return np.ones(shape)


def semiseparable(*arrays):
    kernels.SemiseparableFactor(Operation.COLOUR, modes=8, band=8, series=4).apply(*arrays)


# For each kernel: a call, arrays that it accepts, and the places of those that it writes to.
CALLS = {
    "normals": (lambda out: kernels.normals(1, 0, 0, out), [ones(2, 3)], [0]),
    "running_sums": (
        lambda steps, out: kernels.running_sums(steps, 1.0, out),
        [ones(2, 3), ones(2, 3)],
        [1],
    ),
    "blocked": (
        kernels.apply_blocked_factor,
        [ones(2, 32, 24), ones(2, 32, 8), ones(2, 30), ones(2, 30)],
        [3],
    ),
    "schur": (
        lambda rows: kernels.SchurFactor(9.0, ones(2), ones(2), 2).apply(1.0, rows),
        [ones(2, 3)],
        [0],
    ),
    "whitening": (
        lambda near, rows: kernels.whiten_stationary(near, ones(2, 3) / 9, ones(3) / 2, rows),
        [ones(2, 2), ones(2, 4, 5)],
        [1],
    ),
    "semiseparable": (
        semiseparable,
        [ones(5, 16), ones(5, 8), ones(5, 8), ones(5), ones(4, 5)],
        [3, 4],
    ),
    "sweep": (
        lambda top, left, weights, high, low: kernels.sweep_recurrence(
            top, left, weights, 0, high, low
        ),
        [ones(4, 2), ones(4, 2), ones(7, 2), ones(3, 4), ones(3, 4)],
        [0, 3, 4],
    ),
    "certify": (
        lambda *arrays: kernels.certify(*arrays, 0.0),
        [ones(3, 4), ones(3, 4), ones(3, 2), ones(2, 4)],
        [0, 1],
    ),
    "add_squares": (
        lambda high, low, shells: kernels.add_squares(high, low, 0, shells),
        [ones(3, 4), ones(3, 4), ones(2, 4)],
        [2],
    ),
    "multiscale_values": (
        lambda *arrays: kernels.multiscale_values(1, 0, 1, *arrays),
        [ones(2), ones(72), ones(1, 179, 3)],
        [],
    ),
    "multiscale_variances": (
        kernels.multiscale_variances,
        [ones(2), ones(2), ones(72), ones(179, 3)],
        [],
    ),
}
# These arrays alone give the kernel a size, so they may have any length.
ANY_LENGTH = {("normals", 0), ("multiscale_values", 0), ("multiscale_values", 2)}


def misaligned(array):
    return np.frombuffer(bytearray(array.nbytes + 1), offset=1).reshape(array.shape)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("name", CALLS)
def test_each_array_of_each_kernel_is_checked(name):
    call, arrays, written = CALLS[name]
    call(*(array.copy() for array in arrays))

    for place, array in enumerate(arrays):
        faulty = [
            array.astype(np.float32),
            array.astype(">f8"),
            array.repeat(2, axis=-1)[..., ::2],
            misaligned(array),
        ]
        if (name, place) not in ANY_LENGTH:
            faulty.append(array[1:])
        if place in written:
            faulty.append(read_only(array))
        for wrong in faulty:
            with pytest.raises((TypeError, ValueError), match="A kernel"):
                call(*arrays[:place], wrong, *arrays[place + 1 :])


@pytest.mark.parametrize(
    "call",
    [
        lambda: kernels.normals(1, 0, 3, ones(1, 1)),
        lambda: kernels.normals(-1, 0, 0, ones(1, 1)),
        lambda: kernels.SemiseparableFactor(Operation.COLOUR, modes=8, band=-1, series=1),
        lambda: kernels.running_sums(np.broadcast_to(ones(3), (2, 3)), 1.0, ones(2, 3)),
        lambda: kernels.apply_blocked_factor(
            ones(1, 25, 24), ones(1, 25, 1), ones(1, 9), ones(1, 9)
        ),
        lambda: kernels.apply_blocked_factor(
            ones(1, 96, 24), ones(1, 96, 72), ones(1, 9), ones(1, 9)
        ),
        lambda: kernels.apply_blocked_factor(
            ones(1, 24, 24), ones(1, 24, 0), ones(1, 25), ones(1, 25)
        ),
        lambda: kernels.sweep_recurrence(
            ones(1, 41), ones(2, 41), ones(2, 41), 0, ones(1, 1), ones(1, 1)
        ),
        lambda: kernels.sweep_recurrence(
            ones(1, 2), ones(2, 2), ones(2, 2), 0, ones(0, 1), ones(0, 1)
        ),
        lambda: kernels.AffineMap(ones(2, 3), ones(3)),
        lambda: kernels.AffineMap(ones(2, 3), ones(2))(ones(1, 2)),
        lambda: kernels.add_squares(ones(2, 2), ones(2, 2), 1, ones(2, 2)),
        lambda: kernels.multiscale_values(1, 0, 1, ones(513), ones(72), ones(1, 179, 3)),
    ],
)
def test_sizes_beyond_a_kernels_limits_are_refused(call):
    with pytest.raises(ValueError, match="A kernel needs"):
        call()
