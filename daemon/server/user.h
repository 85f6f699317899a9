/* Everything that a peer costs is charged to its uid, so that a limit hits that user alone. */
#pragma once

#include "common/hash.h"
#include "common/list.h"
#include "daemon/ledger/quota.h"

struct daemon;

/* Lasts as long as the daemon. */
struct user {
    struct hash_node node;
    uint32_t uid;
    struct quota quota;
    uint32_t descriptors; /* connections, and pidfds of its programs */
    uint32_t subscriptions, watches;
    size_t unsent; /* bytes that wait for its clients to read them */
    struct list programs;

    struct list wrecks; /* see past_ranges.h */
    uint32_t wreck_count;
    size_t wreck_ranges;

    uint64_t refused_at;     /* when it last met a limit; 0: never */
    uint64_t turn;           /* the turn of the loop that `read_ns` is for */
    uint64_t read_ns;        /* spent reading from it */
    uint64_t behind_in_turn; /* the last turn in which that ran out */
    uint64_t next_answer;    /* its queries wait until then, having had their share of time */
    bool asks_history;
    struct connection *history_asker; /* NULL if it left before the answer came */
};

void users_init(struct hash *users);
void users_clear(struct hash *users);

/* Makes the user if need be. NULL without memory. */
struct user *users_obtain(struct hash *users, uint32_t uid);

/* Notes and logs that the user has met the limit on `resource`. */
void user_refuse(struct daemon *daemon, struct user *user, const char *resource);

/* Whether it is being refused now. A refused layer keeps trying, which keeps this true. */
bool user_is_refused(const struct user *user);
