/* Tells Python how wide the vectors of a code path are, so that it can pad its buffers. */
#include "kernel.h"

EXPORT int KERNEL(lanes)(void) { return LANES; }
