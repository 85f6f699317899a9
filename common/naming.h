/*
 * What to call a process, so that people recognise it. Safe on any thread and inside the layer:
 * nothing here allocates, keeps state or changes errno.
 *
 * Every result is cut to fit `size`, which counts the terminator. Names and commands are whatever
 * the process chose, so they need text_clean() before they are shown.
 */
#pragma once

#include <stddef.h>

/* Room for as much of a command line as is worth keeping. */
#define NAMING_COMMAND_SIZE 1024

/*
 * The program's name, from its folder in /proc, such as "/proc/self"; "" if it is gone. It is what
 * ps shows, unless that was cut short, names a thread, or names a loader such as ld.so or Wine.
 */
void naming_read_name(char *out, size_t size, const char *folder);

/* Its arguments, joined by spaces as ps shows them; "" if they cannot be read. */
void naming_read_command(char *out, size_t size, const char *folder);

/*
 * The name, and for an interpreter also the script that it runs: "python3 train.py". An option's
 * value, which may be a secret, is never part of it. `command` may be NULL or empty.
 */
void naming_label(char *out, size_t size, const char *name, const char *command);
