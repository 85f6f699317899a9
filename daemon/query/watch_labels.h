/* The names and kinds by which a watch adds up resources. Each pair is kept once, while in use. */
#pragma once

#include "common/hash.h"
#include "daemon/query/watch_budget.h"
#include "proto/arena.h"
#include "watch.pb-c.h"

struct tally {
    uint64_t count, size;
};

enum label_tally {
    LABEL_AT_PEAK, /* zero but while a report is being made */
    LABEL_UNDESTROYED,
    LABEL_TALLIES,
};

struct label {
    struct hash_node node;
    uint64_t hash;
    struct tally tallies[LABEL_TALLIES];
    uint32_t references;
    uint8_t purpose;
    char name[]; /* "": none */
};

struct labels {
    struct hash table;
    struct budget *budget;
    uint32_t kept; /* for their undestroyed resources */
};

void labels_init(struct labels *labels, struct budget *budget);
void labels_clear(struct labels *labels);

/* Returns a reference, or NULL without memory. `name` may be NULL. */
struct label *labels_obtain(struct labels *labels, const char *name, uint8_t purpose);

/* Takes NULL. */
void labels_release(struct labels *labels, struct label *label);

/* Past a limit on names, it counts as having none. Returns false without memory. */
bool labels_count_undestroyed(struct labels *labels, const char *name, uint8_t purpose,
                              struct tally tally);

/* The largest by one tally, in order. Returns how many. */
size_t labels_report(struct labels *labels, enum label_tally which, Wire__ResourceSum ***out,
                     struct arena *arena);
