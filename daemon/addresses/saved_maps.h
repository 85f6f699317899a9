/*
 * Address ranges that are no longer in the ledger, for the question that follows a page fault:
 * a program's latest unbinds, and its whole map if it ended with a device alive.
 */
#pragma once

#include "daemon/intake/intake.h"
#include "proto/arena.h"

struct mapping {
    uint64_t address, extent, handle;
    int64_t bound_at, unbound_at; /* wall time; 0: not unbound */
    uint64_t device;              /* its serial */
    char *name;                   /* or NULL; owned by a ring or a saved map */
    uint32_t type, gpu;
    bool internal, internal_object;
};

/* A program's latest unbinds, in a ring. A zeroed one is empty. */
struct unbinds {
    struct mapping *mappings;
    size_t count, capacity, oldest;
};

struct saved_map {
    struct list link;
    uint32_t pid, uid;
    uint64_t token; /* its program's */
    char name[TEXT_SIZE];
    int64_t ended;
    uint64_t expires; /* on CLOCK_MONOTONIC */
    struct unbinds unbinds;
    struct arena names;
    size_t count, omitted;
    struct mapping mappings[];
};

struct saved_maps {
    struct observer observer;
    const struct intake *intake;
    struct map unbinds;   /* side table: an entry for each program that has some */
    struct map in_making; /* side table: an entry for each program whose records are ending */
    struct list maps;     /* oldest first */
    uv_timer_t expiry;
};

void saved_maps_open(struct saved_maps *saved, uv_loop_t *loop, struct intake *intake);
void saved_maps_close(struct saved_maps *saved);

/* Its name is borrowed from the ledger. */
struct mapping mapping_of_record(const struct intake *intake, const struct record *record);

bool program_has_addresses(const struct program *program);

/* NULL if it has none. */
const struct unbinds *saved_maps_find_unbinds(const struct saved_maps *saved,
                                              const struct program *program);

/* The latest of that pid, and of that token unless it is NULL. Or NULL. */
const struct saved_map *saved_maps_find(const struct saved_maps *saved, uint32_t pid,
                                        const uint64_t *token);
