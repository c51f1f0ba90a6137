/* Tells the loader which code paths this processor can run, and from which sources this library
 * was built. Unlike the kernels, this file is compiled only once, for the baseline.
 *
 * An x86-64 code path needs two things: the processor must have its instructions, which CPUID
 * reports, and the operating system must save its registers when it switches threads, which
 * XGETBV reports. See Intel's Software Developer's Manual, volume 1, on detecting AVX and AVX-512.
 */
#include "kernel.h"

/* The build defines SOURCE_DIGEST as a bare hexadecimal word, since quotes do not survive every
 * platform's command line. */
#define EXPAND_AND_QUOTE(word) QUOTE(word)
#define QUOTE(word) #word

EXPORT const char *source_digest(void) { return EXPAND_AND_QUOTE(SOURCE_DIGEST); }

/* These are the places of the paths in CODE_PATHS, in build.py. */
enum { BASELINE, AVX2, AVX512 };

#ifdef __x86_64__
#include <cpuid.h>

/* The bits of XCR0 for the 128-bit and 256-bit registers, and for those of AVX-512. */
enum { AVX_REGISTERS = 0x06, AVX512_REGISTERS = 0xe0 };

static bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* Return the best code path that this processor can run. It can run the earlier ones too. */
EXPORT int best_code_path(void)
{
    unsigned eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA)) {
        return BASELINE;
    }
    unsigned saved_registers;
    __asm__ volatile("xgetbv" : "=a"(saved_registers), "=d"(edx) : "c"(0));

    unsigned features;
    if (!__get_cpuid_count(7, 0, &eax, &features, &ecx, &edx)) {
        return BASELINE;
    }
    if (!has_all(features, bit_AVX2 | bit_BMI2) || !has_all(saved_registers, AVX_REGISTERS)) {
        return BASELINE;
    }
    if (!has_all(features, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL) ||
        !has_all(saved_registers, AVX512_REGISTERS)) {
        return AVX2;
    }
    return AVX512;
}

#else

EXPORT int best_code_path(void) { return BASELINE; }

#endif
