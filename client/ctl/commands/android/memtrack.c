/* The memtrack HAL's figures. Android has no text format for them, so the table is our own. */
#include "client/lib/memtrack.h"
#include "client/ctl/commands/android/android.h"
#include "client/ctl/output/table.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

static const struct type {
    const char *name, *key;
    enum vkmem_memtrack_type id;
} types[] = {
    {"GL", "gl", VKMEM_MEMTRACK_GL},
    {"GRAPHICS", "graphics", VKMEM_MEMTRACK_GRAPHICS},
};

/* By bit number. */
static const char *const flag_names[] = {
    NULL,      "SMAPS_ACCOUNTED", "SMAPS_UNACCOUNTED", "SHARED",    "SHARED_PSS",
    "PRIVATE", "SYSTEM",          "DEDICATED",         "NONSECURE", "SECURE",
};

struct report {
    const Wire__Snapshot *snapshot;
    struct emitter processes; /* with --json; otherwise rows go to the table */
    struct table table;
};

static void table_add_flags(struct table *table, uint32_t flags)
{
    char text[128] = "";
    char *end = text;

    for (size_t bit = 1; bit < ARRAY_SIZE(flag_names); bit++) {
        if (flags & 1U << bit)
            end = stpcpy(stpcpy(end, end == text ? "" : "|"), flag_names[bit]);
    }
    table_add(table, text);
}

static void report_add_json(struct report *report, uint32_t pid, const char *name)
{
    struct emitter *out = &report->processes;

    emitter_open(out, NULL, '{');
    emitter_number(out, "pid", pid, true);
    emitter_text(out, "name", name);
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        const struct memtrack_record record = memtrack_get(report->snapshot, pid, types[i].id);
        emitter_open(out, types[i].key, '{');
        emitter_number(out, "size", record.size, true);
        emitter_number(out, "flags", record.flags, true);
        emitter_close(out, '}');
    }
    emitter_boolean(out, "sampled", android_count_sampled(report->snapshot, pid), true);
    emitter_close(out, '}');
}

static void report_add_rows(struct report *report, uint32_t pid, const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        const struct memtrack_record record = memtrack_get(report->snapshot, pid, types[i].id);
        table_addf(&report->table, "%" PRIu32, pid);
        table_add(&report->table, pid ? name : "(all)");
        table_add(&report->table, types[i].name);
        table_addf(&report->table, "%" PRIu64, record.size);
        table_add_flags(&report->table, record.flags);
    }
}

int memtrack_print(const struct invocation *invocation, const Wire__Snapshot *snapshot,
                   const struct value *pid)
{
    static const struct table_column columns[] = {
        {"PID", true, 0},   {"NAME", false, 10}, {"TYPE", false, 0},
        {"BYTES", true, 0}, {"FLAGS", false, 0},
    };
    struct report report = {
        .snapshot = snapshot,
        .table = {.columns = columns, .column_count = ARRAY_SIZE(columns)},
    };
    void (*const add)(struct report *, uint32_t, const char *) =
        invocation->json ? report_add_json : report_add_rows;
    bool found = false;

    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Process *process = snapshot->processes[i];
        /* One record covers a pid, even while an exec leaves two processes with it. */
        const bool repeated = i && snapshot->processes[i - 1]->pid == process->pid;
        if (!process->pid || repeated || (pid->given && process->pid != pid->number))
            continue;
        add(&report, process->pid, process->name);
        found = true;
    }
    if (pid->given && !found)
        add(&report, (uint32_t)pid->number, "");

    if (invocation->json) {
        struct emitter out = emitter_begin();
        emitter_number(&out, "used", snapshot->used, true);
        emitter_list(&out, "processes", &report.processes);
        return command_print_json(&out);
    }
    return table_print(&report.table, stdout) ? command_fail("out of memory") : EXIT_SUCCESS;
}
