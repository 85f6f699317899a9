#include "daemon/base/log.h"

#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <syslog.h>

enum {
    LINE_SIZE = 1024,
    BURST_LINES = 30,
    BURST_SECONDS = 10,
};

static void log_line(int priority, const char *format, va_list arguments)
{
    char raw[LINE_SIZE];
    char line[LINE_SIZE];

    vsnprintf(raw, sizeof(raw), format, arguments);
    text_clean(line, sizeof(line), raw);
    if (getenv("JOURNAL_STREAM") && getenv("NOTIFY_SOCKET"))
        fprintf(stderr, "<%d>%s\n", priority, line);
    else
        fprintf(stderr, "vkmemd: %s\n", line);
}

void log_info(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_line(LOG_INFO, format, arguments);
    va_end(arguments);
}

void log_error(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_line(LOG_ERR, format, arguments);
    va_end(arguments);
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

    va_list arguments;
    va_start(arguments, format);
    log_line(LOG_WARNING, format, arguments);
    va_end(arguments);
}
