/* The normal equations of absorbed factors, with the first factor eliminated. Its block is
   diagonal, so given values v for the other factors' levels, each of its own levels has the
   solution

       m = (b - sum of w u) / a,     where u is the total of v over a row's other levels,

   and the sums are over that level's rows. They lie together, and are read once from memory. Eight
   right-hand sides are worked on at a time, so that each level's values are one cache line. */
#include "../passes/pass.h"

#define BLOCK 8
#define PARTS (BLOCK / LANES)
#define FOR_EACH_PART(j) UNROLL for (int j = 0; j < PARTS; j++)

typedef struct {
    qt_level_system system;
    const double *others;
    double *own;
    bool is_last;
} job;

INLINE void gather(const double *table, const int32_t *levels, int count, int64_t stride, vec *u) {
    FOR_EACH_PART (j)
        u[j] = table ? load(table + levels[0] * stride + j * LANES) : splat(0);
    for (int f = 1; f < count && table; f++)
        FOR_EACH_PART (j)
            u[j] += load(table + levels[f] * stride + j * LANES);
}

/* One block of one level. `table` and `totals` start at that block; `m` holds b at first. */
INLINE void eliminate(const qt_level_system *s, int n_partners, int64_t stride, int64_t level,
                      const double *table, vec *m, double *totals) {
    const int64_t first = s->starts[level], end = s->starts[level + 1];
    vec u[PARTS];
    for (int64_t i = first; i < end && table; i++) {
        gather(table, s->partners + i * n_partners, n_partners, stride, u);
        FOR_EACH_PART (j)
            m[j] -= s->weights[i] * u[j];
    }
    FOR_EACH_PART (j)
        m[j] *= s->inverses[level];
    for (int64_t i = first; i < end && totals; i++) {
        const int32_t *partners = s->partners + i * n_partners;
        gather(table, partners, n_partners, stride, u);
        FOR_EACH_PART (j)
            u[j] = s->weights[i] * (u[j] + m[j]);
        for (int f = 0; f < n_partners; f++) {
            double *line = totals + partners[f] * stride;
            FOR_EACH_PART (j)
                store(line + j * LANES, load(line + j * LANES) + u[j]);
        }
    }
}

INLINE void visit_levels(const job task, int n_partners, int64_t stride, double *before,
                         int64_t first, int64_t end, double *totals) {
    for (int64_t level = first; level < end; level++) {
        double *own = task.own ? task.own + level * stride : NULL;
        for (int c = 0; c < stride && task.is_last; c += LANES)
            store(before + c, load(own + c));
        for (int c = 0; c < stride; c += BLOCK) {
            vec m[PARTS];
            FOR_EACH_PART (j)
                m[j] = own ? load(own + c + j * LANES) : splat(0);
            eliminate(&task.system, n_partners, stride, level, task.others ? task.others + c : NULL,
                      m, task.is_last ? NULL : totals + c);
            if (!task.is_last)
                continue;
            FOR_EACH_PART (j)
                store(own + c + j * LANES, m[j]);
            for (int a = 0; a < stride; a++)
                FOR_EACH_PART (j) {
                    double *part = totals + a * stride + c + j * LANES;
                    store(part, load(part) + before[a] * m[j]);
                }
        }
    }
}

static void visit(const pass *p, tile *t, void *scratch, int64_t first, int64_t end,
                  double *totals) {
    (void)t;
    const job *task = p->options;
    const int n_partners = task->system.n_partners, stride = task->system.stride;
    /* The usual cases are compiled without loops over the factors and the blocks. */
    if (n_partners == 1 && stride == BLOCK)
        visit_levels(*task, 1, BLOCK, scratch, first, end, totals);
    else if (n_partners == 2 && stride == BLOCK)
        visit_levels(*task, 2, BLOCK, scratch, first, end, totals);
    else
        visit_levels(*task, n_partners, stride, scratch, first, end, totals);
}

qt_status ISA(eliminate)(const qt_level_system *system, const double *others, double *own,
                         bool is_last, const qt_control *control, double *out) {
    const int64_t stride = system->stride;
    double mean_rows = (double)system->starts[system->n_own] / (double)system->n_own;
    double work = (double)stride * (6 * mean_rows * system->n_partners + 4 + is_last * stride);
    pass p = {.options = &(job){*system, others, own, is_last},
              .n_sums = (is_last ? stride : system->n_others) * stride,
              .units = {system->n_own, 1, work, (size_t)stride * sizeof(double), visit}};
    return run_pass(&p, control, out);
}
