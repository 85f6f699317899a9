/*
 * The calls on which drivers' memory reports have been seen to go wrong, for every memory type of a
 * GPU. They run in a worker, and after a crash a new worker goes on with the next step. Two runs
 * on one GPU have the same steps, so their outcomes can be compared one by one.
 *
 * It holds 2 MiB at most. What must fail is far larger than any machine, so that a driver refuses
 * it at once and does not start to fill it.
 */
#pragma once

#include "client/ctl/commands/doctor/worker.h"
#include "common/format.h"

enum {
    DRIVER_TEST_CALLS_MAX = 3
};

/* Set the first four, and zero the rest. */
struct driver_test {
    uint32_t gpu;
    bool with_layer;
    bool with_report;
    uint64_t timeout_ns; /* for each step */

    uint32_t step, step_count;
    bool running, over;
    struct worker worker;
};

struct step_result {
    uint32_t step, step_count;
    enum worker_event event; /* WORKER_SPOKE if the step came to its end */
    int signal;
    uint32_t calls;
    int32_t results[DRIVER_TEST_CALLS_MAX]; /* VkResult */
    bool misreported; /* with the report: memory came or went, and it did not say so rightly */
};

/* Returns 1 with the next outcome, 0 at the end, or a negative errno value. A hang ends it. */
int driver_test_next(struct driver_test *test, struct step_result *outcome);
void driver_test_end(struct driver_test *test);

/* As in "importing a dma-buf in memory type 3". */
struct formatted step_result_name(const struct step_result *outcome);

/* As in "succeeds" or "gives VkResult 0, -2". Outcomes that are alike have the same text. */
struct formatted step_result_describe(const struct step_result *outcome);

/* Whether it is an allocation that was made to fail, and did. */
bool step_result_is_refusal(const struct step_result *outcome);
