/* The standard normals of a seed, by the recipe in docs/normals.md.
 *
 * Path k of a seed has the Philox key (seed, k). Its random words are those of the counters 1, 2,
 * 3 and so on, and each word becomes one normal by inversion. Words are collected into chunks
 * before they are inverted. A chunk may hold several short paths, or a part of a long one.
 */
#include "normals.h"
#include "philox.h"

/* Write the words of one path from the block `first_block` on, rounded up to whole calls. */
static void draw_words(const philox_key *restrict key, uint64_t first_block, int64_t count,
                       uint64_t *restrict words)
{
    static const uint64_t zeros[PHILOX_WORDS - 1] = {0};
    for (int64_t done = 0; done < count; done += PHILOX_CALL_WORDS) {
        uint64_t counters[PHILOX_CALL_BLOCKS];
        for (uint64_t i = 0; i < PHILOX_CALL_BLOCKS; i++) {
            counters[i] = first_block + i + 1; /* NumPy raises its counter before each use */
        }
        philox(key, counters, zeros, words + done);
        first_block += PHILOX_CALL_BLOCKS;
    }
}

/* Fill row r of `out`, which is rows x columns, with the normals of the path first_path + r.
 * The first skipped_blocks * 4 normals of each path are left out. */
EXPORT void KERNEL(normals)(uint64_t seed, uint64_t first_path, uint64_t skipped_blocks,
                            int64_t rows, int64_t columns, double *out)
{
    uint64_t words[NORMALS_CHUNK];
    int64_t waiting = 0; /* the words in the chunk, which are not yet inverted */

    for (int64_t row = 0; row < rows; row++) {
        philox_key key = philox_key_for(seed, first_path + (uint64_t)row);
        int64_t done = 0;
        while (done < columns) {
            /* Only at the end of a path may a call make words that are not used. */
            int64_t room = (NORMALS_CHUNK - waiting) / PHILOX_CALL_WORDS * PHILOX_CALL_WORDS;
            int64_t count = smaller(columns - done, room);
            draw_words(&key, skipped_blocks + (uint64_t)done / PHILOX_WORDS, count,
                       words + waiting);
            done += count;
            waiting += count;
            if (waiting + PHILOX_CALL_WORDS > NORMALS_CHUNK) {
                KERNEL(inverse_normal)(waiting, words, out);
                out += waiting;
                waiting = 0;
            }
        }
    }
    KERNEL(inverse_normal)(waiting, words, out);
}
