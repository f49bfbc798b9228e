/* Rows are cut into chunks that depend on the problem alone. Each chunk is totalled by one thread,
   and the chunks' totals are added in order, so that the bits do not depend on the thread count. */
#include "pass.h"

#include <fenv.h>
#include <math.h>
#include <stdatomic.h>

#include "../memory.h"
#include "../threads.h"
#include "../tiles/in_place.h"
#include "../tiles/load.h"

const qt_kernels ISA(kernels) = {ISA(sweep),           ISA(grouped_sweep),   ISA(intercept_sweep),
                                 ISA(mixed_sweep),     ISA(eliminate),       ISA(rows),
                                 ISA(cluster_moments), ISA(effects),         ISA(scan),
                                 ISA(columns),         ISA(apply),           ISA(cholesky),
                                 ISA(cholesky_solve),  ISA(invert_cholesky), ISA(weigh_candidates)};

/* Work is counted in multiply-adds; a core does some ten billion a second. */
#define MIN_CHUNK_WORK 5e5
#define AMPLE_CHUNK_WORK 3e6
#define MAX_CHUNK_WORK 5e8
#define WORK_BETWEEN_POLLS 2e8
#define MIN_PARALLEL_WORK 2e6
#define MAX_FULL_RUN 128
#define TARGET_CHUNKS 128
#define FEW_CHUNKS 24
#define MANY_TOTALS (1 << 21)
/* Chunks run in waves, so that their totals need no more memory than this, or one per thread. */
#define WAVE_BYTES (4 << 20)

typedef struct {
    const pass *pass;
    const qt_control *control;
    int64_t n_rows, chunk_rows, n_chunks, wave, n_totals, slot_size;
    double chunk_work;
    double *slots; /* the totals of each chunk in a wave */
    _Atomic qt_status status;
} schedule;

static int64_t divide_up(int64_t a, int64_t b) {
    return (a + b - 1) / b;
}

static void plan_chunks(schedule *s) {
    const pass *p = s->pass;
    bool by_units = p->units.visit;
    int64_t granule = by_units ? p->units.granule : TILE_ROWS;
    s->n_rows = by_units ? p->units.count : p->problem->n_rows;
    double row_work = by_units ? fmax(p->units.work, 1)
                               : 100 + 16.0 * total_width(p->problem) + p->products_per_row;
    const double all = row_work * (double)s->n_rows;
    /* A chunk's first tile is not prefetched, and its totals must be cleared and added. So a small
       pass has fewer chunks. */
    const double ample = AMPLE_CHUNK_WORK + 2000.0 * (double)s->n_totals;
    double work = fmax(all / TARGET_CHUNKS, fmin(all / FEW_CHUNKS, ample));
    work = fmax(work, MIN_CHUNK_WORK);
    /* With very many totals, it has fewer still. */
    work = fmax(fmin(work, MAX_CHUNK_WORK), 160.0 * (double)s->n_totals);
    if (s->n_totals > MANY_TOTALS) {
        /* Those go through main memory. The few chunks that result are equal, and come in pairs. */
        double n_pairs = floor(all / (6 * work) + 0.75);
        work = n_pairs ? all / (2 * n_pairs) : work;
    }
    s->chunk_rows = granule * (int64_t)ceil(work / row_work / (double)granule);
    s->n_chunks = divide_up(s->n_rows, s->chunk_rows);
    s->chunk_work = row_work * (double)s->chunk_rows;
}

static void clear_totals(const pass *p, double *totals) {
    for (int64_t i = 0; i < p->n_sums; i++)
        totals[i] = 0;
    for (int64_t i = 0; i < p->n_maxima; i++)
        totals[p->n_sums + i] = -INFINITY;
}

static void total_chunk(const schedule *s, tile *t, void *scratch, int64_t chunk, double *totals) {
    const pass *p = s->pass;
    int64_t first = chunk * s->chunk_rows, n_rows = s->n_rows;
    int64_t end = first + s->chunk_rows < n_rows ? first + s->chunk_rows : n_rows;
    clear_totals(p, totals);
    if (p->units.visit) {
        p->units.visit(p, t, scratch, first, end, totals);
        return;
    }
    /* A wide run is read twice, so its tiles are cut short to stay in the cache. */
    if (t->run.width > MAX_FULL_RUN && p->n_sums < 16 * t->run.width)
        t->height = t->run.width > 8 * MAX_FULL_RUN ? 4 * LANES : TILE_ROWS / 2;
    for (; first < end; first += t->height) {
        load_tile(t, first, end);
        p->visit(p, t, totals);
    }
}

static void merge_slots(const schedule *s, int64_t first_slot, int64_t n_slots, int64_t first,
                        int64_t end, double *totals) {
    int64_t last_sum = end < s->pass->n_sums ? end : s->pass->n_sums;
    for (int64_t slot = first_slot; slot < n_slots; slot++) {
        const double *part = s->slots + slot * s->slot_size;
        int64_t i = first;
        for (; i < last_sum; i++)
            totals[i] += part[i];
        for (; i < end; i++)
            totals[i] = part[i] > totals[i] ? part[i] : totals[i];
    }
}

