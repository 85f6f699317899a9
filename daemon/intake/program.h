/*
 * A process image that reports through a layer. It outlives its connections, since a layer
 * connects only while there is a device, and lasts until its exit has had its turn in the
 * sequencer.
 */
#pragma once

#include "daemon/daemon.h"
#include "daemon/server/connection.h"
#include "report.pb-c.h"

struct program {
    struct process process;
    struct daemon *daemon;
    struct user *user;
    struct list user_link; /* until its exit is queued */
    uint64_t token;
    uint64_t started;
    char name[TEXT_SIZE], application[TEXT_SIZE], engine[TEXT_SIZE], unit[TEXT_SIZE];

    struct connection *connection; /* or NULL */
    uint64_t ordered_time;         /* of its last change queued, failures apart */
    uint64_t latest_time;          /* failures included */
    bool disconnecting;            /* its records are ending because the connection did */

    int pidfd; /* -1: it has ended, or cannot be watched; it then goes with its connection */
    uv_poll_t exit_poll;
    struct list exit_link; /* on server.exits */
    uint32_t references;   /* its own, and exit_poll's */

    struct change_run *disconnect_run, *exit_run; /* set aside: queueing these must not fail */
    struct run_state run;
    struct range_ring *unbinds;
    struct group_sum *group_sum; /* while a snapshot is being grouped */
};

static inline struct program *program_of(const struct process *process)
{
    return container_of(process, struct program, process);
}

/* "driver", "api" or "mixed"; "" if it has never had a device. */
const char *program_source(const struct program *program);

/* The live program of that pid that has a device, or NULL. */
struct program *program_find(const struct daemon *daemon, uint32_t pid);

/* Gives a connection its program, new or known. Returns 0 or a negative errno value. */
int program_attach(struct connection *connection, const Wire__Program *told);

/* Returns NULL, or what is wrong with the batch. */
const char *program_take_batch(struct program *program, const Wire__Batch *batch);

/* Queues the end of its records, no earlier than `time`. */
void program_detach(struct program *program, uint64_t time);

/* For a program on server.exits: takes in its last words and queues its end. */
void program_on_exit(struct program *program, uint64_t time);

void program_free(struct program *program, uint64_t time);
