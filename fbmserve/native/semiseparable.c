/* The Cholesky factor of a semiseparable covariance, one column at a time. It serves uneven times.
 *
 * docs/mathematics.md derives it under "Cholesky's factor in linear time".
 *
 * Away from its diagonal, a semiseparable covariance is a sum of a few exponentials that decay with
 * the time between two steps. Those are called modes, and they make the algorithm a Kalman filter.
 * The state s of a series holds what the past has left in each mode. If the covariance has a band
 * near its diagonal, the state then holds the latest steps, newest first. P is the covariance of s.
 * Step k has these parts:
 *
 *     a   the loadings: the part of the step that the past explains is a' s
 *     T   the transition: each mode decays, the oldest of the latest steps feeds the modes, and
 *         the others move on by one place
 *     e   where the step itself enters the state: at the place of the newest step, or, without a
 *         band, straight into the modes
 *
 * With c for the variance of the step, and v for its normal:
 *
 *     d = sqrt(c - a' P a)        u = (e - T P a) / d        P <- T P T' + u u'
 *     step = a' s + d v          s <- T s + u v
 *
 * Each series is summed on its own, so it has the same bits whichever others are computed with it.
 */
#include "kernel.h"

/* What to do to each row. kernels.py has these numbers too. */
enum {
    COLOUR, /* multiply by the factor, which turns normals into steps */
    WHITEN, /* solve with the factor, which turns steps into normals */
    /* Multiply by the covariance's lower triangle, with half of its diagonal. Doing that forwards
     * and backwards in time multiplies by the whole covariance, which conditioning needs. */
    LOWER_HALF,
};

/* At least this share of a step's variance is new. Anything less would be rounding error. */
static const double LEAST_NEW_VARIANCE = 1e-15;

/* A state is padded with zeros, so that its modes and its band are both whole vectors. */
typedef struct {
    int64_t modes; /* with their padding */
    int64_t band;  /* the number of latest steps, without their padding */
    int64_t size;  /* of a whole state, with all padding */
    const double *loadings, *decays, *feeds;
} step;

/* Return a' x. */
INLINE double explained(const step *now, const double *x)
{
    /* Two partial sums, since each addition waits for the one before it. */
    vector even = {0}, odd = {0};
    int64_t i = 0;
    for (; i + 2 * LANES <= now->size; i += 2 * LANES) {
        even = multiply_add(load(now->loadings + i), load(x + i), even);
        odd = multiply_add(load(now->loadings + i + LANES), load(x + i + LANES), odd);
    }
    if (i < now->size) {
        even = multiply_add(load(now->loadings + i), load(x + i), even);
    }
    return sum_of_lanes(even + odd);
}

/* Set x <- factor * T x + weight * u. */
INLINE void advance(const step *now, double factor, double *x, double weight, const double *u)
{
    int64_t modes = now->modes;
    if (now->band == 0) {
        for (int64_t m = 0; m < modes; m += LANES) {
            vector moved = load(now->decays + m) * load(x + m);
            store(x + m, multiply_add(broadcast(factor), moved, weight * load(u + m)));
        }
        return;
    }
    double oldest = x[modes + now->band - 1];
    for (int64_t m = 0; m < modes; m += LANES) {
        vector fed = oldest * load(now->feeds + m);
        vector moved = multiply_add(load(now->decays + m), load(x + m), fed);
        store(x + m, multiply_add(broadcast(factor), moved, weight * load(u + m)));
    }
    for (int64_t place = modes + now->band - 1; place > modes; place--) {
        x[place] = factor * x[place - 1] + weight * u[place];
    }
    x[modes] = weight * u[modes];
}

/* Write e. */
INLINE void find_entry(const step *now, double *entry)
{
    if (now->band == 0) {
        memcpy(entry, now->feeds, (size_t)now->size * sizeof(double));
    } else {
        memset(entry, 0, (size_t)now->size * sizeof(double));
        entry[now->modes] = 1;
    }
}

