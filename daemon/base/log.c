#include "daemon/base/log.h"

#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    LINE_SIZE = 1024,
    BURST_LINES = 30,
    BURST_SECONDS = 10,
};

static void log_write(int priority, const char *line)
{
    if (getenv("JOURNAL_STREAM") && getenv("NOTIFY_SOCKET"))
        fprintf(stderr, "<%d>%s\n", priority, line);
    else
        fprintf(stderr, "vkmemd: %s\n", line);
}

/* A line is dropped rather than wait for whoever reads the log. */
void log_line(int priority, const char *format, ...)
{
    static atomic_bool has_dropped;
    char raw[LINE_SIZE];
    char line[LINE_SIZE];

    if (poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, 0) == 0) {
        has_dropped = true;
        return;
    }
    if (atomic_exchange(&has_dropped, false))
        log_write(LOG_WARNING, "some messages were left out, as the log was not being read");
    TEXT_FORMAT(raw, format);
    text_clean(line, sizeof(line), raw);
    log_write(priority, line);
}

void log_limited(const char *format, ...)
{
    static uint64_t burst_end;
    static uint64_t lines;

    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    if (now >= burst_end) {
        if (lines > BURST_LINES)
            log_info("%" PRIu64 " more messages about peers were left out", lines - BURST_LINES);
        burst_end = now + BURST_SECONDS * NS_PER_S;
        lines = 0;
    }
    if (++lines > BURST_LINES)
        return;

    char text[LINE_SIZE];
    TEXT_FORMAT(text, format);
    log_line(LOG_WARNING, "%s", text);
}
