/* The kernels that make normals, declared for the other kernels that call them. */
#ifndef FBMSERVE_NORMALS_H
#define FBMSERVE_NORMALS_H

#include "kernel.h"

/* Normals are made this many at a time, so that every pass over them stays in the L1 cache. */
enum { NORMALS_CHUNK = 512 };

/* In a polynomial, each operation waits for the one before it. Working on a group of vectors side
 * by side keeps the processor busy meanwhile. */
enum { GROUP_VECTORS = 4, GROUP_VALUES = GROUP_VECTORS * LANES };
#define FOR_EACH_IN_GROUP(v)                                                                       \
    UNROLL                                                                                         \
    for (int v = 0; v < GROUP_VECTORS; v++)
_Static_assert(NORMALS_CHUNK % GROUP_VALUES == 0, "A chunk must hold whole groups.");
_Static_assert(NORMALS_CHUNK <= UINT16_MAX, "A place in a chunk must fit in 16 bits.");

/* See logarithm.c. */
EXPORT void KERNEL(logarithms)(int64_t count, const double *restrict x, double *restrict out);

/* See inverse_normal.c. */
EXPORT void KERNEL(inverse_normal)(int64_t count, const uint64_t *restrict words,
                                   double *restrict out);

#endif
