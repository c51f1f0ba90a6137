"""The kernels for Cholesky factors agree with dense linear algebra, and treat each row alone."""

import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.signal import lfilter

from fbmserve.native import kernels
from fbmserve.native.kernels import BLOCK_STEPS, Operation
from fbmserve.numerics.gaussian import stationary
from tests.kernels.sizes import EDGE_SIZES

STEP_COUNTS = [*EDGE_SIZES, 23, 24, 25, 47, 48, 49, 100]
PATH_COUNTS = [0, 1, 2, 3, 4, 5, 9]


def random_normals(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11, strict=True)


@pytest.mark.parametrize("decay", [1.0, 0.93])
@pytest.mark.parametrize("rows", PATH_COUNTS)
def test_running_sums_have_the_bits_of_numpy_and_scipy(decay, rows):
    for columns in [*EDGE_SIZES, 300]:
        steps = random_normals(rows, columns)
        expected = (
            steps.cumsum(axis=1)
            if decay == 1 or steps.size == 0
            else lfilter([1.0], [1.0, -decay], steps)
        )

        framed = np.full((rows, columns + 2), 7.0)
        kernels.running_sums(steps, decay, framed[:, 1:-1])
        assert np.array_equal(framed, np.pad(expected, ((0, 0), (1, 1)), constant_values=7))

        kernels.running_sums(steps, decay, steps)
        assert np.array_equal(steps, expected)


@pytest.mark.parametrize("inputs", [0, 1, 2, 9, 100])
def test_an_affine_map_is_the_dense_product_and_treats_each_row_alone(inputs):
    for outputs in [*STEP_COUNTS, 6, 11, 12, 13]:
        weights = random_normals(outputs, inputs)
        offsets = random_normals(outputs)
        affine = kernels.AffineMap(weights, offsets)
        rows = random_normals(9, inputs)
        whole = affine(rows)
        assert_close(whole, rows @ weights.T + offsets)
        for count in PATH_COUNTS:
            assert np.array_equal(affine(rows[9 - count :]), whole[9 - count :])


def random_trapezoids(blocks, height, width):
    return np.triu(random_normals(blocks, height, width), width - height) / height


def blocked_product(to_values, to_state, normals):
    """The reference: one product of dense matrices for each block."""
    paths, steps = normals.shape
    normals = np.pad(normals, ((0, 0), (0, len(to_values) * BLOCK_STEPS - steps)))
    values = np.empty_like(normals)
    state = np.zeros((paths, to_state.shape[2]))
    for number in range(len(to_values)):
        block = slice(number * BLOCK_STEPS, (number + 1) * BLOCK_STEPS)
        inputs = np.hstack([state, normals[:, block]])
        values[:, block] = inputs @ to_values[number]
        state = inputs @ to_state[number]
    return values[:, :steps]


@pytest.mark.parametrize("least_rank", [0, 1, 3, 5, 9, 13, 17, 25, kernels.MAX_RANK])
def test_the_blocked_product_is_the_dense_one(least_rank):
    rank = kernels.padded(least_rank)
    for steps in STEP_COUNTS:
        blocks = -(-steps // BLOCK_STEPS)
        to_values = random_trapezoids(blocks, rank + BLOCK_STEPS, BLOCK_STEPS)
        to_state = random_trapezoids(blocks, rank + BLOCK_STEPS, rank)
        for paths in PATH_COUNTS:
            normals = random_normals(paths, steps)
            out = np.empty((paths, steps))
            kernels.apply_blocked_factor(to_values, to_state, normals, out)
            assert_close(out, blocked_product(to_values, to_state, normals))

            kernels.apply_blocked_factor(to_values, to_state, normals, normals)
            assert np.array_equal(normals, out)


def stationary_covariance(modes):
    weights = np.random.default_rng(modes).uniform(0.1, 1, modes)
    return stationary.StationaryCovariance(
        1 + 2 * weights.sum(), weights, np.geomspace(0.01, 2, modes)
    )


def dense_stationary_factor(covariance, steps):
    at_lags = np.exp(-np.outer(np.arange(steps), covariance.rates)) @ covariance.weights
    return cholesky(toeplitz(np.r_[covariance.variance, at_lags]), lower=True)[:steps, :steps]


@pytest.mark.parametrize("modes", EDGE_SIZES)
def test_schurs_algorithm_gives_the_cholesky_factor(modes):
    covariance = stationary_covariance(modes)
    for steps in STEP_COUNTS:
        factor = dense_stationary_factor(covariance, steps)
        for paths in PATH_COUNTS:
            rows = random_normals(paths, steps)
            expected = 3 * rows @ factor.T
            covariance.factor(paths).apply(3.0, rows)
            assert_close(rows, expected)

        variances, gains = covariance.factor().columns(steps)
        assert_close(np.sqrt(variances), np.diagonal(factor))
        assert_close((gains.sum(axis=1) / np.sqrt(variances))[:-1], np.diagonal(factor, -1))


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("steps", STEP_COUNTS[1:])
def test_the_blocks_make_up_the_cholesky_factor(steps, summed):
    covariance = stationary_covariance(9)
    expected = 3 * dense_stationary_factor(covariance, steps).T
    if summed:
        expected = np.pad(expected.cumsum(axis=1), ((0, 0), (1, 0)))
    found = stationary.BlockedFactor(covariance, 3.0, steps, summed)(np.eye(steps))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8, strict=True)


