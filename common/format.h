/*
 * Figures and names as people read them. Each function returns its text by value, to be used
 * within the expression, as in printf("%s", format_size(bytes).text), or kept in a variable.
 */
#pragma once

#include <stdint.h>

#define FORMAT_UNKNOWN "-"

struct formatted {
    char text[64];
};

/* Up to 63 bytes of anything. */
struct formatted format_text(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* For sentences: "0 B", "512 B", "6.0 MiB", "120 MiB". */
struct formatted format_size(uint64_t bytes);

/* A difference: "+6.0 MiB", "-512 B", "0 B". */
struct formatted format_change(int64_t bytes);

/* For tables, in up to 5 columns: "0", "512B", "6.0M", "120M". */
struct formatted format_size_short(uint64_t bytes);

/* In up to 4 columns: "999", "1.2k", "35M". */
struct formatted format_count(uint64_t count);

/* "1 process", "2 processes". */
struct formatted format_plural(uint64_t count, const char *one, const char *many);

/* A heap's index, or FORMAT_UNKNOWN for -1. */
struct formatted format_heap(int32_t heap);

/* As in "0x...", or empty for 0. */
struct formatted format_handle(uint64_t handle);

/* "20ms", "1.5s", "42s", "3m05s", "2h10m", "3d4h". */
struct formatted format_duration(uint64_t ns);

/* In local time, from nanoseconds since the epoch: "2026-12-21 14:30:05", and "14:30:05". */
struct formatted format_time(int64_t ns);
struct formatted format_clock(int64_t ns);

/* RFC 3339 in UTC, with microseconds unless it is a whole second. */
struct formatted format_rfc3339(int64_t ns);

/* The user's name, cleaned, or else the number. */
struct formatted format_user(uint32_t uid);
