/* Philox4x64-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (2011), "Parallel
 * random numbers: as easy as 1, 2, 3". It gives the same words as numpy.random.Philox.
 *
 * Ten rounds scramble a counter of four 64-bit words under a key of two. Each round multiplies two
 * of the words by constants, and mixes the halves of the products with the other two words and with
 * the key. The key grows by a constant from round to round. No block depends on another, so a
 * stream can be read at any place, and each lane of a vector can work on a block of its own.
 */
#ifndef FBMSERVE_PHILOX_H
#define FBMSERVE_PHILOX_H

#include "kernel.h"

enum {
    PHILOX_ROUNDS = 10,
    PHILOX_WORDS = 4, /* in a block */
    /* A call works on two vectors side by side, since each round must wait for the last. */
    PHILOX_VECTORS = 2,
    PHILOX_CALL_BLOCKS = PHILOX_VECTORS * LANES,
    PHILOX_CALL_WORDS = PHILOX_CALL_BLOCKS * PHILOX_WORDS,
};

/* The key of each round. It is worked out once for a path, and not for each block. */
typedef struct {
    uint64_t rounds[PHILOX_ROUNDS][2];
} philox_key;

/* Return the key for the path with this number. The two constants are the paper's. */
INLINE philox_key philox_key_for(uint64_t seed, uint64_t path)
{
    philox_key key;
    for (int round = 0; round < PHILOX_ROUNDS; round++) {
        key.rounds[round][0] = seed + (uint64_t)round * UINT64_C(0x9E3779B97F4A7C15);
        key.rounds[round][1] = path + (uint64_t)round * UINT64_C(0xBB67AE8584CAA73B);
    }
    return key;
}

typedef struct {
    bit_vector high, low;
} wide_product;

/* Return the 128-bit products. No vector instruction gives them, so they are built from halves. */
INLINE wide_product multiply_wide(bit_vector x, uint64_t factor)
{
    bit_vector factor_low = broadcast_bits(factor);
    bit_vector factor_high = broadcast_bits(factor >> 32);
    bit_vector x_high = x >> 32;

    bit_vector lowest = multiply_low_halves(x, factor_low);
    bit_vector middle = multiply_low_halves(x_high, factor_low) + (lowest >> 32);
    bit_vector other_middle = multiply_low_halves(x, factor_high) + (middle & UINT32_MAX);
    return (wide_product){
        .high = multiply_low_halves(x_high, factor_high) + (middle >> 32) + (other_middle >> 32),
        .low = (other_middle << 32) | (lowest & UINT32_MAX),
    };
}

/* Apply one round to the four words of each lane. The two multipliers are the paper's. */
INLINE void philox_round(const uint64_t key[2], bit_vector x[PHILOX_WORDS])
{
    wide_product first = multiply_wide(x[0], UINT64_C(0xD2E7470EE14C6C93));
    wide_product second = multiply_wide(x[2], UINT64_C(0xCA5A826395121157));
    x[0] = second.high ^ (x[1] ^ key[0]);
    x[1] = second.low;
    x[2] = first.high ^ (x[3] ^ key[1]);
    x[3] = first.low;
}

/* Write PHILOX_CALL_WORDS random words to `out`, block by block.
 * The counter of block i is (first_words[i], other_words[0], other_words[1], other_words[2]). */
INLINE void philox(const philox_key *key, const uint64_t first_words[PHILOX_CALL_BLOCKS],
                   const uint64_t other_words[PHILOX_WORDS - 1], uint64_t *out)
{
    bit_vector x[PHILOX_VECTORS][PHILOX_WORDS];
    UNROLL
    for (int v = 0; v < PHILOX_VECTORS; v++) {
        memcpy(&x[v][0], first_words + v * LANES, sizeof(bit_vector));
        x[v][1] = broadcast_bits(other_words[0]);
        x[v][2] = broadcast_bits(other_words[1]);
        x[v][3] = broadcast_bits(other_words[2]);
    }
    UNROLL
    for (int round = 0; round < PHILOX_ROUNDS; round++) {
        UNROLL
        for (int v = 0; v < PHILOX_VECTORS; v++) {
            philox_round(key->rounds[round], x[v]);
        }
    }
    UNROLL
    for (int block = 0; block < PHILOX_CALL_BLOCKS; block++) {
        UNROLL
        for (int word = 0; word < PHILOX_WORDS; word++) {
            out[block * PHILOX_WORDS + word] = x[block / LANES][word][block % LANES];
        }
    }
}

#endif
