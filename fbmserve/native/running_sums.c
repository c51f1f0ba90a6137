/* Running sums along the rows of a matrix: out[k] = steps[k] + decay * out[k - 1].
 *
 * Each sum must wait for the one before it, so four rows are summed side by side. The product and
 * the sum are rounded separately. The bits are therefore those of numpy.cumsum where the decay is
 * 1, and those of scipy.signal.lfilter otherwise.
 */
#include "kernel.h"

enum { ROWS_TOGETHER = 4 };

/* `steps` and `out` are rows x columns, and their strides are the distances from row to row.
 * They may be the same buffer. */
EXPORT void KERNEL(running_sums)(int64_t rows, int64_t columns, double decay, const double *steps,
                                 int64_t steps_stride, double *out, int64_t out_stride)
{
    for (int64_t first = 0; first < rows; first += ROWS_TOGETHER) {
        /* If fewer than four rows are left, the last one is summed several times. */
        const double *sources[ROWS_TOGETHER];
        double *targets[ROWS_TOGETHER];
        for (int i = 0; i < ROWS_TOGETHER; i++) {
            int64_t row = smaller(first + i, rows - 1);
            sources[i] = steps + row * steps_stride;
            targets[i] = out + row * out_stride;
        }
        double sums[ROWS_TOGETHER] = {0};
        for (int64_t k = 0; k < columns; k++) {
            /* All reads come before the writes, since a repeated row may be summed in place. */
            UNROLL
            for (int i = 0; i < ROWS_TOGETHER; i++) {
                sums[i] = sources[i][k] + decay * sums[i];
            }
            UNROLL
            for (int i = 0; i < ROWS_TOGETHER; i++) {
                targets[i][k] = sums[i];
            }
        }
    }
}
