/* Lines on stderr, from any thread. Each passes through text_clean(). */
#pragma once

#include <syslog.h>

void log_line(int priority, const char *format, ...) __attribute__((format(printf, 2, 3)));
#define log_info(...) log_line(LOG_INFO, __VA_ARGS__)
#define log_error(...) log_line(LOG_ERR, __VA_ARGS__)

/* For what a peer can cause at will: rate-limited. Event loop only. */
void log_limited(const char *format, ...) __attribute__((format(printf, 1, 2)));
