#include "client/ctl/input/process.h"

#include "client/ctl/output/table.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/naming.h"
#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

enum likeness {
    UNLIKE,
    PART,
    WHOLE
};

static enum likeness compare_name(const char *typed, const char *name, const char *command)
{
    char label[NAMING_COMMAND_SIZE], wanted[NAMING_COMMAND_SIZE], folded[NAMING_COMMAND_SIZE];

    naming_label(label, sizeof(label), name, command);
    casefold(wanted, sizeof(wanted), typed);
    casefold(folded, sizeof(folded), label);
    if (!strstr(folded, wanted))
        return UNLIKE;

    const char *script = label + strnlen(label, strlen(name));
    const char *const wholes[] = {name, script + (*script == ' '), label};
    for (size_t i = 0; i < ARRAY_SIZE(wholes); i++) {
        casefold(folded, sizeof(folded), wholes[i]);
        if (strcmp(folded, wanted) == 0)
            return WHOLE;
    }
    return PART;
}

bool process_matches(const struct value *list, uint32_t pid, const char *name, const char *command)
{
    value_for_each (item, list)
        if (item->number == VALUE_NAMED ? compare_name(item->text, name, command) != UNLIKE
                                        : item->number == pid)
            return true;
    return !list->given;
}

static void list_candidates(const char *typed, enum likeness likeness,
                            Wire__Process *const *processes, size_t count)
{
    static const struct table_column columns[] = {
        {"PID", true, 0}, {"USER", false, 0}, {"NAME", false, 0}, {"COMMAND", false, 16}};
    struct table table = {.columns = columns, .column_count = ARRAY_SIZE(columns)};

    for (size_t i = 0; i < count; i++) {
        const Wire__Process *process = processes[i];
        if (compare_name(typed, process->name, process->command) != likeness)
            continue;
        table_addf(&table, "%" PRIu32, process->pid);
        table_add(&table, format_user(process->uid).text);
        table_add(&table, process->name);
        table_add(&table, process->command);
    }
    table_print(&table, stderr);
}

int process_find(const struct invocation *invocation, const struct value *wanted, uint32_t *pid)
{
    SCOPED_REPLY(reply);
    enum likeness best = PART;
    size_t matches = 0;

    if (wanted->number != VALUE_NAMED) {
        *pid = (uint32_t)wanted->number;
        return 0;
    }
    if (query_fresh_snapshot(invocation->connection, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));

    Wire__Process *const *processes = reply->snapshot->processes;
    const size_t count = reply->snapshot->n_processes;
    for (size_t i = 0; i < count; i++) {
        const enum likeness likeness =
            compare_name(wanted->text, processes[i]->name, processes[i]->command);
        if (likeness < best)
            continue;
        matches = likeness == best ? matches + 1 : 1;
        best = likeness;
        *pid = processes[i]->pid;
    }
    if (matches == 1)
        return 0;
    if (matches == 0)
        return command_fail(
            "no process that uses a GPU has '%.80s' in its name. "
            "'vkmemctl top' lists them, and 'vkmemctl history' those that have ended",
            wanted->text);

    command_note("'%.80s' matches %zu processes. Give the pid of one:", wanted->text, matches);
    list_candidates(wanted->text, best, processes, count);
    return EXIT_FAILURE;
}
