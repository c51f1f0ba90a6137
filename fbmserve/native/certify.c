/* The last steps for a band of a matrix: scale and round its entries, and sum their squares.
 *
 * recurrence.c leaves each rational entry g[i, j] as a pair high + low, with a known bound on its
 * error. The matrix's entry is g[i, j] times a scale for the row and sqrt(2 j + 1). Its rounding is
 * certified if both ends of the interval that holds it round to the same double. Python computes
 * the few other entries again with more bits. docs/mathematics.md has the bound, under "The error
 * bound", and the use of the squares, under "Errors".
 */
#include "pairs.h"

/* Forming a pair from limbs and two products of pairs lose less than this share of the result. */
static const double PAIR_ERROR = 0x1p-98;

/* Read `count` doubles, where count <= LANES. The other lanes are zero. */
INLINE vector load_part(const double *source, int64_t count)
{
    if (count == LANES) {
        return load(source);
    }
    vector x = {0};
    memcpy(&x, source, (size_t)count * sizeof(double));
    return x;
}

INLINE void store_part(double *target, vector x, int64_t count)
{
    if (count == LANES) {
        store(target, x);
    } else {
        memcpy(target, &x, (size_t)count * sizeof(double));
    }
}

INLINE vector_pair load_pairs(const double *high, const double *low, int64_t count)
{
    return (vector_pair){load_part(high, count), load_part(low, count)};
}

INLINE void store_pairs(double *high, double *low, vector_pair x, int64_t count)
{
    store_part(high, x.high, count);
    store_part(low, x.low, count);
}

/* Scale high + low in place, and mark the entries where `high` may not be the nearest double.
 *
 * high, low    height x width, known to within `radius`
 * row_scales   height x 2: a pair for each row
 * roots        2 x width: the high parts of sqrt(2 j + 1), and then the low parts
 * undecided    height x width
 */
EXPORT void KERNEL(certify)(int64_t height, int64_t width, double radius, double *high, double *low,
                            const double *row_scales, const double *roots, bool *undecided)
{
    for (int64_t i = 0; i < height; i++) {
        vector_pair scale = {broadcast(row_scales[2 * i]), broadcast(row_scales[2 * i + 1])};
        for (int64_t j = 0; j < width; j += LANES) {
            int64_t count = smaller(width - j, LANES);
            int64_t at = i * width + j;
            vector_pair root = load_pairs(roots + j, roots + width + j, count);
            vector_pair factor = pair_product(scale, root);
            vector_pair entry = pair_product(load_pairs(high + at, low + at, count), factor);
            store_pairs(high + at, low + at, entry, count);

            vector error = 2 * radius * factor.high + PAIR_ERROR * absolute(entry.high);
            vector highest = entry.high + (entry.low + error);
            vector lowest = entry.high + (entry.low - error);
            bit_vector differs = (bit_vector)((highest != entry.high) | (lowest != entry.high));
            UNROLL
            for (int lane = 0; lane < LANES; lane++) {
                if (lane < count) {
                    undecided[at + lane] = differs[lane] != 0;
                }
            }
        }
    }
}

/* Add a square to a running sum. The low part collects the errors, and is not normalised. */
INLINE vector_pair add_square(vector_pair sum, vector_pair square)
{
    vector_pair highs = exact_sum(sum.high, square.high);
    return (vector_pair){highs.high, sum.low + (highs.low + square.low)};
}

/* Add the square of each entry [i, j] to the shell max(i, j).
 *
 * high, low   height x width: the rows from first_row on, none of them beyond the row width - 1
 * shells      2 x width: the high parts of the sums, and then the low parts
 */
EXPORT void KERNEL(add_squares)(int64_t first_row, int64_t height, int64_t width,
                                const double *high, const double *low, double *shells)
{
    double *shell_highs = shells;
    double *shell_lows = shells + width;
    for (int64_t i = first_row; i < first_row + height; i++, high += width, low += width) {
        /* Up to the diagonal, all squares go to the shell i. They are added one by one, since the
         * order decides the last bits of the stored errors. Only lane 0 of the sum is used. */
        vector_pair sum = {broadcast(shell_highs[i]), broadcast(shell_lows[i])};
        for (int64_t j = 0; j <= i; j += LANES) {
            vector_pair entry = load_pairs(high + j, low + j, smaller(i + 1 - j, LANES));
            vector_pair square = pair_product(entry, entry);
            UNROLL
            for (int lane = 0; lane < LANES; lane++) {
                vector_pair term = {broadcast(square.high[lane]), broadcast(square.low[lane])};
                sum = add_square(sum, term);
            }
        }
        shell_highs[i] = sum.high[0];
        shell_lows[i] = sum.low[0];

        /* Beyond the diagonal, each square has a shell of its own. */
        for (int64_t j = i + 1; j < width; j += LANES) {
            int64_t count = smaller(width - j, LANES);
            vector_pair entry = load_pairs(high + j, low + j, count);
            vector_pair sums = load_pairs(shell_highs + j, shell_lows + j, count);
            sums = add_square(sums, pair_product(entry, entry));
            store_pairs(shell_highs + j, shell_lows + j, sums, count);
        }
    }
}
