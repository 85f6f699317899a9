/* The findings of `vkmemctl doctor`, printed as they come or gathered into one JSON document. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "client/lib/connection.h"
#include "message.pb-c.h"

#include <stdbool.h>

/* Set `json`, and zero the rest. */
struct checkup {
    bool json;
    struct emitter checks, notes, gpus, devices; /* the items of the document's arrays */
    unsigned faults;
};

/* Prints the document, or `conclusion` if there was no fault. Returns the exit status. */
int checkup_end(struct checkup *checkup, const char *conclusion);

enum checkup_status {
    CHECKUP_OK,
    CHECKUP_FAILED,
    CHECKUP_SKIPPED, /* an earlier fault rules the check out */
    CHECKUP_NOTE,    /* no fault, but it could be better or is worth knowing */
};

/* `fix` may be empty. The texts need not be clean. */
void checkup_add(struct checkup *checkup, enum checkup_status status, const char *check,
                 const char *fix, const char *format, ...) __attribute__((format(printf, 5, 6)));

#define checkup_pass(checkup, check, ...) checkup_add(checkup, CHECKUP_OK, check, "", __VA_ARGS__)
#define checkup_skip(checkup, check, ...)                                                          \
    checkup_add(checkup, CHECKUP_SKIPPED, check, "", __VA_ARGS__)
#define checkup_fail(checkup, ...) checkup_add(checkup, CHECKUP_FAILED, __VA_ARGS__)
#define checkup_note(checkup, ...) checkup_add(checkup, CHECKUP_NOTE, __VA_ARGS__)

/* Lists a GPU in the document. `device` is NULL if the daemon did not see it. */
void checkup_add_gpu(struct checkup *checkup, const char *name, const Wire__Device *device);

/* Checks the scanner, its sources and its figures, and lists the GPUs that the kernel has. */
void coverage_check(struct checkup *checkup, struct connection *connection);

/* Holds each card's processes against the card's own figure. It may ask for more samples. */
void referee_check(struct checkup *checkup, struct connection *connection,
                   const Wire__Snapshot *snapshot);

/* Tries each driver. Failing the trial is no fault, but being impossible to try or record is. */
void trial_run_all(struct checkup *checkup, uint64_t timeout_ns);
