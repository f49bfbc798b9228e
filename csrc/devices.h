/* The core's devices for speed, which a benchmark can switch off. src/quantal/_devices.py says what
   each does, and what it gains. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

typedef enum {
    QT_PREFETCHING,
    QT_PREFETCH_PACING,
    QT_PREFETCH_STREAMS,
    QT_READING_IN_PLACE,
    QT_COUNT_TABLE,
    QT_ONE_LOGARITHM,
    QT_MASKED_THRESHOLDS,
    QT_UNIFORM_TILES,
    QT_HUGE_PAGES,
    QT_DROPPING_STARTS,
    QT_PARALLEL_STARTS,
    QT_CARRIERS,
    QT_STAGED_COLUMNS,
    QT_N_DEVICES
} qt_device;

extern _Atomic unsigned qt_devices_off;

static inline bool uses(qt_device device) {
    return !(atomic_load_explicit(&qt_devices_off, memory_order_relaxed) >> device & 1);
}

/* Not while any pass is running. False if the core has no device of that name. */
bool qt_switch_device(const char *name, bool is_on);
