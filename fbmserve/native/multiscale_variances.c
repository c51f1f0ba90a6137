/* The true variance of a multiscale path's increments. bumps.h describes the levels and windows.
 *
 * An increment is a weighted sum of independent normals, so its variance is the sum of the squared
 * weights. On each level up to three windows take part: that of the start, that of the end, and
 * that of time 0. Where they overlap they share normals, so their weights are added first.
 */
#include "bumps.h"

enum { START, END, ORIGIN, WINDOWS };

INLINE double square(double x) { return x * x; }

/* Return the variance that one ordinary level gives to the increment between two times. */
static double level_variance(const bump_shape *shape, const amplitude *size, int level,
                             const double times[2])
{
    double weights[WINDOWS][WINDOW];
    int64_t middles[WINDOWS] = {0};
    double signs[WINDOWS] = {0}; /* of each window in the increment, and 0 if it takes no part */
    memcpy(weights[ORIGIN], shape->at_rest, sizeof shape->at_rest);

    for (int side = START; side <= END; side++) {
        double sign = side == START ? -1 : 1;
        double x = ldexp(times[side], level);
        if (is_resolved(x)) {
            middles[side] = window_weights(shape, x, weights[side]);
            signs[side] = sign;
        }
        /* The weights around bump 0 already have the value at time 0 subtracted. */
        if (middles[side] != 0 || (x != 0 && !is_resolved(x))) {
            signs[ORIGIN] -= sign;
        }
    }

    /* Lay the windows on one short line, in their true order, but without the gaps between them. */
    int64_t lowest = smaller(smaller(middles[START], middles[END]), 0);
    int64_t highest = larger(larger(middles[START], middles[END]), 0);
    int64_t median = middles[START] + middles[END] - lowest - highest;
    double line[WINDOWS * WINDOW] = {0};
    int64_t used = 0;
    for (int side = 0; side < WINDOWS; side++) {
        int64_t up_to_median = smaller(smaller(middles[side], median) - lowest, BUMPS);
        int64_t beyond_median = smaller(larger(middles[side] - median, 0), BUMPS);
        int64_t first = 2 * (up_to_median + beyond_median);
        if (signs[side] != 0) {
            for (int place = 0; place < WINDOW; place++) {
                line[first + place] += signs[side] * weights[side][place];
            }
        }
        used = larger(used, first + WINDOW);
    }

    double narrow = 0, wide = 0;
    for (int64_t place = 0; place < used; place += 2) {
        narrow += square(line[place]);
        wide += square(line[place + 1]);
    }
    return square(size->narrow) * narrow + square(size->wide) * wide;
}

/* Write the variance of the increment from starts[i] to ends[i], for `count` pairs of rounded
 * times. `amplitudes` has an entry for each of the LEVELS. */
EXPORT void KERNEL(multiscale_variances)(int64_t count, const double *starts, const double *ends,
                                         const bump_shape *shape, const amplitude *amplitudes,
                                         double *out)
{
    for (int64_t i = 0; i < count; i++) {
        double times[2] = {starts[i], ends[i]};
        if (times[START] == times[END]) {
            out[i] = 0;
            continue;
        }
        double variance = square(amplitudes[0].remainder * (times[END] - times[START]));
        for (int side = START; side <= END; side++) {
            if (times[side] == 0) {
                variance += square(amplitudes[LEVELS - 1].remainder);
            } else {
                variance += square(unresolved_deviation(amplitudes, times[side]));
            }
        }
        for (int level = COARSEST; level <= FINEST; level++) {
            variance += level_variance(shape, amplitudes + level_index(level), level, times);
        }
        out[i] = variance;
    }
}
