/*
 * A capture: what one sample read, as text. docs/internals/scanner.md describes the format. While
 * one is being recorded the sources add to it, and while one is replayed they read it in place of
 * the machine. A process has at most one, for its main thread.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

enum {
    CAPTURE_FAULT_SIZE = 256
};

/* A line "KIND SUBJECT = TEXT", or a line "KIND SUBJECT" with its text indented below it. */
struct capture_entry {
    char *kind, *subject;
    char *text;  /* without the indentation; in the second form, each line has its newline */
    size_t line; /* of the heading in the file */
};

/* ---- Recording ---- */

/* Starts a capture on `out`. The second ends it, and leaves the stream to the caller. */
void capture_record(FILE *out);
void capture_finish(void);

bool capture_is_recording(void);

/* Each does nothing unless one is being recorded. The third adds lines below the last heading. */
void capture_put_value(const char *kind, const char *subject, const char *text);
void capture_put_heading(const char *format, ...) __attribute__((format(printf, 1, 2)));
void capture_put_lines(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* ---- Replaying ---- */

/* Returns false, with the cause in `fault`, if it cannot be read or is not a whole capture. */
bool capture_load(const char *path, char fault[CAPTURE_FAULT_SIZE]);

bool capture_is_replaying(void);

/* The entry after `entry`, or for NULL the first. NULL after the last. */
const struct capture_entry *capture_next(const struct capture_entry *entry);

/* The text of the first such entry that starts with `start`; or NULL. */
const char *capture_find(const char *kind, const char *subject, const char *start);
