/* The values of multiscale paths at given times. bumps.h describes the levels and their windows.
 *
 * The levels are added one at a time, from the coarsest to the finest. For each level, the kernel
 * first lays out what all paths share: the weights of each time's window, and the list of the
 * blocks that those windows need. A block is the four normals of one Philox counter. For each path
 * the kernel then draws those blocks, and sums each window.
 *
 * Every sum has a fixed order, so a value's bits depend on no other time.
 */
#include "bumps.h"
#include "normals.h"
#include "philox.h"

enum {
    MAX_TIMES = 512,   /* in one call, so that the workspace stays in the L2 cache */
    WINDOW_BLOCKS = 9, /* a window's 34 normals lie within this many blocks of four */
    MAX_BLOCKS = WINDOW_BLOCKS * (MAX_TIMES + 1), /* time 0 needs a window too */
    NO_WINDOW = -1,
};

/* The bumps 0 and 1 take the block with this number. Those to their left take lower numbers. */
static const int64_t ORIGIN_BLOCK = INT64_C(1) << 62;

typedef struct {
    int64_t block_count;
    int64_t blocks[MAX_BLOCKS]; /* the level's blocks of normals that are needed */
    double normals[PHILOX_WORDS * MAX_BLOCKS];

    int64_t window_starts[MAX_TIMES]; /* each time's first place in `normals`, or NO_WINDOW */
    bool subtracts_origin[MAX_TIMES]; /* whether its weights still lack the level's value at 0 */
    double weights[MAX_TIMES][WINDOW];
    /* On coarse levels all times share the window around 0. Their weights are then transposed, so
     * that several times can be summed in one vector. */
    bool shares_one_window;
    double transposed_weights[WINDOW][MAX_TIMES + LANES];
    double sums[MAX_TIMES + LANES];
} workspace;

/* Which stream of normals to read. */
typedef struct {
    philox_key key;
    int level;
    int64_t coordinate;
} stream;

EXPORT int KERNEL(multiscale_workspace_bytes)(void) { return sizeof(workspace); }

/* Draw the four normals of each listed block. */
static void draw_normals(const stream *source, workspace *work)
{
    enum { CHUNK_BLOCKS = NORMALS_CHUNK / PHILOX_WORDS };
    uint64_t words[NORMALS_CHUNK];
    /* The last word is 1, where the normals of all other methods have 0. */
    uint64_t stream_words[] = {(uint64_t)level_index(source->level), (uint64_t)source->coordinate,
                               1};
    for (int64_t first = 0; first < work->block_count; first += CHUNK_BLOCKS) {
        int64_t count = smaller(work->block_count - first, CHUNK_BLOCKS);
        for (int64_t done = 0; done < count; done += PHILOX_CALL_BLOCKS) {
            /* The recipe follows NumPy, which raises a counter before it uses it.
             * The last block is repeated to fill up the last call. */
            uint64_t counters[PHILOX_CALL_BLOCKS];
            for (int i = 0; i < PHILOX_CALL_BLOCKS; i++) {
                counters[i] = (uint64_t)work->blocks[first + smaller(done + i, count - 1)] + 1;
            }
            philox(&source->key, counters, stream_words, words + PHILOX_WORDS * done);
        }
        KERNEL(inverse_normal)(PHILOX_WORDS * count, words, work->normals + PHILOX_WORDS * first);
    }
}

/* List the blocks of the window around this bump, and return the place of its first normal.
 * The times rise, so a window can overlap only the blocks that were listed last. */
INLINE int64_t list_window(int64_t nearest, workspace *work)
{
    int64_t is_odd = nearest & 1; /* a block holds the normals of two neighbouring bumps */
    int64_t lowest = ORIGIN_BLOCK + (nearest - REACH - is_odd) / 2;
    int64_t block = lowest;
    /* The window around 0 is listed first and out of order, so no other shares its blocks. */
    if (work->block_count > WINDOW_BLOCKS) {
        block = larger(lowest, work->blocks[work->block_count - 1] + 1);
    }
    for (; block < lowest + WINDOW_BLOCKS; block++) {
        work->blocks[work->block_count++] = block;
    }
    return PHILOX_WORDS * (work->block_count - WINDOW_BLOCKS) + 2 * is_odd;
}

/* Work out the weights and the blocks of an ordinary level. The window around 0 comes first. */
static void lay_out_level(const bump_shape *shape, int level, int64_t count, const double *times,
                          workspace *work)
{
    work->block_count = 0;
    list_window(0, work);

    double scale = ldexp(1, level);
    for (int64_t i = 0; i < count; i++) {
        double x = times[i] * scale;
        if (is_resolved(x)) {
            int64_t nearest = window_weights(shape, x, work->weights[i]);
            work->window_starts[i] = nearest == 0 ? 0 : list_window(nearest, work);
            work->subtracts_origin[i] = nearest != 0;
        } else {
            work->window_starts[i] = NO_WINDOW;
            work->subtracts_origin[i] = x != 0;
        }
    }

    work->shares_one_window = work->block_count == WINDOW_BLOCKS && count > LANES;
    if (work->shares_one_window) {
        /* The last vector is filled up with zeros. */
        for (int64_t i = 0; i < count + LANES; i++) {
            bool has_window = i < count && work->window_starts[i] != NO_WINDOW;
            for (int place = 0; place < WINDOW; place++) {
                work->transposed_weights[place][i] = has_window ? work->weights[i][place] : 0;
            }
        }
    }
}

