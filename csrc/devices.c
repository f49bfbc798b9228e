#include "devices.h"

#include <string.h>

_Atomic unsigned qt_devices_off;

static const char *const NAMES[QT_N_DEVICES] = {
    [QT_PREFETCHING] = "prefetching",
    [QT_PREFETCH_PACING] = "prefetch_pacing",
    [QT_PREFETCH_STREAMS] = "prefetch_streams",
    [QT_READING_IN_PLACE] = "reading_in_place",
    [QT_COUNT_TABLE] = "count_table",
    [QT_ONE_LOGARITHM] = "one_logarithm",
    [QT_MASKED_THRESHOLDS] = "masked_thresholds",
    [QT_UNIFORM_TILES] = "uniform_tiles",
    [QT_HUGE_PAGES] = "huge_pages",
    [QT_DROPPING_STARTS] = "dropping_starts",
    [QT_PARALLEL_STARTS] = "parallel_starts",
    [QT_CARRIERS] = "carriers",
    [QT_STAGED_COLUMNS] = "staged_columns",
};

bool qt_switch_device(const char *name, bool is_on) {
    for (int device = 0; device < QT_N_DEVICES; device++)
        if (strcmp(name, NAMES[device]) == 0) {
            qt_devices_off =
                is_on ? qt_devices_off & ~(1u << device) : qt_devices_off | 1u << device;
            return true;
        }
    return false;
}
