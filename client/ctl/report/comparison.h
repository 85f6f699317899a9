/* What changed between two reports: for `diff`, and for `run --baseline`. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "client/ctl/report/changes.h"

enum {
    COMPARISON_WARNINGS_MAX = 8
};

/* A program whose peaks differ, or that only one report has. */
struct program_change {
    const char *label;
    int64_t peak[SIDES], bound_peak[SIDES]; /* -1: not known, or it did not run */
};

/* A figure of a whole report. */
struct compared_figure {
    const char *key, *title;
    bool is_size;
};

/* The last has a NULL key. */
extern const struct compared_figure compared_figures[];

struct comparison {
    const json_t *documents[SIDES];
    struct changes resources, blocks;
    json_t *programs[SIDES];                /* as from document_programs() */
    struct program_change *program_changes; /* the largest difference first */
    size_t program_change_count;
    const char *warnings[COMPARISON_WARNINGS_MAX]; /* clean sentences without a full stop */
    size_t warning_count;
    struct arena arena;
};

/* Borrows the documents. Returns false without memory. Clear it even then. */
bool comparison_init(struct comparison *comparison, const json_t *old, const json_t *new);
void comparison_clear(struct comparison *comparison);

/* Writes its members to an open object. */
void comparison_put(const struct comparison *comparison, struct emitter *out);

/* In comparison_text.c: for people, without the warnings. */
void comparison_print(const struct comparison *comparison, FILE *out);
