/* Lines on stderr, from any thread. Each passes through text_clean(). */
#pragma once

void log_info(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_error(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* For what a peer can cause at will: rate-limited. Event loop only. */
void log_limited(const char *format, ...) __attribute__((format(printf, 1, 2)));
