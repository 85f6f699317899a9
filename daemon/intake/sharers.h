/*
 * Remembers who last shared a piece of memory that one process is now left alone with. That tells
 * a compositor's own buffers from those that it keeps for a client which has gone.
 */
#pragma once

#include "daemon/intake/intake.h"

enum {
    SHARER_NAME_SIZE = 64,
};

struct sharer {
    struct map_entry entry;
    uint32_t pid, uid;
    uint64_t token; /* of its program */
    uint64_t left;  /* when it let go, on CLOCK_MONOTONIC */
    char name[SHARER_NAME_SIZE];
};

struct sharers {
    struct observer observer;
    struct map by_record; /* side table */
};

void sharers_open(struct sharers *sharers, struct intake *intake);
void sharers_close(struct sharers *sharers);

/* NULL if the record has never been shared with a process that let go. */
const struct sharer *sharers_find(const struct sharers *sharers, const struct record *record);

/* It looks through all processes. */
bool sharer_has_ended(const struct sharer *sharer, const struct ledger *ledger);
