#include "daemon/base/log.h"

#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    LINE_SIZE = 1024,
    BURST_LINES = 30,
    BURST_SECONDS = 10,
};

static bool log_is_journal(void)
{
    return getenv("JOURNAL_STREAM") && getenv("NOTIFY_SOCKET");
}

static void log_write(int priority, const char *line)
{
    if (log_is_journal())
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

/* Not by sd_journal_send(), which would wait for a journal that is stuck. */
static bool log_send_to_journal(const char *line, const char *fields)
{
    static const struct sockaddr_un journal = {AF_UNIX, "/run/systemd/journal/socket"};
    char entry[3 * LINE_SIZE];

    snprintf(entry, sizeof(entry), "MESSAGE=%s\nPRIORITY=%d\nSYSLOG_IDENTIFIER=vkmemd\n%s", line,
             LOG_WARNING, fields);
    const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return false;

    const bool sent =
        sendto(fd, entry, strlen(entry), 0, (const struct sockaddr *)&journal, sizeof(journal)) > 0;
    close(fd);
    return sent;
}

void log_with_fields(const char *text, const char *fields)
{
    char line[LINE_SIZE];

    text_clean(line, sizeof(line), text);
    if (!log_is_journal() || !log_send_to_journal(line, fields))
        log_line(LOG_WARNING, "%s", line);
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
