#include "daemon/history/db/timestamp.h"

enum {
    TRIES = 5,
    SPREAD_MAX_NS = 100 * 1000,
};

struct timestamp timestamp_now(int64_t boot_time)
{
    struct timestamp now = {0};

    /* Being preempted between two readings would look like a step of the wall clock. */
    for (int i = 0; i < TRIES; i++) {
        const int64_t before = (int64_t)clock_ns(CLOCK_BOOTTIME);
        now.wall = (int64_t)clock_ns(CLOCK_REALTIME);
        now.uptime = (int64_t)clock_ns(CLOCK_BOOTTIME);
        if (now.uptime - before <= SPREAD_MAX_NS)
            break;
    }
    now.time = boot_time + now.uptime;
    return now;
}
