/* The names and kinds by which a measurement adds up resources. Each pair is kept only once. */
#pragma once

#include "common/hash.h"
#include "daemon/measure/memory_limit.h"
#include "proto/arena.h"
#include "watch.pb-c.h"

struct amount {
    uint64_t count, size;
};

enum label_amount {
    LABEL_AT_PEAK, /* zero but while a report is being made */
    LABEL_UNDESTROYED,
    LABEL_AMOUNTS,
};

struct label {
    struct hash_node node;
    uint64_t hash;
    struct amount amounts[LABEL_AMOUNTS];
    uint32_t references;
    uint8_t purpose;
    bool is_kept; /* by a reference of its own, for its undestroyed resources */
    char name[];  /* "": none */
};

struct labels {
    struct hash table;
    struct memory_limit *limit;
    uint32_t kept; /* for their undestroyed resources */
};

void labels_init(struct labels *labels, struct memory_limit *limit);
void labels_clear(struct labels *labels);

/* Returns a reference, or NULL without memory. `name` may be NULL. */
struct label *labels_obtain(struct labels *labels, const char *name, uint8_t purpose);

/* Takes NULL. */
void labels_release(struct labels *labels, struct label *label);

/* Past a limit on names, its numbers are masked; past a second, it has no name. False without
 * memory. */
bool labels_count_undestroyed(struct labels *labels, const char *name, uint8_t purpose,
                              struct amount amount);

/* The largest by one amount, in order. Returns how many. */
size_t labels_report(struct labels *labels, enum label_amount which, Wire__ResourceSum ***out,
                     struct arena *arena);