def test_a_stationary_path_has_the_same_bits_in_any_batch_and_in_any_chunks():
    covariance = stationary_covariance(35)
    normals = random_normals(9, 100)
    blocked = stationary.BlockedFactor(covariance, 1.0, 100, summed=True)
    [streamed] = stationary.stream(covariance, 1.0, [normals.copy()])
    for paths in (slice(0, 1), slice(3, 5), slice(2, 9)):
        assert np.array_equal(blocked(normals[paths]), blocked(normals)[paths])
        chunks = [chunk.copy() for chunk in np.split(normals[paths], [1, 1, 38], axis=1)]
        assert np.array_equal(
            np.hstack(list(stationary.stream(covariance, 1.0, chunks))), streamed[paths]
        )


class Semiseparable:
    """Random tables for the kernel, and the dense covariance that they stand for."""

    def __init__(self, steps, modes, band):
        random = np.random.default_rng([steps, modes, band])
        self.size = modes + band
        self.loadings = random.uniform(-1, 1, (steps, self.size)) / (4 * self.size or 1)
        self.decays = random.uniform(0, 0.5, (steps, modes))
        self.feeds = random.uniform(-1, 1, (steps, modes))
        self.variances = random.uniform(2, 3, steps)

        # Column j of `traces` is what step j has left in the state.
        self.covariance = np.diag(self.variances)
        traces = np.zeros((self.size, steps))
        for k in range(steps):
            self.covariance[k, :k] = self.covariance[:k, k] = self.loadings[k] @ traces[:, :k]
            latest_steps = np.vstack([np.eye(steps)[k], traces[modes:]])
            traces[:modes] = self.decays[k, :, None] * traces[:modes] + np.outer(
                self.feeds[k], latest_steps[-1]
            )
            traces[modes:] = latest_steps[:-1]

    def apply(self, operation, rows, cuts=()):
        """Return the rows and the diagonal after the operation, in calls that end at these steps."""
        rows, diagonal = rows.copy(), self.variances.copy()
        steps, modes = self.decays.shape
        factor = kernels.SemiseparableFactor(operation, modes, self.size - modes, len(rows))
        padding = factor.padded_modes - modes
        decays, feeds = (
            np.pad(table, ((0, 0), (0, padding))) for table in (self.decays, self.feeds)
        )
        loadings = np.zeros((steps, factor.size))
        loadings[:, :modes] = self.loadings[:, :modes]
        loadings[:, modes + padding : self.size + padding] = self.loadings[:, modes:]
        for chunk in map(slice, [0, *cuts], [*cuts, None]):
            factor.apply(
                loadings[chunk], decays[chunk], feeds[chunk], diagonal[chunk], rows[:, chunk]
            )
        return rows, diagonal


@pytest.mark.parametrize("band", [0, 1, 3, 9])
@pytest.mark.parametrize("modes", EDGE_SIZES)
def test_the_semiseparable_operations_are_the_dense_ones(modes, band):
    for steps, series in [(1, 1), (2, 0), (2, 3), (20, 1), (20, 5)]:
        tables = Semiseparable(steps, modes, band)
        factor = cholesky(tables.covariance, lower=True)
        rows = random_normals(series, steps)

        coloured, diagonal = tables.apply(Operation.COLOUR, rows)
        assert_close(coloured, rows @ factor.T)
        assert_close(diagonal, np.diagonal(factor))
        assert_close(
            tables.apply(Operation.WHITEN, rows)[0], solve_triangular(factor, rows.T, lower=True).T
        )
        lower_half = np.tril(tables.covariance) - np.diag(tables.variances) / 2
        assert_close(tables.apply(Operation.LOWER_HALF, rows)[0], rows @ lower_half.T)


@pytest.mark.parametrize("operation", Operation)
@pytest.mark.parametrize("band", [0, 2])
def test_a_semiseparable_row_has_the_same_bits_in_any_batch_and_in_any_chunks(operation, band):
    tables = Semiseparable(30, 37, band)
    rows = random_normals(9, 30)
    whole, _ = tables.apply(operation, rows)
    for series in (slice(0, 1), slice(3, 5), slice(2, 9)):
        assert np.array_equal(
            tables.apply(operation, rows[series], cuts=(0, 1, 17))[0], whole[series]
        )


@pytest.mark.parametrize("series", [1, 2, 8, 9, 17])
@pytest.mark.parametrize("modes", [1, 7, 16, 33])
def test_whitening_solves_with_the_cholesky_factor_of_each_covariance(series, modes):
    decays = np.linspace(0.1, 0.95, modes)
    heights = random_normals(3, modes) / (10 * modes)
    # The last variance is so large that the determinant is far beyond the range of float64.
    near = np.array([[3.0, 0.8], [2.0, -0.6], [1e12, 0.1]])
    for steps in (1, 2, 3, 50):
        rows = random_normals(3, series, steps)
        whitened = rows.copy()
        log_determinants = kernels.whiten_stationary(near, heights, decays, whitened)

        for number in range(3):
            far = decays ** np.arange(steps)[:, None] @ heights[number]
            covariance = toeplitz(np.r_[near[number], far][:steps])
            factor = cholesky(covariance, lower=True)
            assert_close(whitened[number], solve_triangular(factor, rows[number].T, lower=True).T)
            assert_close(log_determinants[number], np.linalg.slogdet(covariance)[1])
