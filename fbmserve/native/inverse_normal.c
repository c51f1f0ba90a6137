/* From random words to standard normals, with the same bits as scipy.special.ndtri.
 *
 * A word w stands for the uniform number u = ((w >> 12) + 0.5) / 2^52, and its normal is the
 * inverse of the normal distribution function at u. The approximations are Moshier's, from Cephes.
 * With R(t) = t P(t) / Q(t) for polynomials P and Q that depend on the region, they are:
 *
 *   centre, where exp(-2) < u <= 1 - exp(-2):   sqrt(2 pi) (y + y R(y^2))   for y = u - 1/2
 *   tails, with x = sqrt(-2 log min(u, 1 - u)):   x - log(x) / x - R(1/x)   with the sign of y
 *
 * The tails have one R for x < 8 and another beyond. The order of the operations is SciPy's, and no
 * multiplication may be fused with an addition, or the last bits would change.
 *
 * The tails hold 27% of the numbers, so a branch for each number would often be mispredicted.
 * Instead every number gets the formula for the centre. Those in the tails are then gathered,
 * computed together, and put back. A *group* is a few vectors that are worked on side by side.
 */
#include "normals.h"

static const double ROOT_TWO_PI = 2.50662827463100050242;
static const double TAIL_PROBABILITY = 0.13533528323661269189; /* exp(-2) */
static const double FAR_TAIL_START = 8;                        /* in x */

/* The coefficients of P and Q, from the highest power down. Q has degree 8 and begins with 1. */
enum { Q_DEGREE = 8 };
typedef struct {
    int p_degree;
    double p[Q_DEGREE + 1];
    double q[Q_DEGREE + 1];
} rational_function;

static const rational_function CENTRE = {
    4,
    {-59.9633501014107895267, 98.0010754185999661536, -56.6762857469070293439,
     13.9312609387279679503, -1.23916583867381258016},
    {1, 1.95448858338141759834, 4.67627912898881538453, 86.3602421390890590575,
     -225.462687854119370527, 200.260212380060660359, -82.0372256168333339912,
     15.9056225126211695515, -1.18331621121330003142},
};
static const rational_function NEAR_TAIL = {
    8,
    {4.05544892305962419923, 31.5251094599893866154, 57.1628192246421288162, 44.0805073893200834700,
     14.6849561928858024014, 2.18663306850790267539, -1.40256079171354495875e-1,
     -3.50424626827848203418e-2, -8.57456785154685413611e-4},
    {1, 15.7799883256466749731, 45.3907635128879210584, 41.3172038254672030440,
     15.0425385692907503408, 2.50464946208309415979, -1.42182922854787788574e-1,
     -3.80806407691578277194e-2, -9.33259480895457427372e-4},
};
static const rational_function FAR_TAIL = {
    8,
    {3.23774891776946035970, 6.91522889068984211695, 3.93881025292474443415, 1.33303460815807542389,
     2.01485389549179081538e-1, 1.23716634817820021358e-2, 3.01581553508235416007e-4,
     2.65806974686737550832e-6, 6.23974539184983293730e-9},
    {1, 6.02427039364742014255, 3.67983563856160859403, 1.37702099489081330271,
     2.16236993594496635890e-1, 1.34204006088543189037e-2, 3.28014464682127739104e-4,
     2.89247864745380683936e-6, 6.79019408009981274425e-9},
};

/* Replace each t of a group by t P(t) / Q(t), by Horner's rule. */
INLINE void evaluate(const rational_function *function, vector *t)
{
    vector p[GROUP_VECTORS], q[GROUP_VECTORS];
    FOR_EACH_IN_GROUP(v) {
        p[v] = broadcast(function->p[0]);
        q[v] = broadcast(function->q[0]);
    }
    UNROLL
    for (int i = 1; i <= Q_DEGREE; i++) {
        FOR_EACH_IN_GROUP(v) {
            q[v] = q[v] * t[v] + function->q[i];
            if (i <= function->p_degree) {
                p[v] = p[v] * t[v] + function->p[i];
            }
        }
    }
    FOR_EACH_IN_GROUP(v) {
        t[v] = t[v] * p[v] / q[v];
    }
}

/* Apply the formula for the centre to a group of y. */
INLINE void invert_centre(const double *y, double *out)
{
    vector ratios[GROUP_VECTORS];
    FOR_EACH_IN_GROUP(v) {
        ratios[v] = load(y + v * LANES) * load(y + v * LANES);
    }
    evaluate(&CENTRE, ratios);
    FOR_EACH_IN_GROUP(v) {
        vector offset = load(y + v * LANES);
        store(out + v * LANES, (offset + offset * ratios[v]) * ROOT_TWO_PI);
    }
}

