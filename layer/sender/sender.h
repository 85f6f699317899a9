/*
 * Ships the journal to the daemon, from a thread that runs while the process has a device.
 * Any thread may call these, but not while it holds the table's lock.
 */
#pragma once

#include "layer/base/dispatch.h"

/* Starts from nothing: when the layer is loaded, and in the child of a fork. */
void sender_init(void);

/* Once for each instance: connects ahead, for a program that enters a sandbox before its device. */
void sender_add_instance(const struct instance *instance);
void sender_remove_instance(void);

/* While this is set there is no thread, so allocating and freeing must call sender_catch_up(). */
extern atomic_bool sender_is_held_back;
void sender_catch_up(void);

/* Once for each device. After the last is removed, no thread or descriptor is left. */
void sender_add_device(const struct instance *instance);
void sender_remove_device(void);

/*
 * Hands the socket all that it will take of what has happened so far. Under `vkmemctl run` alone,
 * it waits for room while the daemon makes progress.
 */
void sender_flush(void);

/* The same, but it tells only once that it is behind. */
void sender_flush_change(void);

extern atomic_bool sender_is_measured;

/* For the end of each call that changes a figure: under `run`, no way of ending may lose that. */
static inline void sender_commit(void)
{
    if (atomic_load_explicit(&sender_is_measured, memory_order_relaxed))
        sender_flush_change();
}

/* Flushes from exit(), and sends a final batch. Removing the last device sends one too. */
void sender_flush_at_exit(void);
