/*
 * Peaks. The ledger keeps the highest value of each total in a meter. Any number of readers can
 * follow the same meters, each at its own pace, and none takes anything away from another.
 */
#pragma once

#include "common/list.h"
#include "common/map.h"
#include "daemon/ledger/api/change.h"

enum {
    PROCESS_SETS_MAX = 8, /* that one process can be in */
    SET_GPUS_MAX = 16,
};

struct meter {
    uint64_t value; /* bytes */
    uint64_t high;  /* this and the next: since any reader last read it */
    bool changed;
};

/* The caller owns it, and leaves its members to the ledger. */
struct peak_reader {
    struct list link;
    struct ledger *ledger;
    struct map missed; /* what other readers have read off the meters since this one did */
};

void peak_reader_open(struct peak_reader *reader, struct ledger *ledger);
void peak_reader_close(struct peak_reader *reader);

/*
 * The meter's value, and its `high` and `changed` since this reader last read it. A first reading
 * may reach back to before the reader was opened.
 */
struct meter peak_reader_read(struct peak_reader *reader, const struct meter *meter);

/*
 * Processes in which shared memory counts once, going by their layers alone. The caller owns it and
 * starts it zeroed. Its meters are for no reader, so each `high` is the highest since then.
 */
struct process_set {
    struct meter used, internal, placed[PLACE_COUNT];
    struct {
        const struct gpu *gpu;
        struct meter heaps[HEAPS_MAX];
    } gpus[SET_GPUS_MAX];
    uint64_t last_object; /* the shared object that was charged to it last */
    bool joined_late; /* the caller sets it if a process's own peak may be from before it joined */
};
