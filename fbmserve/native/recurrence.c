/* The recurrence that fills a matrix, in fixed-point numbers of some hundred bits.
 *
 * docs/mathematics.md derives the recurrence, and describes this kernel under "The two kernels".
 * The matrix g is one of the served matrices without its irrational factors, and c is a constant of
 * its family. The recurrence amplifies rounding errors, which is why it needs so many bits.
 * An entry G = g[i, j] follows from A = g[i, j-1], B = g[i-1, j] and D = g[i-1, j-1]:
 *
 *     G = A + B - D - N w        N = j (A - D) + i (B - D)        w = 2 / (i + j + c)
 *
 * The entries of an anti-diagonal do not depend on each other, and they share w. So the kernel
 * sweeps a band of rows by anti-diagonals, and its inner loops run along them, in vectors.
 *
 * A number is a sum of limbs, each held in a double. Limb k is a multiple of 2^(-24 k), and after
 * carrying it is at most 2^23 of those units in size. Products of limbs and their sums are then
 * exact. The only error comes from the products below the last limb, which are dropped.
 * Exactness needs |g| <= 64 and orders up to 2^15, and numerics/matrices makes sure of both.
 * Limb 0 is the most significant one.
 */
#include "pairs.h"

/* kernels.py has MAX_LIMBS and STRIP_VECTORS too. */
enum {
    MAX_LIMBS = 40, /* the units of further limbs would underflow */
    /* Each inner loop takes this many vectors of an anti-diagonal, to hide the wait for a carry. */
    STRIP_VECTORS = 4,
    STRIP = STRIP_VECTORS * LANES,
};
static const double LIMB_RATIO = 0x1p-24;

#define FOR_EACH_IN_STRIP(v)                                                                       \
    UNROLL                                                                                         \
    for (int v = 0; v < STRIP_VECTORS; v++)

/* An anti-diagonal has a row of `stride` places for each limb. Place p belongs to the row p of the
 * band, so place 0 lies in the row that is given. */
typedef struct {
    int64_t limbs;
    int64_t stride;
    double *current;
    double *previous; /* which holds A at the place p, and B at p - 1 */
    double *before;   /* which holds D at the place p - 1 */
    /* Adding and then subtracting shifters[k] rounds to a multiple of the unit of limb k. */
    double shifters[MAX_LIMBS];
} diagonals;

/* Return the part of x that belongs to the next more significant limb, whose shifter is given. */
INLINE vector excess(vector x, double shifter) { return (x + shifter) - shifter; }

/* Compute N for the strip that begins at this place, with its limbs carried. Leave A + B - D in the
 * current anti-diagonal. `i` holds the row of each entry, and i + j is index_sum. */
INLINE void find_numerators(const diagonals *sweep, int64_t place, const vector *i,
                            double index_sum, vector N[][STRIP_VECTORS])
{
    vector carries[STRIP_VECTORS] = {{0}};
    for (int64_t k = sweep->limbs - 1; k >= 0; k--) {
        FOR_EACH_IN_STRIP(v) {
            int64_t at = k * sweep->stride + place + v * LANES;
            vector A = load(sweep->previous + at);
            vector D = load(sweep->before + at - 1);
            vector down = load(sweep->previous + at - 1) - D;
            store(sweep->current + at, A + down);

            vector limb = multiply_add(index_sum - i[v], A - D, i[v] * down) + carries[v];
            carries[v] = k > 0 ? excess(limb, sweep->shifters[k - 1]) : (vector){0};
            N[k][v] = limb - carries[v];
        }
    }
}

/* Subtract N w from a strip of the current anti-diagonal, and carry. Write each entry as a sum of
 * two doubles, which pairs.h calls a pair. */
INLINE void subtract_product(const diagonals *sweep, int64_t place, vector N[][STRIP_VECTORS],
                             const double *w, vector_pair *entries)
{
    vector carries[STRIP_VECTORS] = {{0}};
    FOR_EACH_IN_STRIP(v) {
        entries[v] = (vector_pair){{0}, {0}};
    }
    for (int64_t k = sweep->limbs - 1; k >= 0; k--) {
        double *limbs = sweep->current + k * sweep->stride + place;
        vector sums[STRIP_VECTORS];
        FOR_EACH_IN_STRIP(v) {
            sums[v] = load(limbs + v * LANES);
        }
        for (int64_t m = 0; m <= k; m++) {
            vector factor = broadcast(-w[k - m]);
            FOR_EACH_IN_STRIP(v) {
                sums[v] = multiply_add(N[m][v], factor, sums[v]);
            }
        }
        FOR_EACH_IN_STRIP(v) {
            vector limb = sums[v] + carries[v];
            carries[v] = k > 0 ? excess(limb, sweep->shifters[k - 1]) : (vector){0};
            limb -= carries[v];
            store(limbs + v * LANES, limb);
            entries[v] = add_limb(entries[v], limb);
        }
    }
}

