#include "layer/sender/stall.h"

#include "common/util.h"

#include <linux/sockios.h>
#include <sys/ioctl.h>

enum {
    PAUSE_MIN_MS = 5,
    PAUSE_DIVISOR = 8,    /* a death is dated to within this part of the stall */
    HEARTBEATS_MAX = 128, /* they last for half a day, and take about 100 KiB of the socket */
};

void stall_restart(struct stall *stall, uint64_t now)
{
    stall->has_ended = false;
    stall->since = now;
    stall->due = now + PAUSE_MIN_MS * NS_PER_MS;
}

/* A sandbox that has a GPU allows ioctl(), but may refuse this one. Then no stall is ever seen. */
static uint64_t stall_unread(int fd)
{
    int bytes = 0;
    return ioctl(fd, SIOCOUTQ, &bytes) == 0 && bytes > 0 ? (uint64_t)bytes : 0;
}

uint64_t stall_room(const struct stall *stall, int fd)
{
    return stall->capacity - min_u64(stall->capacity, stall_unread(fd));
}

bool stall_lasts(struct stall *stall, int fd)
{
    if (stall_unread(fd) > 0)
        return stall->heartbeats < HEARTBEATS_MAX && !stall->has_ended;
    stall->heartbeats = 0;
    return false;
}

bool stall_take_heartbeat(struct stall *stall, uint64_t now)
{
    if (now < stall->due)
        return false;
    stall->due = now + max_u64((now - stall->since) / PAUSE_DIVISOR, PAUSE_MIN_MS * NS_PER_MS);
    stall->heartbeats++;
    return true;
}
