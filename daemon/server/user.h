/* Everything that a peer costs is charged to its uid, so that a limit hits that user alone. */
#pragma once

#include "common/map.h"
#include "daemon/ledger/api/quota.h"

#include <stdbool.h>

/* Lasts as long as the daemon. */
struct user {
    struct map_entry entry;
    uint32_t uid;
    struct quota quota;
    uint32_t descriptors; /* connections, and pidfds of its programs */
    uint32_t lookups;     /* that wait for their answer; see intake/lookup.h */
    size_t unsent;        /* bytes that wait for its clients to read them */

    uint64_t refused_at;     /* when it last met a limit; 0: never */
    uint64_t turn;           /* the turn of the loop that `read_ns` is for */
    uint64_t read_ns;        /* spent reading from it */
    uint64_t behind_in_turn; /* the last turn in which that ran out */
};

struct users {
    struct map by_uid;
    uint32_t descriptors_max; /* for each */
    uint64_t refusals;
    uint64_t refused_at; /* of any of them */
};

void users_init(struct users *users);

/* Makes the user if need be. NULL without memory. */
struct user *users_obtain(struct users *users, uint32_t uid);

/* Notes and logs that the user has met the limit on `resource`. */
void user_refuse(struct users *users, struct user *user, const char *resource);

/* Whether it is being refused now. A refused layer keeps trying, which keeps this true. */
bool user_is_refused(const struct user *user);
bool users_are_refused(const struct users *users);
