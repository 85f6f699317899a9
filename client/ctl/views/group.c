#include "client/ctl/views/group.h"

#include "proto/figures.h"

#include <stdio.h>
#include <string.h>

static const enum column_id key_columns[GROUPING_COUNT] = {
    [WIRE__GROUPING__GROUPING_NONE] = COLUMN_PID,
    [WIRE__GROUPING__GROUPING_USER] = COLUMN_USER,
    [WIRE__GROUPING__GROUPING_UNIT] = COLUMN_UNIT,
    [WIRE__GROUPING__GROUPING_NAME] = COLUMN_NAME,
    [WIRE__GROUPING__GROUPING_CONTAINER] = COLUMN_CONTAINER,
    [WIRE__GROUPING__GROUPING_POD] = COLUMN_POD,
    [WIRE__GROUPING__GROUPING_JOB] = COLUMN_JOB,
};

const struct value_type value_grouping = {.name = "WHAT", .choice = group_by_name};

const char *group_by_name(size_t by)
{
    if (by == WIRE__GROUPING__GROUPING_NONE)
        return "process";
    return by < GROUPING_COUNT ? column_get(key_columns[by]).name : NULL;
}

enum column_id group_column(Wire__Grouping by)
{
    return key_columns[by];
}

bool group_has_column(Wire__Grouping by, enum column_id id)
{
    if (by == WIRE__GROUPING__GROUPING_NONE)
        return id != COLUMN_PROCESSES;
    return column_get(id).of_groups || id == key_columns[by];
}

const char *group_text(const Wire__Group *group, Wire__Grouping by)
{
    return by == WIRE__GROUPING__GROUPING_UNIT ? group->unit : group->key;
}

struct group_key group_key_of(const Wire__Group *group, Wire__Grouping by)
{
    struct group_key key = {.by = by};

    if (by == WIRE__GROUPING__GROUPING_USER)
        key.uid = group->uid;
    else
        snprintf(key.text, sizeof(key.text), "%s", group_text(group, by));
    return key;
}

bool group_key_has(const struct group_key *key, const Wire__Process *process)
{
    if (key->by == WIRE__GROUPING__GROUPING_USER)
        return key->uid == process->uid;
    return key->by == WIRE__GROUPING__GROUPING_NONE ||
           strncmp(key->text, process_group_key(process, key->by), sizeof(key->text) - 1) == 0;
}
