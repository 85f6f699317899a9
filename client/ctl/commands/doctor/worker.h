/*
 * A child process, with our environment, in which a driver may crash or hang at no cost to us. It
 * tells how far it has got in messages of a fixed size.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

struct worker {
    pid_t pid; /* 0 once it is gone */
    int channel;
    int signal; /* that ended it; 0 if it exited */
};

enum worker_event {
    WORKER_SPOKE,
    WORKER_ENDED,
    WORKER_HUNG,
};

/* Runs in the child, which ends when it returns. */
typedef void worker_task(int channel, const void *argument);

/* Returns 0, after which worker_finish() must follow, or a negative errno value. */
int worker_start(struct worker *worker, bool with_layer, worker_task *task, const void *argument);

/* `message` changes only if it spoke. */
enum worker_event worker_receive(struct worker *worker, void *message, size_t size,
                                 uint64_t timeout_ns);

/* Closes the channel. If `patiently`, the child has a moment to end before it is killed. */
void worker_finish(struct worker *worker, bool patiently);