/* Put a given entry at a place of the current anti-diagonal. */
INLINE void set_entry(const diagonals *sweep, int64_t place, const double *limbs)
{
    for (int64_t k = 0; k < sweep->limbs; k++) {
        sweep->current[k * sweep->stride + place] = limbs[k];
    }
}

/* Write a given entry as a pair, with the same roundings as a computed one. */
INLINE void write_pair(int64_t count, const double *limbs, double *high, double *low)
{
    vector_pair entry = {{0}, {0}};
    for (int64_t k = count - 1; k >= 0; k--) {
        entry = add_limb(entry, broadcast(limbs[k]));
    }
    *high = entry.high[0];
    *low = entry.low[0];
}

/* Fill high + low, which are height x width, with the rows of g from first_row on.
 *
 * top       width x limbs: the row first_row. It is replaced by the row after the band
 * left      at least (first_row + height + 1) x limbs: the first column of g
 * weights   at least (first_row + height + width) x limbs: w for each value of i + j
 * scratch   3 x limbs x stride zeros, where stride is at least height + STRIP
 */
EXPORT void KERNEL(sweep_recurrence)(int64_t limbs, int64_t first_row, int64_t height,
                                     int64_t width, double *top, const double *left,
                                     const double *weights, double *high, double *low,
                                     double *scratch, int64_t stride)
{
    diagonals sweep = {
        .limbs = limbs,
        .stride = stride,
        .current = scratch,
        .previous = scratch + limbs * stride,
        .before = scratch + 2 * limbs * stride,
    };
    sweep.shifters[0] = 0x1.8p52; /* doubles near 1.5 * 2^52 are spaced by exactly 1 */
    for (int k = 1; k < MAX_LIMBS; k++) {
        sweep.shifters[k] = sweep.shifters[k - 1] * LIMB_RATIO;
    }
    double offsets[STRIP];
    for (int i = 0; i < STRIP; i++) {
        offsets[i] = i;
    }

    /* Place p of the anti-diagonal d is the entry in row first_row + p and column d - p. */
    for (int64_t d = 0; d < height + width; d++) {
        int64_t index_sum = first_row + d;
        int64_t start = larger(1, d - width + 1);
        int64_t stop = smaller(height + 1, d);

        for (int64_t place = start; place < stop; place += STRIP) {
            vector rows[STRIP_VECTORS], N[MAX_LIMBS][STRIP_VECTORS];
            vector_pair entries[STRIP_VECTORS];
            FOR_EACH_IN_STRIP(v) {
                rows[v] = load(offsets + v * LANES) + (double)(first_row + place);
            }
            find_numerators(&sweep, place, rows, (double)index_sum, N);
            subtract_product(&sweep, place, N, weights + index_sum * limbs, entries);

            double highs[STRIP], lows[STRIP];
            FOR_EACH_IN_STRIP(v) {
                store(highs + v * LANES, entries[v].high);
                store(lows + v * LANES, entries[v].low);
            }
            int64_t end = smaller(place + STRIP, smaller(stop, height));
            for (int64_t p = place; p < end; p++) {
                high[p * width + d - p] = highs[p - place];
                low[p * width + d - p] = lows[p - place];
            }
        }

        /* The last strip may have run past the end. No true entry depends on what it left there,
         * except at the place d, which now gets the entry of the first column. */
        if (0 < d && d <= height) {
            set_entry(&sweep, d, left + index_sum * limbs);
        }
        if (0 < d && d < height) {
            write_pair(limbs, left + index_sum * limbs, high + d * width, low + d * width);
        }
        if (d < width) {
            set_entry(&sweep, 0, top + d * limbs);
            write_pair(limbs, top + d * limbs, high + d, low + d);
        }
        if (d >= height) {
            for (int64_t k = 0; k < limbs; k++) {
                top[(d - height) * limbs + k] = sweep.current[k * stride + height];
            }
        }

        double *reused = sweep.before;
        sweep.before = sweep.previous;
        sweep.previous = sweep.current;
        sweep.current = reused;
    }
}
