/* The cache lines of the next tile. Each loop over this tile asks for a share of them as it goes,
   so that memory is read all the while and not in bursts. */
#pragma once

#include "math/vec.h"

typedef struct {
    const char **lines; /* a loop may read past the count, by less than its number of turns */
    int count, n_asked, capacity;
    int64_t first;     /* the row where that tile starts */
    bool is_regular;   /* the tile after it has the same list, with each line moved by its step */
    uintptr_t *steps;  /* and as much spare room */
    bool is_leisurely; /* long loops are to come, so none need ask for over one line a turn */
    /* The blocks of a Gram matrix share what the other loops leave. How much that is depends on the
       width, the family and the instruction set, so each tile corrects the next one's share. */
    int block_share, n_blocks, n_idle_blocks;
} upcoming;

/* One loop's share: `pace` lines for each turn. */
typedef struct {
    const char *const *line;
    int64_t pace;
} requests;

/* The pace is lowered if few lines are left. */
INLINE requests take_requests(upcoming *u, int n_turns, int pace) {
    pace = u->is_leisurely && pace > 1 ? 1 : pace;
    while (pace > 0 && (pace - 1) * n_turns >= u->count - u->n_asked)
        pace--;
    requests q = {u->lines + u->n_asked, pace};
    u->n_asked += pace * n_turns;
    return q;
}

/* Into the first-level cache. On Zen 5, asking for the second makes a sweep a tenth slower. */
INLINE void prefetch(const char *line) {
    __builtin_prefetch(line, 0, 3);
}

/* Before a short loop that has no room for requests. Over about 20 at once would stall it. */
INLINE void request_burst(upcoming *u, int n_lines) {
    if (u->n_asked >= u->count)
        return;
    const char *const *lines = u->lines + u->n_asked;
    UNROLL for (int i = 0; i < n_lines; i++) prefetch(lines[i]);
    u->n_asked += n_lines;
}

INLINE void request_block_share(upcoming *u) {
    u->n_blocks++;
    if (u->n_asked >= u->count) {
        u->n_idle_blocks++;
        return;
    }
    const char *const *line = u->lines + u->n_asked, *const *end = line + u->block_share;
    u->n_asked += u->block_share;
    do
        prefetch(line[0]), prefetch(line[1]);
    while ((line += 2) < end);
}

/* `most` bounds the pace. */
INLINE void request(requests *q, int most) {
    UNROLL for (int i = 0; i < most; i++) {
        if (i >= q->pace)
            break;
        prefetch(q->line[i]);
    }
    q->line += q->pace;
}
