/* The stretch of history that --since and --until name. */
#pragma once

#include "client/ctl/input/command.h"
#include "common/format.h"
#include "common/util.h"

#include <stdio.h>

#define PERIOD_DAY (86400 * NS_PER_S)
#define PERIOD_ALL INT64_MAX

struct period {
    int64_t since;
    int64_t until; /* 0: now */
};

/*
 * Without `since`, the period lasts `usual_length`. Returns 0, or the usage status after saying
 * that the period ends before it starts.
 */
int period_choose(struct period *period, const struct command *command, const struct value *since,
                  const struct value *until, int64_t usual_length);

/* As in " since 2026-12-21 14:30:05 up to ...", of those that were given. */
struct formatted period_describe(const struct value *since, const struct value *until);

/* Says on stderr if the daemon cannot write its history, which may then have holes. */
void period_warn_of_fault(struct connection *connection);

/* Says which `rows`, such as "runs", an answer leaves out. On stderr it adds "vkmemctl: ". */
void period_explain_coverage(FILE *out, const Wire__Coverage *coverage, const char *rows);
