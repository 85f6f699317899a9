/*
 * Address ranges that are no longer in the ledger, for the question that follows a page fault:
 * a program's latest unbinds, and the whole map (its wreck) if it ended with a device alive.
 */
#pragma once

#include "daemon/intake/program.h"

struct mapping {
    uint64_t address, extent, handle;
    int64_t bound_at, unbound_at; /* wall time; 0: not unbound */
    uint64_t device;              /* its serial */
    char *name;                   /* or NULL; owned by a ring or a wreck */
    uint32_t type, gpu;
    bool internal, internal_object;
};

struct range_ring {
    uint32_t count, capacity;
    uint32_t oldest;
    struct mapping mappings[];
};

struct wreck {
    struct list link;
    uint32_t pid, uid;
    int64_t ended;
    uint64_t expires; /* on CLOCK_MONOTONIC */
    struct range_ring *unbinds;
    size_t count, omitted;
    struct mapping mappings[];
};

/* Its name is borrowed from the ledger. */
struct mapping mapping_of_record(const struct record *record);

bool program_has_addresses(const struct program *program);

void range_ring_free(struct range_ring *ring);

void past_ranges_add_unbind(struct program *program, const struct record *record, int64_t time);

/* Makes a wreck of a program that is about to lose its records, if it has an address map. */
void past_ranges_keep_map(struct program *program, int64_t time);

/* The latest wreck of that pid, or NULL. */
const struct wreck *past_ranges_find_wreck(const struct hash *users, uint32_t pid);

void past_ranges_expire(struct hash *users, uint64_t now);
