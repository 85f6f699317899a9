#include "layer/base/fork.h"

#include "common/util.h"

#include <pthread.h>

enum {
    ENTER_PATIENCE_MS = 200,
    FORK_PATIENCE_MS = 2000,
};

/* A fork is the writer. It goes first, or threads that take stacks in turn would starve it. */
static pthread_rwlock_t guard = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;

static _Thread_local struct {
    uint32_t depth;
    bool reading, writing;
} own __attribute__((tls_model("initial-exec")));

static struct timespec deadline_in(uint64_t ms)
{
    return timespec_from_ns(clock_ns(CLOCK_REALTIME) + ms * NS_PER_MS);
}

bool fork_guard_enter(void)
{
    if (own.depth++ == 0 && !own.writing) {
        const struct timespec deadline = deadline_in(ENTER_PATIENCE_MS);
        own.reading = pthread_rwlock_timedrdlock(&guard, &deadline) == 0;
    }
    return own.reading || own.writing;
}

void fork_guard_leave(void)
{
    if (own.depth == 1 && own.reading) {
        pthread_rwlock_unlock(&guard);
        own.reading = false;
    }
    own.depth--;
}

/* A crash handler may fork from inside the guard, and must not wait for its own thread. */
void fork_guard_before_fork(void)
{
    const struct timespec deadline = deadline_in(FORK_PATIENCE_MS);

    own.writing = !own.depth && pthread_rwlock_timedwrlock(&guard, &deadline) == 0;
}

void fork_guard_in_parent(void)
{
    if (own.writing)
        pthread_rwlock_unlock(&guard);
    own.writing = false;
}

void fork_guard_in_child(void)
{
    guard = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    own.reading = own.writing = false;
}
