/*
 * Where a measurement's report goes: to the terminal, and to the files that the user asks for.
 * Functions that return a bool have printed the reason for a false one.
 */
#pragma once

#include "client/ctl/input/command.h"
#include "client/ctl/output/outfile.h"
#include "client/ctl/report/outcome.h"

struct output {
    const char *what;
    const char *path; /* NULL unless asked for */
    struct outfile *file;
};

struct publication {
    bool json; /* print that to stdout, and not the text */
    struct output report, stacks, page;
    struct call_sites sites;
};

/* What the gates of `run` have found. A zeroed one stands for none. */
struct judgement {
    const char *verdict;       /* "passed", "broken" or "undecided" */
    struct emitter reasons;    /* the items of an array */
    struct emitter comparison; /* the members of an object, if there is a baseline */
};

/*
 * Opens the files at once, so that no measurement is wasted. Any path may be NULL. Only the report
 * may take the place of `baseline`. Close it even on failure.
 */
bool publication_open(struct publication *publication, const struct invocation *invocation,
                      const char *report, const char *stacks, const char *page,
                      const char *baseline);
void publication_close(struct publication *publication);

/* Gives the outcome its call sites, if stacks were asked for. `since` is as for symbols_new(). */
bool publication_resolve(struct publication *publication, struct outcome *outcome,
                         Wire__WatchReport *report, struct timespec since);

/* Prints the report, its text to `text`, and writes the stacks. */
bool publication_print(struct publication *publication, const struct outcome *outcome, FILE *text);

/* Writes the report's file, if one was asked for. */
bool publication_save(struct publication *publication, const struct outcome *outcome);

/* Likewise for the page. It takes over what the judgement holds. */
bool publication_save_page(struct publication *publication, const struct outcome *outcome,
                           struct judgement *judgement);
