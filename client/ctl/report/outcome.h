/* All that is known once a measurement has ended: of a command, or of a process that was attached
 * to. */
#pragma once

#include "client/ctl/report/call_sites.h"
#include "message.pb-c.h"
#include "proto/outage.h"

#include <stdbool.h>
#include <stdio.h>
#include <sys/wait.h>

#define OUTCOME_UNREACHED                                                                          \
    "used Vulkan but never reached the daemon. Let descendants keep VKMEM_SOCKET, and let any "    \
    "sandbox share that socket"

enum {
    OUTCOME_BLIND_SPOTS_MAX = 8,
    OUTCOME_TEXT_SIZE = 512,
};

struct outcome {
    const Wire__WatchReport *report;
    const struct call_sites *sites; /* NULL: no stacks were asked for */
    uint64_t vram;                  /* of the card that was simulated, or 0 */
    int status;                     /* the command's own; -1 if there is no command */
    int signal;                     /* that ended it, or 0 */
    char label[OUTCOME_TEXT_SIZE];  /* its name, with any script; clean */
    /* Each a clean sentence without a full stop, on why some memory may have gone uncounted. */
    char blind_spots[OUTCOME_BLIND_SPOTS_MAX][OUTCOME_TEXT_SIZE];
    size_t blind_spot_count;
    bool has_outage; /* one of those is of a process that could not reach the daemon */
};

/* As a shell has it: the exit code, or 128 + the signal. */
static inline int exit_status_of(int wait_status)
{
    return WIFSIGNALED(wait_status) ? 128 + WTERMSIG(wait_status) : WEXITSTATUS(wait_status);
}

/* With the blind spots that the daemon knows of. Borrows `report`. */
void outcome_init(struct outcome *outcome, const Wire__WatchReport *report);

void outcome_set_command(struct outcome *outcome, char *const *argv, int wait_status);

/* The scanner's figures if they are all that there is, as for a program without Vulkan; or NULL. */
const Wire__Sampled *outcome_only_sampled(const struct outcome *outcome);

/* As the processes saw it: a simulated card's heaps are smaller. 0: unknown. */
uint64_t outcome_heap_size(const struct outcome *outcome, const Wire__HeapPeak *heap);

void outcome_add_blind_spot(struct outcome *outcome, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Adds the processes that have ended, or still run, with changes unsent. Takes NULL. */
void outcome_add_outages(struct outcome *outcome, const struct outage_table *table);

/* Whether the daemon has heard from that process. */
bool outcome_lists(const struct outcome *outcome, uint32_t pid);

/* Why the true peak may lie above the one that was seen, as a clause. */
const char *outcome_doubt(const struct outcome *outcome);

/* Why the bound bytes that were seen may be too few, as a clause; NULL if they are exact. */
const char *outcome_resource_doubt(const struct outcome *outcome);
