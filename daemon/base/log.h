/* Lines on stderr, from any thread. Each passes through text_clean(). */
#pragma once

#include <syslog.h>

void log_line(int priority, const char *format, ...) __attribute__((format(printf, 2, 3)));
#define log_info(...) log_line(LOG_INFO, __VA_ARGS__)
#define log_error(...) log_line(LOG_ERR, __VA_ARGS__)

/*
 * A warning with `fields` for systemd's journal to filter by, which are lines of KEY=VALUE that
 * each end in a newline. Where the log is not the journal, they are left out.
 */
void log_with_fields(const char *text, const char *fields);

/* For what a peer can cause at will: rate-limited. Event loop only. */
void log_limited(const char *format, ...) __attribute__((format(printf, 1, 2)));
