/* What is kept for one watch. watch.c keeps it up to date, and watch_report.c reads it. */
#pragma once

#include "daemon/base/annex.h"
#include "daemon/query/query.h"
#include "daemon/query/watch_ceiling.h"
#include "daemon/query/watch_objects.h"

enum {
    WATCH_SUMMARIES_MAX = 100,
    WATCH_FAILURES_MAX = 16,
};

/* A program in a watch, until it exits. The annex's owner is the program. */
struct watched {
    struct annex annex;
    struct tenant tenant;
    struct site_map sites;
    uint64_t peak, earlier_peak; /* as its layer tells it: now, and at its last disconnection */
    uint64_t summed_at;          /* the time of its last summary */
    uint64_t folded_until;       /* the time of the latest batch that has a spike */
    bool visible;                /* the watcher may see its objects and names */
    bool connected;
};

/* The programs with the highest peaks, highest first. */
struct summaries {
    size_t count;
    struct program_summary {
        uint32_t pid;
        uint64_t peak;
        char name[TEXT_SIZE], label[TEXT_SIZE];
    } all[WATCH_SUMMARIES_MAX];
};

/* Gates go by the layer alone. */
static inline bool record_is_layers_memory(const struct record *record)
{
    return record->kind == RECORD_OBJECT &&
           (record->flags & (OBJECT_COUNTED | OBJECT_SAMPLED)) == OBJECT_COUNTED;
}

struct watch {
    struct group group;
    struct list link;
    const struct connection *connection;
    struct watch_user *user;
    uint64_t token;
    bool keeps_stacks;

    struct hash programs; /* of struct watched */
    uint32_t program_count;
    uint32_t *pids;
    size_t pid_count;
    struct summaries exited;

    struct totals totals; /* but for the peak, which is the group's */
    uint32_t blind_spots;
    bool internal_known;
    bool resources_unfollowed; /* on some device */
    uint64_t leaked_count, held_at_exit;
    uint64_t leaked_again; /* bytes of listed leaks that a further holder leaked too */
    size_t failure_count;
    Wire__WatchFailure failures[WATCH_FAILURES_MAX];

    struct entries leaks, largest;
    struct ceiling ceiling;
    struct inventory inventory;
    struct sites sites;
};
