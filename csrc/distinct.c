#include "distinct.h"

#include <stdlib.h>
#include <string.h>

static inline int bucket_of(double x, double low, double rate, int n_buckets) {
    const double place = (x - low) * rate, above = place > 0 ? place : 0;
    return (int)(above < n_buckets - 1 ? above : n_buckets - 1);
}

/* Of a table that stays at most a quarter full while it fits in the cache, and else a half. */
static int table_bits(int64_t count) {
    int bits = 1;
    while ((INT64_C(1) << bits) < (count < 1 << 15 ? 4 : 2) * count)
        bits++;
    return bits;
}

/* Gives how many it kept. `out` may be at or before `values`. */
static int64_t keep_distinct(const double *values, int64_t count, uint64_t *table, double *out) {
    const int bits = table_bits(count);
    const uint64_t mask = (UINT64_C(1) << bits) - 1, empty = UINT64_MAX; /* which is a NaN */
    memset(table, 0xff, (mask + 1) * sizeof *table);
    int64_t n_kept = 0;
    for (int64_t i = 0; i < count; i++) {
        uint64_t key;
        memcpy(&key, values + i, sizeof key);
        uint64_t at = ((key ^ key >> 32) * UINT64_C(0x9e3779b97f4a7c15)) >> (64 - bits);
        while (table[at] != empty && table[at] != key)
            at = (at + 1) & mask;
        out[n_kept] = values[i];
        n_kept += table[at] == empty;
        table[at] = key;
    }
    return n_kept;
}

bool qt_bucket_distinct(const double *x, int64_t count, double low, double rate, int n_buckets,
                        double *values, int64_t *starts) {
    memset(starts, 0, (size_t)(n_buckets + 1) * sizeof *starts);
    for (int64_t i = 0; i < count; i++)
        starts[bucket_of(x[i], low, rate, n_buckets)] += x[i] == x[i];
    int bits = 1;
    for (int b = 0; b < n_buckets; b++) {
        bits = table_bits(starts[b]) > bits ? table_bits(starts[b]) : bits;
        starts[b + 1] += starts[b];
    }
    for (int64_t i = 0; i < count; i++)
        if (x[i] == x[i])
            values[--starts[bucket_of(x[i], low, rate, n_buckets)]] = x[i] + 0.0; /* -0 is 0 */
    uint64_t *table = malloc(sizeof *table << bits);
    if (!table)
        return false;
    int64_t n_kept = 0;
    for (int b = 0; b < n_buckets; b++) {
        const int64_t first = starts[b];
        starts[b] = n_kept;
        n_kept += keep_distinct(values + first, starts[b + 1] - first, table, values + n_kept);
    }
    starts[n_buckets] = n_kept;
    free(table);
    return true;
}
