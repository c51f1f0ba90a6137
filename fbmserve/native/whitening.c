/* Whiten evenly spaced series under several stationary covariances, for the likelihood.
 *
 * This is Schur's algorithm, which schur.c explains: read that first. Two things differ here.
 *
 * - The factor is solved with, and not multiplied by. Each value is replaced by its innovation
 *   (the part that the earlier values cannot predict), divided by its standard deviation.
 * - The covariance at lag 1 is given directly, and the modes begin at lag 2. Measurement noise and
 *   averaging over an exposure need that. So each of the algorithm's sequences (the gains, the
 *   residuals, and the predictions for a series) is one number for the next value, and one number
 *   for each mode that describes all later values.
 */
#include "kernel.h"

/* This many series share one pass through the factor. More would evict each other from the cache.
 * kernels.py has this number too. */
enum { SERIES_PER_PASS = 8 };

/* Below this reflection coefficient the factor has settled, and going on would lead to subnormal
 * numbers, which are slow. */
static const double NEGLIGIBLE_REFLECTION = 1e-100;

/* The determinant is a product of variances. Its logarithm is taken before it can leave this
 * range, which costs far less than a logarithm for each step. */
static const double LARGEST_PRODUCT = 1e100;

typedef struct {
    int64_t modes; /* a multiple of 2 * LANES. Unused modes are zero */
    const double *decays;
    double *gains;
    double *residuals;
    double next_gain;
    double next_residual;
    double variance;
} column;

/* Move on to the factor's next column. It stays as it is once it has settled, and where rounding in
 * a nearly singular covariance has led to a reflection coefficient of 1 or more. */
INLINE void rotate(column *factor)
{
    double reflection = factor->next_residual / factor->variance;
    if (!(NEGLIGIBLE_REFLECTION < fabs(reflection) && fabs(reflection) < 1)) {
        return;
    }
    factor->variance -= reflection * factor->next_residual;

    vector minus_reflection = broadcast(-reflection);
    vector sums[2] = {{0}};
    for (int64_t pair = 0; pair < factor->modes; pair += 2 * LANES) {
        UNROLL
        for (int half = 0; half < 2; half++) {
            int64_t m = pair + half * LANES;
            vector gain = load(factor->gains + m);
            vector residual = load(factor->residuals + m);
            sums[half] += residual;
            vector shifted = load(factor->decays + m) * residual;
            store(factor->gains + m, multiply_add(minus_reflection, shifted, gain));
            store(factor->residuals + m, multiply_add(minus_reflection, gain, shifted));
        }
    }
    double shifted = sum_of_lanes(sums[0] + sums[1]);
    factor->next_residual = shifted - reflection * factor->next_gain;
    factor->next_gain -= reflection * shifted;
}

/* Update the state of one series with `push`, which is an innovation over its variance. Return the
 * prediction of the next value. */
INLINE double predict(const column *factor, double push, double *state)
{
    vector sums[2] = {{0}};
    for (int64_t pair = 0; pair < factor->modes; pair += 2 * LANES) {
        UNROLL
        for (int half = 0; half < 2; half++) {
            int64_t m = pair + half * LANES;
            vector old = load(state + m);
            sums[half] += old;
            vector pushed = load(factor->gains + m) * push;
            store(state + m, multiply_add(load(factor->decays + m), old, pushed));
        }
    }
    return sum_of_lanes(sums[0] + sums[1]) + factor->next_gain * push;
}

/* Whiten up to SERIES_PER_PASS rows in place. Return the logarithm of the determinant. */
INLINE double whiten_rows(column factor, int64_t series, int64_t steps, double *states,
                          double *rows)
{
    double predictions[SERIES_PER_PASS] = {0};
    double log_determinant = 0;
    double product = 1;
    for (int64_t k = 0; k < steps; k++) {
        double precision = 1 / factor.variance;
        double inverse_deviation = sqrt(precision);
        for (int64_t row = 0; row < series; row++) {
            double innovation = rows[row * steps + k] - predictions[row];
            rows[row * steps + k] = innovation * inverse_deviation;
            predictions[row] =
                predict(&factor, innovation * precision, states + row * factor.modes);
        }

        product *= factor.variance;
        if (product > LARGEST_PRODUCT || product < 1 / LARGEST_PRODUCT) {
            log_determinant += log(product);
            product = 1;
        }
        rotate(&factor);
    }
    return log_determinant + log(product);
}

/* Under each covariance, whiten that covariance's own rows in place.
 *
 * near               covariances x 2: at the lags 0 and 1
 * heights            covariances x modes: at the lag j >= 2, the covariance is the sum of
 *                    height * decay^(j - 2)
 * decays             modes
 * rows               covariances x series x steps
 * log_determinants   covariances, which are written
 * scratch            (2 + SERIES_PER_PASS) x modes
 */
EXPORT void KERNEL(whiten_stationary)(int64_t covariances, int64_t series, int64_t steps,
                                      int64_t modes, const double *near, const double *heights,
                                      const double *decays, double *rows, double *log_determinants,
                                      double *scratch)
{
    size_t mode_bytes = (size_t)modes * sizeof(double);
    double *states = scratch + 2 * modes;
    for (int64_t c = 0; c < covariances; c++) {
        for (int64_t first = 0; first < series; first += SERIES_PER_PASS) {
            column factor = {
                .modes = modes,
                .decays = decays,
                .gains = scratch,
                .residuals = scratch + modes,
                .next_gain = near[2 * c + 1],
                .next_residual = near[2 * c + 1],
                .variance = near[2 * c],
            };
            memcpy(factor.gains, heights + c * modes, mode_bytes);
            memcpy(factor.residuals, heights + c * modes, mode_bytes);
            memset(states, 0, SERIES_PER_PASS * mode_bytes);

            int64_t count = smaller(SERIES_PER_PASS, series - first);
            double *first_row = rows + (c * series + first) * steps;
            log_determinants[c] = whiten_rows(factor, count, steps, states, first_row);
        }
    }
}
