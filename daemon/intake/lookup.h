/*
 * Questions that may never get an answer: a stuck process's command line, or anything that goes to
 * a name service. Each runs on a thread of its own, for which the loop never waits.
 */
#pragma once

#include "common/list.h"
#include "common/naming.h"
#include "daemon/server/user.h"

#include <uv.h>

enum {
    LOOKUP_ANSWER_SIZE = NAMING_COMMAND_SIZE
};

struct lookup_kind {
    /* On the thread. `answer` begins empty. */
    void (*ask)(uint32_t subject, char answer[LOOKUP_ANSWER_SIZE]);
    /* On the loop, if the answer ever comes. */
    void (*take)(void *context, uint32_t subject, const char *answer);
};

struct lookups {
    uv_loop_t *loop;
    const struct users *users;
    struct list waiting;
};

void lookups_open(struct lookups *lookups, uv_loop_t *loop, const struct users *users);

/* Abandons those that still wait. */
void lookups_close(struct lookups *lookups);

/* It counts for `user` until it is answered. False if it cannot be started. */
bool lookup_start(struct lookups *lookups, struct user *user, const struct lookup_kind *kind,
                  uint32_t subject, void *context);
