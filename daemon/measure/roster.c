#include "daemon/measure/roster.h"

#include "daemon/ledger/api/ledger.h"

#include <string.h>

enum {
    PROGRAMS_MAX = 10000
};

struct roster_entry {
    struct hash_node node;
    Wire__WatchedProgram row;
    char label[];
};

static uint64_t label_hash(const char *label)
{
    return hash_bytes(ledger_hash_seed, label, strlen(label));
}

static uint64_t entry_hash(const struct hash_node *node)
{
    return label_hash(container_of(node, struct roster_entry, node)->label);
}

static size_t entry_size(const char *label)
{
    return sizeof(struct roster_entry) + strlen(label) + 1;
}

void roster_init(struct roster *roster, struct memory_limit *limit)
{
    *roster = (struct roster){.limit = limit};
    hash_init(&roster->table, entry_hash);
}

void roster_clear(struct roster *roster)
{
    hash_for_each (struct roster_entry, entry, &roster->table, node)
        memory_limit_free(roster->limit, entry, entry_size(entry->label));
    hash_clear(&roster->table);
}

/* NULL past a limit. */
static Wire__WatchedProgram *roster_obtain(struct roster *roster, const char *label)
{
    hash_for_each_match (struct roster_entry, entry, &roster->table, label_hash(label), node)
        if (strcmp(entry->label, label) == 0)
            return &entry->row;

    struct roster_entry *entry = roster->table.count < PROGRAMS_MAX
                                     ? memory_limit_allocate(roster->limit, entry_size(label))
                                     : NULL;
    if (!entry)
        return NULL;
    wire__watched_program__init(&entry->row);
    entry->row.label = memcpy(entry->label, label, strlen(label) + 1);
    hash_insert(&roster->table, &entry->node, label_hash(label));
    return &entry->row;
}

void roster_add(struct roster *roster, const char *label, const Wire__WatchedProgram *run)
{
    Wire__WatchedProgram *row = roster_obtain(roster, label);

    roster->omits |= !row;
    if (!row)
        return;
    if (!row->pid || run->peak > row->peak)
        row->pid = run->pid;
    row->runs += run->runs;
    row->peak = max_u64(row->peak, run->peak);
    row->bound_peak = max_u64(row->bound_peak, run->bound_peak);
    row->leaked = count_add(row->leaked, run->leaked);
    row->leaked_count += run->leaked_count;
}

static int row_compare(const void *a, const void *b)
{
    const Wire__WatchedProgram *one = *(Wire__WatchedProgram *const *)a;
    const Wire__WatchedProgram *other = *(Wire__WatchedProgram *const *)b;

    return compare_u64(other->peak, one->peak) ?: strcmp(one->label, other->label);
}

void roster_report(struct roster *roster, Wire__WatchReport *report, struct arena *arena)
{
    report->programs_omitted = roster->omits;
    report->programs = arena_array(arena, roster->table.count + 1, sizeof(void *));
    if (!report->programs)
        return;

    hash_for_each (struct roster_entry, entry, &roster->table, node) {
        /* What a buffer covered before it turned out to be a pool was never bound. */
        entry->row.bound_peak = min_u64(entry->row.bound_peak, report->bound_peak);
        report->programs[report->n_programs++] = &entry->row;
    }
    qsort(report->programs, report->n_programs, sizeof(void *), row_compare);
}
