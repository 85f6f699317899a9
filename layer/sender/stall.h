/*
 * A daemon that is not reading. It cannot see a process die meanwhile, so the layer sends it
 * heartbeats: batches without changes, which say that the process still lived. Under `vkmemctl run`
 * the layer also waits for it. For one thread at a time.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct stall {
    uint64_t capacity; /* of the socket, in the kernel's own accounting */
    uint64_t since;    /* when changes were last sent */
    uint64_t due;      /* the next heartbeat */
    uint32_t heartbeats;
    bool has_ended; /* the final batch has gone, and a heartbeat would take it back */
};

/* Changes have been sent, so the pauses between heartbeats start short again. */
void stall_restart(struct stall *stall, uint64_t now);

/* How many more bytes the socket will take. If the kernel does not say, all of its capacity. */
uint64_t stall_room(const struct stall *stall, int fd);

/* Whether the daemon has bytes to read, and heartbeats are not used up. */
bool stall_lasts(struct stall *stall, int fd);

/* Whether it is time for a heartbeat. If so, it counts as sent. */
bool stall_take_heartbeat(struct stall *stall, uint64_t now);

/* Waits a little for room. Returns false at once if no change has gone out for several seconds. */
bool stall_await_room(const struct stall *stall, int fd);

/* Waits until the daemon has read all, but only for as long as one that runs may need. */
void stall_await_reader(int fd);
