/* The names and kinds that a measurement keeps of what has ended. Each pair is kept only once. */
#pragma once

#include "common/hash.h"
#include "daemon/measure/holdings.h"

struct amount {
    uint64_t count, size;
};

struct label {
    struct hash_node node;
    uint64_t hash;
    struct amount undestroyed;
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

/*
 * Past a limit on names, its numbers are masked; past a second, it has no name. Returns false
 * without memory.
 */
bool labels_count_undestroyed(struct labels *labels, const char *name, uint8_t purpose,
                              struct amount amount);

/* The undestroyed resources, by their whole names and in groups of what is alike. */
struct undestroyed {
    struct group_list named, alike;
};

/* Not yet sorted. It is unusable if the arena fails here. */
struct undestroyed labels_list_undestroyed(const struct labels *labels, struct arena *arena);
