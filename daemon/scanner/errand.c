#include "daemon/scanner/errand.h"

#include "common/util.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define PATIENCE NS_PER_S

enum {
    OVERDUE_MAX = 32
};

struct errand {
    pthread_t thread;
    uint32_t pid;
    void (*task)(void *data);
    max_align_t data[];
};

static struct errand *overdue[OVERDUE_MAX];
static size_t overdue_count;

static void *errand_main(void *argument)
{
    struct errand *errand = argument;

    errand->task(errand->data);
    return NULL;
}

static bool errand_may_start(uint32_t pid)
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

bool errand_run(uint32_t pid, void (*task)(void *data), void *data, size_t size)
{
    struct errand *errand = errand_may_start(pid) ? malloc(sizeof(*errand) + size) : NULL;
    if (!errand)
        return false;
    errand->pid = pid;
    errand->task = task;
    memcpy(errand->data, data, size);
    if (pthread_create(&errand->thread, NULL, errand_main, errand) != 0) {
        free(errand);
        return false;
    }

    const struct timespec limit = timespec_from_ns(clock_ns(CLOCK_MONOTONIC) + PATIENCE);
    if (pthread_clockjoin_np(errand->thread, NULL, CLOCK_MONOTONIC, &limit) != 0) {
        overdue[overdue_count++] = errand;
        return false;
    }
    memcpy(data, errand->data, size);
    free(errand);
    return true;
}
