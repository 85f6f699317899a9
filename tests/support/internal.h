/* What the files of the harness share with each other, but not with tests. */
#pragma once

#include "tests/support/harness.h"

#define MAX_ARGUMENTS 64

enum ending {
    ENDING_KILL,
    ENDING_CLOSE_INPUT, /* this and the next: it must then exit with 0 */
    ENDING_TERMINATE,
};

struct capture {
    const char *path;
    const char *text;
    off_t size;
};

struct child {
    struct process process;
    struct child *older;
    const char *command;
    struct capture output, errors;
    enum ending ending;
    size_t replied; /* actors: how much of the output has been taken as replies */
};

static inline struct child *child_of(struct process *process)
{
    return container_of(process, struct child, process);
}

/* A list of arguments that always ends with NULL. Start from {0}. */
struct arguments {
    const char *values[MAX_ARGUMENTS + 1];
    size_t count;
};

void arguments_add(struct arguments *arguments, const char *const values[]);

/* How many of the first arguments have the form NAME=VALUE. */
size_t arguments_count_variables(const char *const argv[]);

/* Has `memory` freed when the test ends, and returns it. */
void *harness_keep(void *memory);

/* Declares `text`, formatted from the variable arguments that follow `format`. */
#define FORMAT_ARGUMENTS(text, format)                                                             \
    va_list list;                                                                                  \
    va_start(list, format);                                                                        \
    const char *const text = harness_vformat(format, list);                                        \
    va_end(list)

char *harness_vformat(const char *format, va_list list);

/* Prints a process's command and output. */
void process_describe(struct process *process);

/* Returns whether all ended as they should. */
bool process_end_all(void);

/* Prints what the daemon has logged, if there is one. */
void daemon_describe(void);
void daemon_forget(void);