/* Write u to `gains`, given e, and return d. */
INLINE double find_gains(const step *now, double variance, const double *P, const double *entry,
                         double *gains)
{
    /* `gains` holds P a at first, then e - T P a, and at last u. */
    for (int64_t i = 0; i < now->modes + now->band; i++) {
        gains[i] = explained(now, P + i * now->size);
    }
    double deviation = sqrt(fmax(variance - explained(now, gains), LEAST_NEW_VARIANCE * variance));

    advance(now, -1, gains, 1, entry);
    for (int64_t i = 0; i < now->size; i += LANES) {
        store(gains + i, load(gains + i) / deviation);
    }
    return deviation;
}

/* Set P <- T P T' + u u'. The T on the left mixes whole rows, and the one on the right acts within
 * each row. `scratch` has room for two rows. */
INLINE void advance_covariance(const step *now, const double *gains, double *P, double *scratch)
{
    int64_t modes = now->modes;
    int64_t size = now->size;
    size_t row_bytes = (size_t)size * sizeof(double);
    if (now->band == 0) {
        for (int64_t i = 0; i < modes; i++) {
            advance(now, now->decays[i], P + i * size, gains[i], gains);
        }
        return;
    }

    /* The row of the oldest step feeds the rows of the modes. */
    double *oldest_row = scratch;
    double *added = scratch + size;
    memcpy(oldest_row, P + (modes + now->band - 1) * size, row_bytes);
    advance(now, 1, oldest_row, 0, gains);
    for (int64_t i = 0; i < modes; i++) {
        vector feed = broadcast(now->feeds[i]);
        vector gain = broadcast(gains[i]);
        for (int64_t m = 0; m < size; m += LANES) {
            store(added + m, multiply_add(feed, load(oldest_row + m), gain * load(gains + m)));
        }
        advance(now, now->decays[i], P + i * size, 1, added);
    }

    /* The rows of the other steps move on by one place. */
    for (int64_t i = modes + now->band - 1; i > modes; i--) {
        memcpy(P + i * size, P + (i - 1) * size, row_bytes);
        advance(now, 1, P + i * size, gains[i], gains);
    }
    /* T leaves nothing in the row of the newest step, so that row gets only its part of u u'. */
    advance(now, 0, P + modes * size, gains[modes], gains);
}

/* Apply the operation to `steps` columns of each row, in place.
 *
 * loadings   steps x size
 * decays     steps x modes
 * feeds      steps x modes
 * diagonal   the variance of each step. Except with LOWER_HALF, it is replaced by d
 * P          size x size, and left ready for the next steps
 * states     series x size, and left ready for the next steps
 * rows       series x steps, where row_stride is the distance from row to row
 * scratch    4 x size zeros
 */
EXPORT void KERNEL(apply_semiseparable)(int64_t operation, int64_t series, int64_t steps,
                                        int64_t modes, int64_t band, int64_t size,
                                        const double *loadings, const double *decays,
                                        const double *feeds, double *diagonal, double *P,
                                        double *states, double *rows, int64_t row_stride,
                                        double *scratch)
{
    double *entry = scratch;
    double *gains = operation == LOWER_HALF ? entry : scratch + size;

    for (int64_t k = 0; k < steps; k++) {
        step now = {modes, band, size, loadings + k * size, decays + k * modes, feeds + k * modes};
        find_entry(&now, entry);

        double weight = diagonal[k] / 2; /* of the step's own input */
        if (operation != LOWER_HALF) {
            weight = find_gains(&now, diagonal[k], P, entry, gains);
            diagonal[k] = weight;
            advance_covariance(&now, gains, P, scratch + 2 * size);
        }

        for (int64_t row = 0; row < series; row++) {
            double *state = states + row * size;
            double *value = rows + row * row_stride + k;
            double expected = explained(&now, state);
            double input = *value;
            if (operation == WHITEN) {
                input = (*value - expected) / weight;
                *value = input;
            } else {
                *value = expected + weight * input;
            }
            advance(&now, 1, state, input, gains);
        }
    }
}
