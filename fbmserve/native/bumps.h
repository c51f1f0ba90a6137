/* The lattices of Gaussian bumps from which method=multiscale builds a path.
 *
 * docs/normals.md has the recipe, under "At every scale". A seed must keep giving the same path,
 * so none of the numbers here may change.
 * docs/mathematics.md says why the sum is fBm, under "One path at every scale".
 *
 * Level j has a narrow and a wide bump at each multiple of 2^-j, and each bump has a normal as its
 * height. At the time t, the level's position is x = t 2^j. The time takes the bumps within REACH
 * of the nearest one. Those form its *window*, in which narrow and wide bumps alternate. The path
 * is the sum over the levels of their values at t, less their values at 0.
 *
 * Two further levels stand for all others: the one below COARSEST for the straight line that all
 * coarser ones make, and the one above FINEST for all that are too fine for a time.
 */
#ifndef FBMSERVE_BUMPS_H
#define FBMSERVE_BUMPS_H

#include "kernel.h"

/* numerics/sampling/multiscale/resolution.py has these numbers too. Times range from 2^-60 to 2^60
 * and are rounded to 40 bits. So the coarsest level is 2^12 times as wide as the largest time, and
 * a time's finest level is 2^4 times as fine as its rounding. At REACH, a bump is down to 1e-5. */
enum {
    COARSEST = -72,
    FINEST = 104,
    LEVELS = FINEST - COARSEST + 3, /* with the two that stand for all others */
    DEPTH = 44,                     /* a time takes the levels on which |x| < 2^DEPTH */
    REACH = 8,
    BUMPS = 2 * REACH + 1, /* of each width, in a window */
    WINDOW = 2 * BUMPS,
};

/* The shape of the bumps, which Python computes. The last index is 0 for narrow and 1 for wide. */
typedef struct {
    double sharpness[2];       /* 1 / width^2 */
    double bell[BUMPS + 1][2]; /* the height of a Gaussian at each whole distance */
    double at_rest[WINDOW];    /* the weights of a window *at rest*: at the offset 0 from a bump */
} bump_shape;

/* The sizes of one level, for one value of H. */
typedef struct {
    double narrow, wide; /* the factors of its bumps */
    /* The standard deviation of this level and all finer ones together. Below COARSEST, it is that
     * of the straight line's slope. */
    double remainder;
} amplitude;

/* Return a level's place in a table of amplitudes. It is also the number of the level's stream. */
INLINE int level_index(int level) { return level - COARSEST + 1; }

/* Return whether the level's bumps are summed at the position x. */
INLINE bool is_resolved(double x) { return x != 0 && fabs(x) < (double)(INT64_C(1) << DEPTH); }

/* Return the standard deviation of all levels that are too fine for this time, which is not 0. */
INLINE double unresolved_deviation(const amplitude *amplitudes, double time)
{
    int exponent = 0;
    frexp(time, &exponent);
    /* For a time in the method's range the index lies in the table. No other may read outside it.
     */
    int64_t index = level_index(DEPTH + 1 - exponent);
    return amplitudes[larger(0, smaller(index, LEVELS - 1))].remainder;
}

/* Write the weights of the window at the position x, and return the number of its middle bump.
 *
 * With b(d) = exp(-sharpness d^2 / 2), a bump at the distance d has the weight b(d) - b(BUMPS - d).
 * The second term is the first one's mirror image about d = REACH + 1/2, where the window ends, so
 * the weight reaches 0 there without a jump.
 *
 * Each b is computed as its value at rest plus a change, b(k - offset) - b(k), by expm1. Around
 * bump 0 the weights at time 0 must be subtracted, so only the changes remain, and nothing cancels.
 */
INLINE int64_t window_weights(const bump_shape *shape, double x, double *weights)
{
    double nearest = floor(x + 0.5);
    double offset = x - nearest;
    for (int place = 0; place < WINDOW; place++) {
        weights[place] = nearest != 0 ? shape->at_rest[place] : 0;
    }

    /* `right` and `left` are a Gaussian's height over its height at rest, less 1. From one bump to
     * the next, that ratio is multiplied by 1 + up on the right, and by 1 + down on the left. */
    double right[2], left[2], up[2], down[2];
    for (int w = 0; w < 2; w++) {
        right[w] = expm1(-offset * offset * shape->sharpness[w] / 2);
        left[w] = right[w];
        up[w] = expm1(offset * shape->sharpness[w]);
        down[w] = -up[w] / (1 + up[w]);
        weights[2 * REACH + w] += right[w];
    }
    UNROLL
    for (int k = 1; k < BUMPS; k++) {
        /* Beyond REACH, the Gaussian at the distance k is the mirror image of the bump k - BUMPS.
         */
        int bump = k <= REACH ? k : k - BUMPS;
        UNROLL
        for (int w = 0; w < 2; w++) {
            double height = k <= REACH ? shape->bell[k][w] : -shape->bell[k][w];
            right[w] = right[w] + up[w] + right[w] * up[w];
            left[w] = left[w] + down[w] + left[w] * down[w];
            weights[2 * (REACH + bump) + w] += height * right[w];
            weights[2 * (REACH - bump) + w] += height * left[w];
        }
    }
    return (int64_t)nearest;
}

#endif
