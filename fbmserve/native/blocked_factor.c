/* The product of a Cholesky factor with rows of normals, where the factor is stored in blocks.
 *
 * docs/mathematics.md derives the blocks under "Cholesky's factor in linear time", and
 * numerics/gaussian/stationary.py computes them. All that a path's past means for its future is
 * held in a state of `rank` numbers. A block of BLOCK_STEPS steps then takes two small products:
 *
 *     inputs = (state, normals of the block)
 *     values of the block = inputs @ to_values        next state = inputs @ to_state
 *
 * Both matrices are upper trapezoidal: their last column is full, and each column before it has one
 * more zero at its end. Those zeros are skipped. With four inputs and three columns, that is:
 *
 *     x x x
 *     x x x
 *     . x x
 *     . . x
 *
 * Every result is one sum, taken in the order of the inputs. So a path has the same bits whichever
 * other paths are computed with it.
 */
#include "kernel.h"

/* kernels.py has these two numbers too. The block is a whole number of vectors on every code path.
 * Near 24 steps, the work on the values and the work on the state are in balance. Ranks
 * stay below 40 in practice, and MAX_RANK only sets the size of the buffers on the stack. */
enum { BLOCK_STEPS = 24, MAX_RANK = 64 };

/* A tile of sums stays in registers while the inputs pass. With the three vectors of the matrix
 * and one input, its twelve vectors fill the sixteen registers of AVX2. */
enum { TILE_PATHS = 4, TILE_VECTORS = 3 };

typedef double tile_rows[TILE_PATHS][MAX_RANK + BLOCK_STEPS];

/* Column j of this matrix has offset + j + 1 entries, and then zeros. */
typedef struct {
    const double *entries;
    int64_t width; /* a multiple of LANES */
    int64_t offset;
} trapezoid;

/* Compute the tile of inputs @ matrix that ends before the column `end`. At the left edge of the
 * matrix, the tile's first vectors may not exist. */
INLINE void multiply_tile(tile_rows inputs, trapezoid matrix, int64_t end, tile_rows out)
{
    vector sums[TILE_PATHS][TILE_VECTORS] = {{{0}}};
    int64_t start = end - TILE_VECTORS * LANES;
    int64_t k = 0;

    /* The tile's left vector of columns reaches its zeros first, and its right one last. So the
     * first pass adds rows to all three sums, the second to two of them, and the third to one. */
    UNROLL
    for (int finishing = 0; finishing < TILE_VECTORS; finishing++) {
        int64_t column = start + finishing * LANES;
        if (column < 0) {
            continue;
        }
        int64_t depth = matrix.offset + column + LANES;
        NO_UNROLL
        for (; k < depth; k++) {
            vector entries[TILE_VECTORS];
            UNROLL
            for (int v = finishing; v < TILE_VECTORS; v++) {
                entries[v] = load(matrix.entries + (k * matrix.width + start + v * LANES));
            }
            UNROLL
            for (int path = 0; path < TILE_PATHS; path++) {
                vector input = broadcast(inputs[path][k]);
                UNROLL
                for (int v = finishing; v < TILE_VECTORS; v++) {
                    sums[path][v] = multiply_add(input, entries[v], sums[path][v]);
                }
            }
        }
        UNROLL
        for (int path = 0; path < TILE_PATHS; path++) {
            store(out[path] + column, sums[path][finishing]);
        }
    }
}

/* Compute the first columns of inputs @ matrix, rounded up to whole vectors. */
INLINE void multiply(tile_rows inputs, trapezoid matrix, int64_t columns, tile_rows out)
{
    for (int64_t end = (columns + LANES - 1) / LANES * LANES; end > 0;
         end -= TILE_VECTORS * LANES) {
        multiply_tile(inputs, matrix, end, out);
    }
}

/* Copy up to a block of numbers. Whole vectors go one by one, as a call of memcpy costs more. */
INLINE void copy(double *target, const double *source, int64_t count)
{
    int64_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        store(target + i, load(source + i));
        __asm__(""); /* or the compiler would turn this loop back into memcpy */
    }
    for (; i < count; i++) {
        target[i] = source[i];
    }
}

/* Write the factor times each row of `normals` to the same row of `out`. Both are paths x steps,
 * and their strides are the distances from row to row. They may be the same buffer.
 *
 * to_values   blocks x (rank + BLOCK_STEPS) x BLOCK_STEPS, where the last block may be cut short
 * to_state    blocks x (rank + BLOCK_STEPS) x rank, where rank is a multiple of LANES
 * states      paths x rank, and zero at the start
 */
EXPORT void KERNEL(apply_blocked_factor)(int64_t paths, int64_t steps, int64_t rank,
                                         const double *to_values, const double *to_state,
                                         double *states, const double *normals,
                                         int64_t normals_stride, double *out, int64_t out_stride)
{
    int64_t height = rank + BLOCK_STEPS;
    /* The rows of a tile that no path fills are computed too, and must hold ordinary numbers. */
    _Alignas(64) tile_rows inputs = {{0}};
    _Alignas(64) tile_rows results;

    /* All paths pass through a block while its matrices are in the L1 cache. */
    for (int64_t first_step = 0; first_step < steps; first_step += BLOCK_STEPS) {
        int64_t length = smaller(steps - first_step, BLOCK_STEPS);
        bool is_last = first_step + length == steps;
        if (length < BLOCK_STEPS) { /* so that no normal of the block before is left over */
            memset(inputs, 0, sizeof inputs);
        }

        for (int64_t first_path = 0; first_path < paths; first_path += TILE_PATHS) {
            int64_t count = smaller(paths - first_path, TILE_PATHS);
            for (int64_t i = 0; i < count; i++) {
                int64_t path = first_path + i;
                copy(inputs[i], states + path * rank, rank);
                copy(inputs[i] + rank, normals + path * normals_stride + first_step, length);
            }

            multiply(inputs, (trapezoid){to_values, BLOCK_STEPS, rank}, length, results);
            for (int64_t i = 0; i < count; i++) {
                copy(out + (first_path + i) * out_stride + first_step, results[i], length);
            }

            if (!is_last) {
                multiply(inputs, (trapezoid){to_state, rank, BLOCK_STEPS}, rank, results);
                for (int64_t i = 0; i < count; i++) {
                    copy(states + (first_path + i) * rank, results[i], rank);
                }
            }
        }
        to_values += height * BLOCK_STEPS;
        to_state += height * rank;
    }
}