/* Apply the formula for the tails to a group of x, given their logarithms. */
INLINE void invert_tail(const rational_function *function, const double *x, const double *logs,
                        double *out)
{
    vector ratios[GROUP_VECTORS];
    FOR_EACH_IN_GROUP(v) {
        ratios[v] = 1 / load(x + v * LANES);
    }
    evaluate(function, ratios);
    FOR_EACH_IN_GROUP(v) {
        vector root = load(x + v * LANES);
        store(out + v * LANES, root - load(logs + v * LANES) / root - ratios[v]);
    }
}

/* Return u - 1/2 exactly. The word's top 52 bits become the mantissa of a number in [1, 2). */
INLINE double centred_uniform(uint64_t word)
{
    uint64_t bits = word >> 12 | UINT64_C(0x3FF0000000000000);
    double from_one_to_two;
    memcpy(&from_one_to_two, &bits, sizeof bits);
    return (from_one_to_two - 1.5) + 0x1p-53;
}

/* Return the smallest word whose uniform number is above this probability. */
INLINE uint64_t first_word_above(double probability)
{
    return ((uint64_t)(probability * 0x1p52 - 0.5) + 1) << 12;
}

INLINE bool is_in_tail(uint64_t word)
{
    uint64_t centre_start = first_word_above(TAIL_PROBABILITY);
    uint64_t centre_end = first_word_above(1 - TAIL_PROBABILITY);
    /* Below the centre, the unsigned difference wraps around to a large number. */
    return word - centre_start >= centre_end - centre_start;
}

/* Fill up the last group with a harmless number, and return the count with that padding. */
INLINE int64_t pad_to_groups(int64_t count, double *values)
{
    while (count % GROUP_VALUES != 0) {
        values[count++] = 0.1;
    }
    return count;
}

/* Overwrite the normals at these places with the formula for the tails. */
static void correct_tails(int64_t tails, const uint16_t *places, const double *y, double *normals)
{
    double probabilities[NORMALS_CHUNK], x[NORMALS_CHUNK], logs[NORMALS_CHUNK];
    for (int64_t i = 0; i < tails; i++) {
        probabilities[i] = 0.5 - fabs(y[places[i]]);
    }
    int64_t padded = pad_to_groups(tails, probabilities);

    KERNEL(logarithms)(padded, probabilities, logs);
    for (int64_t i = 0; i < padded; i += LANES) {
        store(x + i, square_root(-2 * load(logs + i)));
    }
    KERNEL(logarithms)(padded, x, logs);

    double magnitudes[NORMALS_CHUNK];
    for (int64_t i = 0; i < padded; i += GROUP_VALUES) {
        invert_tail(&NEAR_TAIL, x + i, logs + i, magnitudes + i);
    }
    for (int64_t i = 0; i < tails; i++) {
        double magnitude = magnitudes[i];
        if (x[i] >= FAR_TAIL_START) { /* about one number in 4e13 */
            double group[GROUP_VALUES];
            int64_t first = i - i % GROUP_VALUES;
            invert_tail(&FAR_TAIL, x + first, logs + first, group);
            magnitude = group[i - first];
        }
        normals[places[i]] = copysign(magnitude, y[places[i]]);
    }
}

/* Invert up to NORMALS_CHUNK words. */
static void invert_chunk(int64_t count, const uint64_t *restrict words, double *restrict out)
{
    double y[NORMALS_CHUNK];
    for (int64_t i = 0; i < count; i++) {
        y[i] = centred_uniform(words[i]);
    }
    pad_to_groups(count, y);

    /* The places in the tails are listed without a branch. That is work for the integer units, so
     * it costs little beside the polynomials. */
    uint16_t places[NORMALS_CHUNK];
    int64_t tails = 0;
    int64_t first = 0;
    for (; first + GROUP_VALUES <= count; first += GROUP_VALUES) {
        invert_centre(y + first, out + first);
        UNROLL
        for (int i = 0; i < GROUP_VALUES; i++) {
            places[tails] = (uint16_t)(first + i);
            tails += is_in_tail(words[first + i]);
        }
    }
    if (first < count) { /* `out` has no room for the whole of the last group */
        double last_group[GROUP_VALUES];
        invert_centre(y + first, last_group);
        for (int64_t i = first; i < count; i++) {
            out[i] = last_group[i - first];
            places[tails] = (uint16_t)i;
            tails += is_in_tail(words[i]);
        }
    }

    if (tails > 0) {
        correct_tails(tails, places, y, out);
    }
}

/* Write the normal for each of `count` random words to `out`. */
EXPORT void KERNEL(inverse_normal)(int64_t count, const uint64_t *restrict words,
                                   double *restrict out)
{
    for (int64_t done = 0; done < count; done += NORMALS_CHUNK) {
        invert_chunk(smaller(count - done, NORMALS_CHUNK), words + done, out + done);
    }
}
