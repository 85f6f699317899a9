/*
 * A lock for work that takes well under a microsecond. A mutex costs two atomic operations each
 * time, which is a quarter of all that the layer adds to an allocation; this costs one. In return a
 * release wakes nobody: a waiter spins, and then naps and looks again. A zeroed one is free.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct lock {
    _Atomic uint32_t taken;
};

/* Guards the table, and the part of each device that the table keeps. */
extern struct lock layer_lock;

/* Takes it, unless that needs naps of over `patience_ns` in all. Keeps errno. */
bool lock_wait(struct lock *lock, uint64_t patience_ns);

static inline bool lock_try(struct lock *lock)
{
    return !atomic_exchange_explicit(&lock->taken, 1, memory_order_acquire);
}

static inline void lock_take(struct lock *lock)
{
    if (!lock_try(lock))
        lock_wait(lock, UINT64_MAX);
}

static inline void lock_release(struct lock *lock)
{
    atomic_store_explicit(&lock->taken, 0, memory_order_release);
}
