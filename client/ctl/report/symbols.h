/*
 * Names for the addresses in a report's stacks, from the files on this machine. It never uses the
 * network, nor a file that is not the one that the program had loaded.
 */
#pragma once

#include "message.pb-c.h"

#include <time.h>

/* One function that a return address lies in. All text is clean. */
struct symbol {
    const struct symbol *caller; /* the function that this one was inlined into, or NULL */
    const char *location;        /* "file.c:12", or else the module's name, or "" */
    char name[];                 /* or else the module and the offset: "libfoo.so+0x1a2b" */
};

struct symbols;

/* Borrows the report. A file without a build id is trusted if it has not changed `since`. */
struct symbols *symbols_new(const Wire__WatchReport *report, struct timespec since);
void symbols_free(struct symbols *symbols);

/* Valid while `symbols` is. NULL without memory. */
const struct symbol *symbols_find(struct symbols *symbols, uint32_t module, uint64_t offset);
