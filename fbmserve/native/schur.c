/* The Cholesky factor of a stationary series, one column at a time, by Schur's algorithm.
 *
 * docs/mathematics.md derives it under "Cholesky's factor in linear time". The covariance at the
 * lag j >= 1 is a sum of decaying exponentials, weight * (1 - loss)^(j - 1), which are called
 * modes. Below its diagonal, each column of the factor is a sum over the same modes.
 *
 * Schur's algorithm carries two sequences from column to column, which are called its generators.
 * Here each is a sum over the modes too, so one number for each mode describes it:
 *
 *     gains       the covariance of the next innovation (the part of the next value that the past
 *                 cannot predict) with the values after it
 *     residuals   the same for the error of predicting the first value backwards from later ones
 *     variance    the variance of the next innovation
 *
 * Both generators begin as the weights. A path's state has one number for each mode as well.
 * With the standard deviation d = sqrt(variance), a step with the normal v is
 *
 *     value = sum(state) + d v            state <- state - losses state + gains v / d
 *
 * The reflection coefficient, or partial autocorrelation, is r = sum(residuals) / variance. With
 * b = residuals - losses residuals, this rotation leads to the next column:
 *
 *     gains, residuals <- gains - r b, b - r gains            variance <- variance (1 - r^2)
 *
 * Each path is summed on its own, so it has the same bits whichever others are computed with it.
 */
#include "kernel.h"

/* Once the factor has settled, a smaller reflection coefficient would change nothing, and the
 * residuals would become subnormal numbers, which are slow. */
static const double NEGLIGIBLE_REFLECTION = 1e-100;

typedef struct {
    int64_t modes; /* a multiple of 2 * LANES. Unused modes are zero */
    const double *losses;
    double *gains;
    double *residuals;
    double variance;
    double deviation; /* the square root of the variance */
    double residual_sum;
} column;

/* `generators` is 3 x modes: the losses, the gains and the residuals.
 * `scalars` holds the variance and the sum of the residuals. */
INLINE column unpack(int64_t modes, double *generators, const double *scalars)
{
    return (column){
        .modes = modes,
        .losses = generators,
        .gains = generators + modes,
        .residuals = generators + 2 * modes,
        .variance = scalars[0],
        .deviation = sqrt(scalars[0]),
        .residual_sum = scalars[1],
    };
}

INLINE void save_scalars(const column *factor, double *scalars)
{
    scalars[0] = factor->variance;
    scalars[1] = factor->residual_sum;
}

/* Return the reflection coefficient r, or 0 to keep the column as it is. That happens once the
 * factor has settled, and where rounding in a nearly singular covariance has led to |r| >= 1. */
INLINE double find_reflection(const column *factor)
{
    double size = fabs(factor->residual_sum);
    if (NEGLIGIBLE_REFLECTION * factor->variance < size && size < factor->variance) {
        return factor->residual_sum / factor->variance;
    }
    return 0;
}

/* Move on to the factor's next column. */
INLINE void rotate(column *factor, double reflection)
{
    if (reflection == 0) {
        return;
    }
    factor->variance -= reflection * factor->residual_sum;
    factor->deviation = sqrt(factor->variance);

    /* Two partial sums halve the time for which the next step must wait. */
    vector minus_reflection = broadcast(-reflection);
    vector sums[2] = {{0}};
    for (int64_t pair = 0; pair < factor->modes; pair += 2 * LANES) {
        UNROLL
        for (int half = 0; half < 2; half++) {
            int64_t m = pair + half * LANES;
            vector gain = load(factor->gains + m);
            vector residual = load(factor->residuals + m);
            residual = multiply_add(-load(factor->losses + m), residual, residual);
            store(factor->gains + m, multiply_add(minus_reflection, residual, gain));
            residual = multiply_add(minus_reflection, gain, residual);
            store(factor->residuals + m, residual);
            sums[half] += residual;
        }
    }
    factor->residual_sum = sum_of_lanes(sums[0] + sums[1]);
}

/* Take one path's state through a step, where `push` is v / d. Return the sum of the old state. */
INLINE double advance_state(const column *factor, double push, double *state)
{
    vector sums[2] = {{0}};
    for (int64_t pair = 0; pair < factor->modes; pair += 2 * LANES) {
        UNROLL
        for (int half = 0; half < 2; half++) {
            int64_t m = pair + half * LANES;
            vector old = load(state + m);
            sums[half] += old;
            vector decayed = multiply_add(-load(factor->losses + m), old, old);
            store(state + m, multiply_add(load(factor->gains + m), broadcast(push), decayed));
        }
    }
    return sum_of_lanes(sums[0] + sums[1]);
}

/* Replace the normals in `rows`, which is paths x steps, by `scale` times the series.
 * `states` is paths x modes. It, `generators` and `scalars` are left ready for the next steps. */
EXPORT void KERNEL(apply_schur_factor)(int64_t paths, int64_t steps, int64_t modes, double scale,
                                       double *generators, double *scalars, double *states,
                                       double *rows)
{
    column factor = unpack(modes, generators, scalars);
    for (int64_t k = 0; k < steps; k++) {
        double deviation = factor.deviation;
        /* This slow division comes first, so that the work on the paths can hide it. */
        double reflection = find_reflection(&factor);
        for (int64_t path = 0; path < paths; path++) {
            double normal = rows[path * steps + k];
            double expected = advance_state(&factor, normal / deviation, states + path * modes);
            rows[path * steps + k] = scale * (expected + deviation * normal);
        }
        rotate(&factor, reflection);
    }
    save_scalars(&factor, scalars);
}

/* Record the next `steps` columns: their variances, and their gains as a steps x modes matrix. */
EXPORT void KERNEL(record_schur_factor)(int64_t steps, int64_t modes, double *generators,
                                        double *scalars, double *variances, double *gains)
{
    column factor = unpack(modes, generators, scalars);
    for (int64_t k = 0; k < steps; k++) {
        variances[k] = factor.variance;
        memcpy(gains + k * modes, factor.gains, (size_t)modes * sizeof(double));
        rotate(&factor, find_reflection(&factor));
    }
    save_scalars(&factor, scalars);
}
