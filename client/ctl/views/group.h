/* The ways to group processes. */
#pragma once

#include "client/ctl/views/column.h"

enum {
    GROUPING_COUNT = WIRE__GROUPING__GROUPING_JOB + 1
};

/* A Wire__Grouping, by the name that group_by_name() gives. */
extern const struct value_type value_grouping;

/* "process", "user", "unit" and so on; NULL past the last. */
const char *group_by_name(size_t by);

/* The column that tells the rows apart. */
enum column_id group_column(Wire__Grouping by);

bool group_has_column(Wire__Grouping by, enum column_id id);

/* Names a group in a way that outlives its snapshot. With GROUPING_NONE, it is all processes. */
struct group_key {
    Wire__Grouping by;
    uint32_t uid;
    char text[256];
};

struct group_key group_key_of(const Wire__Group *group, Wire__Grouping by);

/* The unit, name, pod or the like; empty for a user, or for the processes that have none. */
const char *group_text(const Wire__Group *group, Wire__Grouping by);

bool group_key_has(const struct group_key *key, const Wire__Process *process);
