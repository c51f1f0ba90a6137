/* Running sums along the rows of a matrix: out[k] = steps[k] + decay * out[k - 1].
 *
 * Each sum must wait for the one before it, so four rows are summed side by side. The product and
 * the sum are rounded separately. The bits are therefore those of numpy.cumsum where the decay is
 * 1, and those of scipy.signal.lfilter otherwise.
 */
#include "kernel.h"

enum { ROWS_TOGETHER = 4 };

/* Sum `count` rows side by side. It is a constant where this is inlined, so the sums are registers.
 */
INLINE void sum_rows(int count, int64_t columns, double decay, const double *steps,
                     int64_t steps_stride, double *out, int64_t out_stride)
{
    double sums[ROWS_TOGETHER] = {0};
    for (int64_t k = 0; k < columns; k++) {
        UNROLL
        for (int row = 0; row < count; row++) {
            sums[row] = steps[row * steps_stride + k] + decay * sums[row];
            out[row * out_stride + k] = sums[row];
        }
    }
}

/* `steps` and `out` are rows x columns, and their strides are the distances from row to row.
 * They may be the same buffer. */
EXPORT void KERNEL(running_sums)(int64_t rows, int64_t columns, double decay, const double *steps,
                                 int64_t steps_stride, double *out, int64_t out_stride)
{
    int64_t row = 0;
    while (row < rows) {
        const double *source = steps + row * steps_stride;
        double *target = out + row * out_stride;
        if (rows - row >= ROWS_TOGETHER) {
            sum_rows(ROWS_TOGETHER, columns, decay, source, steps_stride, target, out_stride);
            row += ROWS_TOGETHER;
        } else if (rows - row >= 2) {
            sum_rows(2, columns, decay, source, steps_stride, target, out_stride);
            row += 2;
        } else if (decay == 1) {
            /* With a constant 1 the product disappears, which halves the wait in a lone row. */
            sum_rows(1, columns, 1, source, steps_stride, target, out_stride);
            row += 1;
        } else {
            sum_rows(1, columns, decay, source, steps_stride, target, out_stride);
            row += 1;
        }
    }
}
