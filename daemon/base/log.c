#include "daemon/base/log.h"

#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    LINE_SIZE = 1024,
    BURST_LINES = 30,
    BURST_SECONDS = 10,
};

void log_line(int priority, const char *format, ...)
{
    char raw[LINE_SIZE];
    char line[LINE_SIZE];

    TEXT_FORMAT(raw, format);
    text_clean(line, sizeof(line), raw);
    if (getenv("JOURNAL_STREAM") && getenv("NOTIFY_SOCKET"))
        fprintf(stderr, "<%d>%s\n", priority, line);
    else
        fprintf(stderr, "vkmemd: %s\n", line);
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
