/* The product of rows with a dense matrix, in which each row is summed on its own.
 *
 * BLAS rounds a row differently depending on how many other rows there are. A sampler that uses it
 * must therefore pad a single path to a whole block. Here every result is one sum, taken in the
 * order of the inputs, so a path has the same bits in any batch and needs no padding.
 *
 * The matrix is stored in *panels* of a few columns each, so that a panel is read from consecutive
 * addresses. A tile of four rows by one panel stays in registers while the inputs pass.
 */
#include "kernel.h"

/* With the three vectors of a panel and one input, a tile fills the sixteen registers of AVX2.
 * kernels.py has PANEL_VECTORS too. */
enum { TILE_ROWS = 4, PANEL_VECTORS = 3, PANEL_COLUMNS = PANEL_VECTORS * LANES };

/* Set out = inputs @ panel, for four rows of `depth` inputs. */
static void multiply_tile(int64_t depth, const double *inputs[TILE_ROWS], const double *panel,
                          double out[TILE_ROWS][PANEL_COLUMNS])
{
    vector sums[TILE_ROWS][PANEL_VECTORS] = {{{0}}};
    NO_UNROLL
    for (int64_t k = 0; k < depth; k++) {
        vector entries[PANEL_VECTORS];
        UNROLL
        for (int v = 0; v < PANEL_VECTORS; v++) {
            entries[v] = load(panel + k * PANEL_COLUMNS + v * LANES);
        }
        UNROLL
        for (int row = 0; row < TILE_ROWS; row++) {
            vector input = broadcast(inputs[row][k]);
            UNROLL
            for (int v = 0; v < PANEL_VECTORS; v++) {
                sums[row][v] = multiply_add(input, entries[v], sums[row][v]);
            }
        }
    }
    UNROLL
    for (int row = 0; row < TILE_ROWS; row++) {
        UNROLL
        for (int v = 0; v < PANEL_VECTORS; v++) {
            store(out[row] + v * LANES, sums[row][v]);
        }
    }
}

/* Set out = inputs @ matrix + offsets.
 *
 * inputs    rows x depth, where inputs_stride is the distance from row to row
 * panels    (columns / PANEL_COLUMNS, rounded up) x depth x PANEL_COLUMNS
 * offsets   one for each column
 * out       rows x columns
 */
EXPORT void KERNEL(dense_product)(int64_t rows, int64_t depth, int64_t columns,
                                  const double *inputs, int64_t inputs_stride, const double *panels,
                                  const double *offsets, double *restrict out)
{
    for (int64_t first_column = 0; first_column < columns; first_column += PANEL_COLUMNS) {
        int64_t width = smaller(columns - first_column, PANEL_COLUMNS);
        for (int64_t first_row = 0; first_row < rows; first_row += TILE_ROWS) {
            /* If fewer than four rows are left, the last one fills up the tile. */
            const double *tile_inputs[TILE_ROWS];
            for (int i = 0; i < TILE_ROWS; i++) {
                tile_inputs[i] = inputs + smaller(first_row + i, rows - 1) * inputs_stride;
            }
            double tile[TILE_ROWS][PANEL_COLUMNS];
            multiply_tile(depth, tile_inputs, panels + first_column * depth, tile);

            for (int64_t i = 0; i < smaller(rows - first_row, TILE_ROWS); i++) {
                double *target = out + (first_row + i) * columns + first_column;
                for (int64_t j = 0; j < width; j++) {
                    target[j] = tile[i][j] + offsets[first_column + j];
                }
            }
        }
    }
}
