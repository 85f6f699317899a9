/* The kinds of value that options and operands take, and how each is read. */
#pragma once

#include "common/quantity.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct value {
    bool given;
    const char *text;         /* as typed; NULL for a flag, or if not given */
    uint64_t number;          /* see the type; 0 if not given */
    const struct value *next; /* of an option that takes a list: its next item, or NULL */
};

/* Visits nothing if the option was not given. */
#define value_for_each(item, list)                                                                 \
    for (const struct value *(item) = (list); (item) && (item)->given; (item) = (item)->next)

/* The `number` of a process that was given by name. */
#define VALUE_NAMED UINT64_MAX

/* Set in the `number` of a GPU that was given by PCI address. */
#define VALUE_PCI (UINT64_C(1) << 62)

/* With neither `parse` nor `choice`, any text that is not empty will do. */
struct value_type {
    const char *name;  /* in --help: "SIZE" */
    const char *forms; /* completes "SIZE is ..." and "Give ..."; not needed with `choice` */
    bool obvious;      /* --help need not explain it */
    /* Returns 0, -EINVAL for another form, or an error that value_fault() knows. */
    int (*parse)(const char *text, uint64_t *number);
    /* The word for each number from 0 up, and NULL past the last. */
    const char *(*choice)(size_t number);
};

extern const struct value_type value_size;    /* bytes */
extern const struct value_type value_time;    /* nanoseconds since the epoch; never 0 */
extern const struct value_type value_seconds; /* nanoseconds, from "0.5" or "500ms" */
extern const struct value_type value_address; /* a GPU address */
extern const struct value_type value_count;   /* not 0 */
extern const struct value_type value_process; /* a pid, or VALUE_NAMED; see process.h */
extern const struct value_type value_process_or_zero;
extern const struct value_type value_gpu;     /* see gpu.h */
extern const struct value_type value_percent; /* in parts of QUANTITY_WHOLE */
extern const struct value_type value_user;    /* a uid */
extern const struct value_type value_name;    /* VALUE_NAMED */
extern const struct value_type value_file;
extern const struct value_type value_socket;

struct value_forms {
    char text[400];
};

/* `value` borrows `text`. Returns 0 or a negative errno value. */
int value_parse(const struct value_type *type, const char *text, struct value *value);

/* A duration, in which a bare number is seconds. For a value_type. */
int value_parse_seconds(const char *text, uint64_t *ns);

/* What is wrong with a text that gave `error`, as in "is out of range". */
const char *value_fault(int error);

/* What the type accepts, as a noun phrase. */
struct value_forms value_forms(const struct value_type *type);