/* What one thread keeps from chunk to chunk. */
typedef struct {
    tile tile;
    void *scratch; /* for a pass over units */
    qt_pool own_pool, *pool;
    fenv_t callers_environment;
    bool polls;
    double unpolled_work;
} worker;

static void start_worker(schedule *s, worker *w, int thread) {
    /* Overflow in a trial step is expected: it must neither trap nor leave its flags behind. */
    feholdexcept(&w->callers_environment);
    flush_subnormals();
    w->polls = thread == 0 && s->control->interrupted;
    w->unpolled_work = 0;
    w->own_pool = (qt_pool){0};
    w->pool = s->control->pools ? &s->control->pools[thread] : &w->own_pool;
    const pass *p = s->pass;
    w->tile = (tile){0};
    w->scratch = p->units.visit ? qt_take(w->pool, p->units.scratch_bytes) : NULL;
    if ((p->units.visit && !w->scratch) ||
        (p->problem && !open_tile(&w->tile, p->problem, p->family, p->n_spare_lines, w->pool)))
        s->status = QT_NO_MEMORY;
    else if (p->takes_run)
        find_run(&w->tile);
    w->tile.reads_in_place = p->reads_in_place;
}

static void stop_worker(worker *w) {
    qt_rewind(w->pool);
    qt_drain(&w->own_pool);
    fesetenv(&w->callers_environment);
}

static void work_on_chunk(schedule *s, worker *w, int64_t chunk, double *totals) {
    if (s->status != QT_OK)
        return;
    total_chunk(s, &w->tile, w->scratch, chunk, totals);
    if (w->polls && (w->unpolled_work += s->chunk_work) >= WORK_BETWEEN_POLLS) {
        w->unpolled_work = 0;
        fenv_t ours;
        fegetenv(&ours);
        fesetenv(&w->callers_environment);
        if (s->control->interrupted(s->control->context))
            s->status = QT_INTERRUPTED;
        fesetenv(&ours);
    }
}

/* Without OpenMP, whose team of one would cost more than a small pass does. */
static void work_alone(schedule *s, double *totals) {
    worker w;
    start_worker(s, &w, 0);
    for (int64_t chunk = 0; chunk < s->n_chunks; chunk++) {
        work_on_chunk(s, &w, chunk, chunk ? s->slots : totals);
        if (chunk && s->status == QT_OK)
            merge_slots(s, 0, 1, 0, s->n_totals, totals);
    }
    stop_worker(&w);
}

/* Run by every thread of the team. */
static void work_together(schedule *s, double *totals) {
    worker w;
    start_worker(s, &w, qt_thread_number());
    for (int64_t first = 0; first < s->n_chunks; first += s->wave) {
        int64_t n_slots = s->n_chunks - first < s->wave ? s->n_chunks - first : s->wave;
        OMP(omp for schedule(dynamic))
        for (int64_t slot = 0; slot < n_slots; slot++)
            work_on_chunk(s, &w, first + slot,
                          first + slot ? s->slots + slot * s->slot_size : totals);
        OMP(omp for schedule(static))
        for (int64_t i = 0; i < s->n_totals; i += 4096)
            if (s->status == QT_OK)
                merge_slots(s, first == 0, n_slots, i,
                            i + 4096 < s->n_totals ? i + 4096 : s->n_totals, totals);
    }
    stop_worker(&w);
}

qt_status run_pass(const pass *p, const qt_control *control, double *totals) {
    schedule s = {.pass = p, .control = control, .n_totals = p->n_sums + p->n_maxima};
    plan_chunks(&s);
    if (!s.n_chunks)
        clear_totals(p, totals);

    bool small = s.chunk_work * (double)s.n_chunks < MIN_PARALLEL_WORK;
    int n_threads = qt_claim_threads(small ? 1 : control->n_threads);
    int team = s.n_chunks < n_threads ? (int)s.n_chunks : n_threads;
    s.slot_size = 8 * (s.n_totals / 8 + 1); /* whole cache lines, so that threads share none */
    s.wave = team <= 1 ? 1 : team * divide_up(WAVE_BYTES, 8 * s.slot_size * team);
    s.wave = s.wave > s.n_chunks ? s.n_chunks : s.wave;
    qt_pool own_pool = {0}, *pool = control->pools ? control->pools : &own_pool;
    if (s.n_chunks > 1)
        s.slots = qt_take(pool, (size_t)(s.wave * s.slot_size) * sizeof(double));

    if (s.n_chunks > 1 && !s.slots) {
        s.status = QT_NO_MEMORY;
    } else if (team <= 1) {
        work_alone(&s, totals);
    } else {
        OMP(omp parallel num_threads(team))
        work_together(&s, totals);
    }
    qt_release_threads(n_threads);
    qt_drain(&own_pool);
    return s.status;
}
