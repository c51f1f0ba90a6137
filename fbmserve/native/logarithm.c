/* The C library's logarithm, bit for bit, but in vectors.
 *
 * The recipe for normals is defined by SciPy's ndtri, which calls log(). A faster logarithm must
 * therefore round in the same way. We compute log x as a sum high + low with a known error. Before
 * its last rounding, glibc's logarithm has a known error too. If every number within the two errors
 * of our sum rounds to the same double, that double is glibc's result. Otherwise, which happens for
 * about one number in fifty, we call log() itself.
 *
 * Write x = 2^k (1 + f) with 1 + f between sqrt(1/2) and sqrt(2), and let s = f / (2 + f). Then
 *
 *     log x = k log 2 + 2 s + (2/3 s^3 + 2/5 s^5 + ... + 2/21 s^21).
 *
 * Both log 2 and s are split into a short high part and a rest, so that the sums and products of
 * the high parts are exact.
 */
#include "normals.h"

#if defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 28)

/* This is twice the absolute error that glibc's e_log.c has stated since version 2.28. */
static const double GLIBC_ERROR = 0x1p-60;
/* The roundings and the missing terms of the series come to less than 9 * 2^-53 of it. */
static const double SERIES_ERROR = 0x1p-49;

static const double LOG_2_HIGH = 0x1.62e42fefa0000p-1;
static const double LOG_2_LOW = 0x1.cf79abc9e3b3ap-40;

static const uint64_t BITS_OF_ONE = UINT64_C(0x3FF0000000000000);
static const uint64_t BITS_OF_ROOT_HALF = UINT64_C(0x3FE6A09E667F3BCD);
static const uint64_t BITS_OF_2_TO_52 = UINT64_C(0x4330000000000000);
enum { MANTISSA_BITS = 52, EXPONENT_BIAS = 1023 };

/* Round to a multiple of 2^-26. The product of two such numbers below 1 is exact. */
INLINE vector high_part(vector x)
{
    const double shifter = 0x1.8p26;
    return (x + shifter) - shifter;
}

/* What is known of x after the first pass. */
typedef struct {
    vector k, f, inverse; /* the inverse is 1 / (2 + f) */
} reduced_argument;

/* log x is high + low + the series in s. */
typedef struct {
    vector high, low, s;
} leading_terms;

INLINE reduced_argument reduce(vector x)
{
    bit_vector exponent = ((bit_vector)x + (BITS_OF_ONE - BITS_OF_ROOT_HALF)) >> MANTISSA_BITS;
    /* Putting a small integer in the mantissa of 2^52 converts it to a double. */
    vector k = (vector)(exponent | BITS_OF_2_TO_52) - (0x1p52 + (double)EXPONENT_BIAS);
    vector f = (vector)((bit_vector)x - (exponent << MANTISSA_BITS) + BITS_OF_ONE) - 1;
    return (reduced_argument){k, f, 1 / (2 + f)};
}

/* Return k log 2 + 2 s as high + low, and s itself. */
INLINE leading_terms find_leading_terms(reduced_argument x)
{
    vector s_high = high_part(x.f * x.inverse);
    vector f_high = high_part(x.f);

    /* The rest of s comes from the remainder f - s_high (2 + f). */
    vector remainder = multiply_add(s_high, broadcast(-2), x.f);
    remainder = multiply_add(-s_high, f_high, remainder);
    remainder = multiply_add(s_high, f_high - x.f, remainder);
    vector s_low = remainder * x.inverse;

    return (leading_terms){
        .high = multiply_add(x.k, broadcast(LOG_2_HIGH), 2 * s_high),
        .low = multiply_add(x.k, broadcast(LOG_2_LOW), 2 * s_low),
        .s = s_high + s_low,
    };
}

/* Write 2/3 s^3 + ... + 2/21 s^21 for one group of vectors, by Horner's rule. */
INLINE void sum_series(const leading_terms *terms, vector *series)
{
    vector squares[GROUP_VECTORS], sums[GROUP_VECTORS];
    FOR_EACH_IN_GROUP(v) {
        squares[v] = terms[v].s * terms[v].s;
        sums[v] = broadcast(2.0 / 21);
    }
    UNROLL
    for (int power = 19; power >= 3; power -= 2) {
        FOR_EACH_IN_GROUP(v) {
            sums[v] = multiply_add(sums[v], squares[v], broadcast(2.0 / power));
        }
    }
    FOR_EACH_IN_GROUP(v) {
        series[v] = sums[v] * (squares[v] * terms[v].s);
    }
}

/* Return the sum of the terms and the series where its rounding is certain, and NaN elsewhere. */
INLINE vector round_if_certain(leading_terms terms, vector series)
{
    vector low = terms.low + series;
    vector error = multiply_add(absolute(series), broadcast(SERIES_ERROR), broadcast(GLIBC_ERROR));
    vector lowest = terms.high + (low - error);
    vector highest = terms.high + (low + error);
    /* A true comparison sets all bits of its lane, which makes a NaN. */
    return (vector)((bit_vector)lowest | (bit_vector)(lowest != highest));
}

/* Numbers go through the passes this many at a time. Several short passes are faster than one long
 * one, since the processor can then overlap the work on many vectors. */
enum { PASS_VALUES = 192, PASS_VECTORS = PASS_VALUES / LANES };

/* Write up to PASS_VALUES logarithms, with NaN for those whose rounding is not certain. */
static void certain_logarithms(int64_t count, const double *x, double *out)
{
    int64_t vectors = count / LANES;
    reduced_argument reduced[PASS_VECTORS];
    leading_terms terms[PASS_VECTORS];
    vector series[PASS_VECTORS];
    for (int64_t v = 0; v < vectors; v++) {
        reduced[v] = reduce(load(x + v * LANES));
    }
    for (int64_t v = 0; v < vectors; v++) {
        terms[v] = find_leading_terms(reduced[v]);
    }
    for (int64_t v = 0; v < vectors; v += GROUP_VECTORS) {
        sum_series(terms + v, series + v);
    }
    for (int64_t v = 0; v < vectors; v++) {
        store(out + v * LANES, round_if_certain(terms[v], series[v]));
    }
}

/* Set out[i] = log(x[i]) for positive, finite numbers that are not subnormal.
 * `count` must be a multiple of GROUP_VALUES. */
EXPORT void KERNEL(logarithms)(int64_t count, const double *restrict x, double *restrict out)
{
    for (int64_t done = 0; done < count; done += PASS_VALUES) {
        certain_logarithms(smaller(count - done, PASS_VALUES), x + done, out + done);
    }
    /* One test of a sum finds out whether any of four results is NaN. */
    for (int64_t first = 0; first < count; first += 4) {
        if (isnan((out[first] + out[first + 2]) + (out[first + 1] + out[first + 3]))) {
            for (int64_t i = first; i < first + 4; i++) {
                out[i] = isnan(out[i]) ? log(x[i]) : out[i];
            }
        }
    }
}

#else

/* We know no bound for the error of this C library's logarithm, so it is called for each number. */
EXPORT void KERNEL(logarithms)(int64_t count, const double *restrict x, double *restrict out)
{
    for (int64_t i = 0; i < count; i++) {
        out[i] = log(x[i]);
    }
}

#endif
