/* The findings of `vkmemctl doctor`, printed as they come or gathered into one JSON document. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "message.pb-c.h"

#include <stdbool.h>

/* Set `json`, and zero the rest. */
struct checkup {
    bool json;
    struct emitter checks, notes, gpus; /* the items of the document's arrays */
    unsigned faults;
};

/* Prints the document, or `conclusion` if there was no fault. Returns the exit status. */
int checkup_end(struct checkup *checkup, const char *conclusion);

/* The texts need not be clean. */
void checkup_pass(struct checkup *checkup, const char *check, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void checkup_fail(struct checkup *checkup, const char *check, const char *fix, const char *format,
                  ...) __attribute__((format(printf, 4, 5)));

/* For a check that an earlier fault rules out. */
void checkup_skip(struct checkup *checkup, const char *check, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* For what is no fault, but could be better or is worth knowing. `command` may be empty. */
void checkup_note(struct checkup *checkup, const char *subject, const char *command,
                  const char *format, ...) __attribute__((format(printf, 4, 5)));

/* Lists a GPU in the document. `device` is NULL if the daemon did not see it. */
void checkup_add_gpu(struct checkup *checkup, const char *name, const Wire__Device *device);
