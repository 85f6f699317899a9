#include "daemon/scanner/base/timed_read.h"

#include "common/util.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define PATIENCE NS_PER_S

enum {
    OVERDUE_MAX = 32
};

struct timed_read {
    pthread_t thread;
    uint32_t pid;
    void (*task)(void *data);
    max_align_t data[];
};

static struct timed_read *overdue[OVERDUE_MAX];
static size_t overdue_count;

static void *timed_read_main(void *argument)
{
    struct timed_read *timed_read = argument;

    timed_read->task(timed_read->data);
    return NULL;
}

static bool timed_read_may_start(uint32_t pid)
{
    bool is_stuck = false;

    for (size_t i = overdue_count; i-- > 0;) {
        if (pthread_tryjoin_np(overdue[i]->thread, NULL) == 0) {
            free(overdue[i]);
            overdue[i] = overdue[--overdue_count];
        } else {
            is_stuck |= overdue[i]->pid == pid;
        }
    }
    return !is_stuck && overdue_count < OVERDUE_MAX;
}

bool timed_read_run(uint32_t pid, void (*task)(void *data), void *data, size_t size)
{
    struct timed_read *timed_read =
        timed_read_may_start(pid) ? malloc(sizeof(*timed_read) + size) : NULL;
    if (!timed_read)
        return false;
    timed_read->pid = pid;
    timed_read->task = task;
    memcpy(timed_read->data, data, size);
    if (pthread_create(&timed_read->thread, NULL, timed_read_main, timed_read) != 0) {
        free(timed_read);
        return false;
    }

    const struct timespec limit = timespec_from_ns(clock_ns(CLOCK_MONOTONIC) + PATIENCE);
    if (pthread_clockjoin_np(timed_read->thread, NULL, CLOCK_MONOTONIC, &limit) != 0) {
        overdue[overdue_count++] = timed_read;
        return false;
    }
    memcpy(data, timed_read->data, size);
    free(timed_read);
    return true;
}
