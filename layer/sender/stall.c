#include "layer/sender/stall.h"

#include "common/util.h"

#include <linux/sockios.h>
#include <poll.h>
#include <sys/ioctl.h>

enum {
    PAUSE_MIN_MS = 5,
    PAUSE_DIVISOR = 8,    /* a death is dated to within this part of the stall */
    HEARTBEATS_MAX = 128, /* they last for half a day, and take about 100 KiB of the socket */

    /* POLLOUT comes only once most of the socket is empty, and less room than that will do. */
    ROOM_POLL_MS = 20,
    ROOM_PATIENCE_MS = 5000,
    READER_NAP_MIN_NS = 50 * 1000,
    READER_PATIENCE_MS = 2000, /* a busy machine can keep the daemon off the CPU for a second */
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

bool stall_await_room(const struct stall *stall, int fd)
{
    if (clock_ns(CLOCK_MONOTONIC) >= stall->since + ROOM_PATIENCE_MS * NS_PER_MS)
        return false;
    poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, ROOM_POLL_MS);
    return true;
}

void stall_await_reader(int fd)
{
    for (uint64_t waited = 0; stall_unread(fd) && waited < READER_PATIENCE_MS * NS_PER_MS;) {
        const uint64_t nap = READER_NAP_MIN_NS + waited / 4;
        const struct timespec length = timespec_from_ns(nap);

        nanosleep(&length, NULL);
        waited += nap;
    }
}
