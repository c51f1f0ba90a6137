/* Arithmetic on pairs, which are unevaluated sums high + low of two doubles. A pair carries about
 * 106 bits, and is also called a double-double. Each function here works on a vector of pairs.
 *
 * The exact sum is Knuth's. The exact product is from Dekker (1971), "A floating-point technique
 * for extending the available precision". Neither uses a fused multiply-add, so every code path
 * gives the same bits.
 */
#ifndef FBMSERVE_PAIRS_H
#define FBMSERVE_PAIRS_H

#include "kernel.h"

typedef struct {
    vector high, low;
} vector_pair;

/* Return the rounded a + b, and its rounding error. */
INLINE vector_pair exact_sum(vector a, vector b)
{
    vector sum = a + b;
    vector b_share = sum - a;
    return (vector_pair){sum, (a - (sum - b_share)) + (b - b_share)};
}

/* Add one more limb to a number that is being assembled, from its smallest limb upwards. */
INLINE vector_pair add_limb(vector_pair number, vector limb)
{
    vector_pair sum = exact_sum(limb, number.high);
    return (vector_pair){sum.high, number.low + sum.low};
}

/* Split x into two parts of 26 bits, whose products are exact. */
INLINE vector_pair halves(vector x)
{
    vector spread = x * (0x1p27 + 1);
    vector high = spread - (spread - x);
    return (vector_pair){high, x - high};
}

INLINE vector_pair pair_product(vector_pair a, vector_pair b)
{
    vector high = a.high * b.high;
    vector_pair x = halves(a.high);
    vector_pair y = halves(b.high);
    vector error = ((x.high * y.high - high) + x.high * y.low + x.low * y.high) + x.low * y.low;
    return exact_sum(high, error + (a.high * b.low + a.low * b.high));
}

#endif