/* Return a level's value at one time, from the weights and the normals of its window. */
INLINE double sum_window(const double *weights, const double *normals, const amplitude *size)
{
    /* Lane 0 sums the narrow bumps, and lane 1 the wide ones. */
    typedef double two_lanes __attribute__((vector_size(16)));
    two_lanes sums = {0};
    UNROLL
    for (int place = 0; place < WINDOW; place += 2) {
        two_lanes weight = {weights[place], weights[place + 1]};
        two_lanes normal = {normals[place], normals[place + 1]};
        sums += weight * normal;
    }
    return size->narrow * sums[0] + size->wide * sums[1];
}

/* Do the same as sum_window(), with the same bits, for times that all take the window around 0. */
static void sum_shared_window(int64_t count, const amplitude *size, workspace *work)
{
    for (int64_t i = 0; i < count; i += LANES) {
        vector narrow = {0}, wide = {0};
        UNROLL
        for (int place = 0; place < WINDOW; place += 2) {
            narrow += load(work->transposed_weights[place] + i) * work->normals[place];
            wide += load(work->transposed_weights[place + 1] + i) * work->normals[place + 1];
        }
        store(work->sums + i, size->narrow * narrow + size->wide * wide);
    }
}

/* Add an ordinary level, whose normals have been drawn, to the values of one coordinate. */
static void add_level(const bump_shape *shape, const amplitude *size, int64_t count,
                      workspace *work, double *values)
{
    double at_origin = sum_window(shape->at_rest, work->normals, size);
    if (work->shares_one_window) {
        sum_shared_window(count, size, work);
    }
    for (int64_t i = 0; i < count; i++) {
        int64_t start = work->window_starts[i];
        double value = 0;
        if (start != NO_WINDOW && work->shares_one_window) {
            value = work->sums[i];
        } else if (start != NO_WINDOW) {
            value = sum_window(work->weights[i], work->normals + start, size);
        }
        values[i] += work->subtracts_origin[i] ? value - at_origin : value;
    }
}

/* Start the values with the straight line, whose slope is the first normal of its stream. */
static void start_with_line(const amplitude *amplitudes, int64_t count, const double *times,
                            const workspace *work, double *values)
{
    for (int64_t i = 0; i < count; i++) {
        /* Adding zero turns the -0 that time 0 may get into 0. */
        values[i] = amplitudes[0].remainder * times[i] * work->normals[0] + 0.0;
    }
}

/* List block 0, and then a block for each time, whose number is the time's 64 bits as an integer.
 */
static void list_blocks_of_times(int64_t count, const double *times, workspace *work)
{
    work->blocks[0] = 0;
    memcpy(work->blocks + 1, times, (size_t)count * sizeof(double));
    work->block_count = 1 + count;
}

/* Add all levels that are too fine for a time, as one normal for that time and one for time 0. */
static void add_unresolved(const amplitude *amplitudes, int64_t count, const double *times,
                           const workspace *work, double *values)
{
    double at_origin = amplitudes[LEVELS - 1].remainder * work->normals[0];
    for (int64_t i = 0; i < count; i++) {
        if (times[i] != 0) {
            double normal = work->normals[PHILOX_WORDS * (i + 1)];
            values[i] += unresolved_deviation(amplitudes, times[i]) * normal - at_origin;
        }
    }
}

/* Write the paths first_path, first_path + 1, ... to `out`, which is paths x coordinates x count.
 *
 * times        at most MAX_TIMES times, rounded to 40 bits and in rising order
 * amplitudes   coordinates x LEVELS
 */
EXPORT void KERNEL(multiscale_values)(uint64_t seed, uint64_t first_path, int64_t paths,
                                      int64_t coordinates, int64_t count, const double *times,
                                      const bump_shape *shape, const amplitude *amplitudes,
                                      workspace *work, double *out)
{
    for (int level = COARSEST - 1; level <= FINEST + 1; level++) {
        if (level < COARSEST) {
            list_blocks_of_times(0, times, work); /* the slope needs only block 0 */
        } else if (level <= FINEST) {
            lay_out_level(shape, level, count, times, work);
        } else {
            list_blocks_of_times(count, times, work);
        }

        for (int64_t path = 0; path < paths; path++) {
            stream source = {philox_key_for(seed, first_path + (uint64_t)path), level, 0};
            for (; source.coordinate < coordinates; source.coordinate++) {
                const amplitude *sizes = amplitudes + source.coordinate * LEVELS;
                double *values = out + (path * coordinates + source.coordinate) * count;
                draw_normals(&source, work);
                if (level < COARSEST) {
                    start_with_line(sizes, count, times, work, values);
                } else if (level <= FINEST) {
                    add_level(shape, sizes + level_index(level), count, work, values);
                } else {
                    add_unresolved(sizes, count, times, work, values);
                }
            }
        }
    }
}
