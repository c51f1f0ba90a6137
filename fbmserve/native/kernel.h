/* What every kernel shares: how it is named and exported, and a vector of doubles.
 *
 * A kernel does arithmetic on buffers that kernels.py has allocated and checked. It allocates
 * nothing, keeps no state between calls, and does not use Python's C API.
 *
 * A *code path* is a set of processor instructions: baseline, avx2 or avx512. (A *path* alone is a
 * sample path.) The build compiles each kernel once for each code path, with the macro CODE_PATH
 * set to its name. Code paths differ only in the width of a vector, and in whether multiply_add()
 * rounds once or twice.
 *
 * The build also passes -ffp-contract=off and never -ffast-math, so each operation is rounded
 * exactly as it is written. The results therefore do not depend on the compiler. They do depend on
 * the C library's log() and expm1().
 *
 * The code is C11, with the vector types and the attributes that GCC and Clang share.
 */
#ifndef FBMSERVE_KERNEL_H
#define FBMSERVE_KERNEL_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* KERNEL(normals) is normals_avx2 on the code path avx2, so one library can hold them all. */
#define KERNEL(name) EXPAND_AND_JOIN(name, CODE_PATH)
#define EXPAND_AND_JOIN(name, path) JOIN(name, path)
#define JOIN(name, path) name##_##path

/* Small helpers must be inlined, so that their vectors stay in registers. */
#define INLINE static inline __attribute__((always_inline))

/* Put this before a short loop of constant length, so that its arrays become registers. */
#define UNROLL _Pragma("GCC unroll 16")
/* Put this before a loop that needs every register, and would run short of them if unrolled. */
#define NO_UNROLL _Pragma("GCC unroll 1")

/* The doubles in a vector. A test sets this to 8 to try AVX-512's width on other processors. */
#ifndef LANES
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#endif

#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__x86_64__)
#include <emmintrin.h> /* which is much quicker to compile */
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

/* Arithmetic operators act on each lane, and a scalar operand stands for every lane.
 * A cast between these two types keeps the bits. */
typedef double vector __attribute__((vector_size(8 * LANES)));
typedef uint64_t bit_vector __attribute__((vector_size(8 * LANES)));

INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }

INLINE int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }

/* Read LANES doubles from an address of any alignment. */
INLINE vector load(const double *source)
{
    vector x;
    memcpy(&x, source, sizeof x);
    return x;
}

INLINE void store(double *target, vector x) { memcpy(target, &x, sizeof x); }

/* Return a vector with x in every lane. Subtracting zero changes nothing, not even -0. */
INLINE vector broadcast(double x) { return x - (vector){0}; }

INLINE bit_vector broadcast_bits(uint64_t x) { return x + (bit_vector){0}; }

INLINE vector absolute(vector x) { return (vector)((bit_vector)x & (UINT64_MAX >> 1)); }

/* Return a * b + c, with a single rounding where the processor has an instruction for that.
 * Use it only where the last bit of the result may depend on the code path. */
INLINE vector multiply_add(vector a, vector b, vector c)
{
#if LANES == 8 && defined(__AVX512F__)
    return _mm512_fmadd_pd(a, b, c);
#elif LANES == 4 && defined(__FMA__)
    return _mm256_fmadd_pd(a, b, c);
#elif LANES == 2 && defined(__aarch64__)
    return (vector)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b);
#else
    return a * b + c;
#endif
}

/* Return the 64-bit products of the low 32 bits of a and b. */
INLINE bit_vector multiply_low_halves(bit_vector a, bit_vector b)
{
#if LANES == 8 && defined(__AVX512F__)
    return (bit_vector)_mm512_mul_epu32((__m512i)a, (__m512i)b);
#elif LANES == 4 && defined(__AVX2__)
    return (bit_vector)_mm256_mul_epu32((__m256i)a, (__m256i)b);
#elif LANES == 2 && defined(__x86_64__)
    return (bit_vector)_mm_mul_epu32((__m128i)a, (__m128i)b);
#elif LANES == 2 && defined(__aarch64__)
    return (bit_vector)vmull_u32(vmovn_u64((uint64x2_t)a), vmovn_u64((uint64x2_t)b));
#else
    return (a & UINT32_MAX) * (b & UINT32_MAX);
#endif
}

/* The compiler turns this loop into one instruction. */
INLINE vector square_root(vector x)
{
    UNROLL
    for (int lane = 0; lane < LANES; lane++) {
        x[lane] = sqrt(x[lane]);
    }
    return x;
}

/* Add up the lanes pairwise, always in the same order. */
INLINE double sum_of_lanes(vector x)
{
    double sums[LANES];
    store(sums, x);
    UNROLL
    for (int half = LANES / 2; half > 0; half /= 2) {
        UNROLL
        for (int lane = 0; lane < half; lane++) {
            sums[lane] += sums[lane + half];
        }
    }
    return sums[0];
}

#endif
