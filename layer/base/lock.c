#include "layer/base/lock.h"

#include "common/util.h"

#include <errno.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    SPINS = 1000,
    NAP_MIN_NS = 10 * 1000,
    NAP_MAX_NS = 500 * 1000,
};

struct lock layer_lock;

static void cpu_relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb"); /* YIELD takes no time on most cores */
#endif
}

/* Unlike nanosleep(), a futex is no cancellation point, and every sandbox allows it. */
static void lock_nap(struct lock *lock, uint64_t ns)
{
    const long timeout[2] = {0, (long)ns}; /* the kernel's timespec, whatever time_t is */
    const int error = errno;

    syscall(SYS_futex, &lock->taken, FUTEX_WAIT_PRIVATE, 1, timeout);
    errno = error;
}

bool lock_wait(struct lock *lock, uint64_t patience_ns)
{
    for (uint64_t nap = NAP_MIN_NS;; nap = min_u64(2 * nap, NAP_MAX_NS)) {
        for (uint32_t spin = 0; spin < SPINS; spin++) {
            if (!atomic_load_explicit(&lock->taken, memory_order_relaxed) && lock_try(lock))
                return true;
            cpu_relax();
        }
        if (nap > patience_ns)
            return false;
        patience_ns -= nap;
        lock_nap(lock, nap);
    }
}
