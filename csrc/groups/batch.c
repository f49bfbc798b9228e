#include "batch.h"

batch open_batch(const grouped *g, carver *scratch, int n_classes, int spare_slots) {
    /* One more slot holds the first event while it is subtracted. */
    int64_t stride = (n_classes < LANES ? n_classes : LANES) * g->groups->most_rows;
    batch b = {.n_classes = n_classes, .stride = (stride += spare_slots + 1)};
    b.first_slot = CARVE(scratch, int, n_classes + 1);
    b.filled = CARVE(scratch, int, n_classes *LANES);
    b.rows = CARVE(scratch, int64_t, stride *LANES);
    b.x = CARVE(scratch, vec, stride * (g->n_params + 1));
    b.utility = CARVE(scratch, vec, stride);
    b.present = CARVE(scratch, vmask, stride);
    b.sums = CARVE(scratch, vec, n_sums(g));
    b.sizes = CARVE(scratch, vec, g->width);
    if (scratch->base) {
        memset(b.sums, 0, (size_t)n_sums(g) * sizeof(vec));
        memset(b.sizes, 0, (size_t)g->width * sizeof(vec));
    }
    return b;
}

INLINE int class_of(const batch *b, const qt_groups *groups, int64_t row) {
    return b->n_classes == 1 ? 0 : groups->classes[row];
}

/* A lane with no group repeats the first, at weight 0, and an empty slot repeats the event. */
static void arrange_rows(const qt_groups *groups, batch *b) {
    int64_t starts[LANES], ends[LANES], events[LANES];
    memset(b->filled, 0, (size_t)b->n_classes * LANES * sizeof(int));
    for (int lane = 0; lane < LANES; lane++) {
        int64_t position = b->position + (lane < b->n_lanes ? lane : 0);
        int64_t unit = unit_at(groups, position);
        starts[lane] = groups->starts[unit], ends[lane] = groups->starts[unit + 1];
        events[lane] = groups->first_event[unit];
        b->weight[lane] = lane < b->n_lanes ? weight_at(groups, position) : 0;
        b->own_class[lane] = class_of(b, groups, events[lane]);
        if (b->n_classes == 1)
            b->filled[lane] = (int)(ends[lane] - starts[lane]);
        else
            for (int64_t row = starts[lane]; row < ends[lane]; row++)
                b->filled[groups->classes[row] * LANES + lane]++;
    }
    b->n_slots = 0;
    for (int k = 0; k < b->n_classes; k++) {
        int *filled = b->filled + k * LANES, most = 0;
        vmask counts;
        for (int lane = 0; lane < LANES; lane++) {
            most = filled[lane] > most ? filled[lane] : most;
            counts[lane] = filled[lane], filled[lane] = b->n_slots;
        }
        for (int slot = 0; slot < most; slot++)
            b->present[b->n_slots + slot] = counts > slot;
        b->first_slot[k] = b->n_slots, b->n_slots += most;
    }
    b->first_slot[b->n_classes] = b->n_slots;
    for (int slot = 0; slot <= b->n_slots; slot++)
        memcpy(b->rows + slot * LANES, events, sizeof events);
    for (int lane = 0; lane < LANES; lane++)
        for (int64_t row = starts[lane]; row < ends[lane]; row++)
            b->rows[b->filled[class_of(b, groups, row) * LANES + lane]++ * LANES + lane] = row;
}

void load_batch(const grouped *g, batch *b, int64_t first, int64_t end) {
    b->position = first, b->n_lanes = end - first < LANES ? (int)(end - first) : LANES;
    arrange_rows(g->groups, b);
    int n = b->n_slots;
    read_rows(g, b->rows, (n + 1) * LANES, (double *)b->x, b->stride * LANES);
    vec *restrict utility = b->utility, *offset = b->x + g->width * b->stride;
    for (int slot = 0; slot < n; slot++)
        utility[slot] = offset[slot] - offset[n];
    /* A transform needs the differences first, and leaves nothing more to subtract. */
    for (int c = 0; c < g->width && g->groups->transform; c++)
        for (int slot = 0; slot <= n; slot++)
            b->x[c * b->stride + slot] -= b->x[c * b->stride + n];
    if (g->groups->transform)
        finish_columns(g, b->x, n, b->stride, b->sizes);
    for (int c = 0; c < g->width; c++) {
        vec *restrict column = b->x + c * b->stride, event = column[n], size = b->sizes[c];
        const double coefficient = g->params[c];
        for (int slot = 0; slot < n; slot++) {
            const vec x = column[slot] -= event;
            utility[slot] += coefficient * x, size = at_least(vec_abs(x), size);
        }
        b->sizes[c] = size;
    }
}

void add_batch(const grouped *g, batch *b, vec loglike, const vec *score) {
    for (int a = 0; a <= g->n_params; a++) {
        vec weighted = only_if(b->weight != 0, b->weight * (a ? score[a - 1] : loglike));
        b->sums[a] += weighted;
        for (int lane = 0; lane < b->n_lanes && g->unit_totals; lane++)
            g->unit_totals[(b->position + lane) * (1 + g->n_params) + a] = weighted[lane];
    }
}

void close_batch(const grouped *g, const batch *b, double *totals) {
    for (int64_t i = 0; i < n_sums(g); i++)
        totals[i] += lane_sum(b->sums[i]);
    for (int c = 0; c < g->width; c++)
        sizes_in(g, totals)[c] = lane_max(b->sizes[c]);
}
