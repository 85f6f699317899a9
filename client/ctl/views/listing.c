#include "client/ctl/views/listing.h"

#include "client/ctl/input/process.h"
#include "client/ctl/views/narrow.h"
#include "common/naming.h"
#include "common/text.h"
#include "common/util.h"
#include "proto/figures.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int listing_fetch(struct connection *connection, const struct listing_query *query,
                  Wire__Reply **reply)
{
    Wire__SnapshotRequest body = WIRE__SNAPSHOT_REQUEST__INIT;
    body.by = query->at ? WIRE__GROUPING__GROUPING_NONE : query->by;
    body.at = query->at;
    body.fresh = query->fresh;
    return connection_ask(connection, &body.base, reply);
}

static int64_t figure(uint64_t number)
{
    return (int64_t)min_u64(number, INT64_MAX);
}

static bool is_sampled(const Wire__Process *process)
{
    return bytes_value(process->usage->other) > 0 || strcmp(process->source, "kernel") == 0;
}

struct figures listing_group_figures(const struct listing *listing, const Wire__Group *group)
{
    struct figures figures = figures_of_usage(group->usage);

    for (enum figure id = 0; listing->summed && id < FIGURE_COUNT; id++)
        if (figure_table[id].sum != SUM_OF_SHARES)
            figures.of[id] = FIGURE_UNKNOWN;
    return figures;
}

static struct row row_from_figures(struct listing *listing, uint32_t uid, struct figures figures)
{
    struct row row = {
        .texts[COLUMN_USER] = arena_string(&listing->arena, format_user(uid).text),
        .on_screen = listing->on_screen,
    };

    for (size_t i = 0; i < COLUMN_COUNT; i++)
        row.figures[i] = FIGURE_UNKNOWN;
    for (enum figure id = 0; id < FIGURE_COLUMN_COUNT; id++) {
        row.figures[COLUMN_OF(id)] = figures.of[id];
        row.bounds |= figure_is_bound(&figures, id) ? COLUMN_BIT(COLUMN_OF(id)) : 0;
    }
    /* To say that at least nothing has spilled would tell nothing. */
    if (figures.of[FIGURE_SPILLED] == 0 && figure_is_bound(&figures, FIGURE_SPILLED)) {
        row.figures[COLUMN_SPILLED] = FIGURE_UNKNOWN;
        row.bounds &= ~COLUMN_BIT(COLUMN_SPILLED);
    }
    return row;
}

/* The numbers of some GPUs, in order. */
struct gpu_set {
    uint32_t ids[64];
    size_t count;
};

static void gpu_set_add(struct gpu_set *set, const Wire__Process *process,
                        const struct listing *listing)
{
    for (size_t i = 0; i < process->n_gpus && set->count < ARRAY_SIZE(set->ids); i++) {
        const uint32_t id = process->gpus[i]->gpu;
        size_t at = 0;
        while (at < set->count && set->ids[at] < id)
            at++;
        if ((at < set->count && set->ids[at] == id) ||
            (listing->unplaced && id == listing->unplaced->id))
            continue;
        memmove(&set->ids[at + 1], &set->ids[at], (set->count++ - at) * sizeof(id));
        set->ids[at] = id;
    }
}

/* As in "0,2-7". */
static const char *gpu_set_text(const struct gpu_set *set, struct arena *arena)
{
    char text[ARRAY_SIZE(set->ids) * sizeof(",4294967295")];
    char *end = text;

    *end = '\0';
    for (size_t i = 0; i < set->count; i++) {
        const bool follows = i > 0 && set->ids[i - 1] + 1 == set->ids[i];
        if (follows && i + 1 < set->count && set->ids[i] + 1 == set->ids[i + 1])
            continue;
        const bool ends_range = follows && i > 1 && set->ids[i - 2] + 2 == set->ids[i];
        const char *separator = ends_range ? "-" : i ? "," : "";
        end = stpcpy(end, format_text("%s%" PRIu32, separator, set->ids[i]).text);
    }
    return arena_string(arena, text);
}

static struct row row_from_process(struct listing *listing, Wire__Process *process,
                                   const struct trend *trend)
{
    const bool has_size = !process_size_is_unknown(process);
    const bool has_counts = process_has_used_vulkan(process);
    struct row row =
        row_from_figures(listing, process->uid, process_figures(process, process->usage));
    struct gpu_set gpus = {.count = 0};
    char text[NAMING_COMMAND_SIZE];

    row.process = process;
    row.incomplete = process->incomplete && has_size;
    row.estimated = process->usage->estimated;
    row.sampled = is_sampled(process);
    naming_label(text, sizeof(text), process->name, process->command);
    row.texts[COLUMN_NAME] = arena_string(&listing->arena, text);
    row.texts[COLUMN_COMMAND] = process->command;
    if (!*process->command) {
        snprintf(text, sizeof(text), "[%s]", process->name);
        row.texts[COLUMN_COMMAND] = arena_string(&listing->arena, text);
    }
    row.texts[COLUMN_UNIT] = process->unit;
    row.texts[COLUMN_CONTAINER] = process->container;
    row.texts[COLUMN_POD] = process->pod;
    row.texts[COLUMN_JOB] = process->job;
    gpu_set_add(&gpus, process, listing);
    row.texts[COLUMN_GPU] = gpu_set_text(&gpus, &listing->arena);
    row.texts[COLUMN_SOURCE] = process->source;
    row.figures[COLUMN_PID] = process->pid;
    row.figures[COLUMN_PEAK] = has_size || process->peak ? figure(process->peak) : FIGURE_UNKNOWN;
    row.figures[COLUMN_FAILURES] = has_counts ? figure(process->failures) : FIGURE_UNKNOWN;
    row.growing = bytes_or_zero(process->growth);
    if (listing->live)
        row.figures[COLUMN_RATE] = has_counts ? trend_rate(trend, process->pid) : FIGURE_UNKNOWN;
    return row;
}

static struct row row_from_group(struct listing *listing, Wire__Group *group,
                                 const Wire__Snapshot *whole, const struct trend *trend)
{
    const struct group_key key = group_key_of(group, listing->by);
    struct row row = row_from_figures(listing, group->uid, listing_group_figures(listing, group));
    struct gpu_set gpus = {.count = 0};
    int64_t *sum = &row.figures[COLUMN_RATE];

    row.group = group;
    row.incomplete = group->incomplete;
    row.estimated = group->usage->estimated;
    if (listing->by != WIRE__GROUPING__GROUPING_USER)
        row.texts[group_column(listing->by)] = group_text(group, listing->by);
    row.figures[COLUMN_PROCESSES] = group->processes;
    if (group->without_vulkan < group->processes)
        row.figures[COLUMN_FAILURES] = figure(group->failures);

    for (size_t i = 0; i < whole->n_processes; i++) {
        const Wire__Process *process = whole->processes[i];
        if (!group_key_has(&key, process))
            continue;
        gpu_set_add(&gpus, process, listing);
        row.sampled |= is_sampled(process);
        const int64_t rate = listing->live && process_has_used_vulkan(process)
                                 ? trend_rate(trend, process->pid)
                                 : -1;
        if (rate >= 0)
            *sum = *sum < 0 ? rate : figure((uint64_t)*sum + (uint64_t)rate);
        row.growing |= bytes_or_zero(process->growth) > 0;
    }
    row.texts[COLUMN_GPU] = gpu_set_text(&gpus, &listing->arena);
    return row;
}

static bool query_matches(const struct listing_query *query, const Wire__Process *process)
{
    bool is_users = !query->users.given;

    value_for_each (user, &query->users)
        is_users |= user->number == process->uid;
    return is_users && group_key_has(&query->within, process) &&
           process_matches(&query->processes, process->pid, process->name, process->command) &&
           process_matches(&query->names, process->pid, process->name, process->command);
}

static bool filter_matches(const char *filter, const struct row *row)
{
    char wanted[NAMING_COMMAND_SIZE], text[NAMING_COMMAND_SIZE];

    if (!*filter)
        return true;
    casefold(wanted, sizeof(wanted), filter);
    for (enum column_id id = COLUMN_USER; id <= COLUMN_JOB; id++) {
        casefold(text, sizeof(text), row->texts[id]);
        if (strstr(text, wanted))
            return true;
    }
    return strstr(format_text("%" PRIu32, row->process->pid).text, filter);
}

static int row_compare(const void *a, const void *b, void *data)
{
    const struct listing_query *query = data;
    const enum column_id tie_breaks[] = {COLUMN_PSS, group_column(query->by)};
    int order = column_compare(query->sort, query->reverse, a, b);

    for (size_t i = 0; i < ARRAY_SIZE(tie_breaks) && !order; i++)
        order = column_compare(tie_breaks[i], false, a, b);
    return order;
}

static void sort_rows(struct listing *listing, const struct listing_query *query)
{
    qsort_r(listing->rows, listing->count, sizeof(*listing->rows), row_compare, (void *)query);
}

static void list_processes(struct listing *listing, const Wire__Snapshot *whole,
                           const struct listing_query *query, const struct trend *trend)
{
    Wire__Snapshot *shown = &listing->snapshot;
    uint64_t rss = 0, pss = 0;

    for (size_t i = 0; i < shown->n_processes; i++) {
        Wire__Process *process = shown->processes[i];
        rss += process->usage->rss;
        pss += process->usage->pss;
        if (!query_matches(query, process))
            continue;
        listing->rows[listing->count] = row_from_process(listing, process, trend);
        listing->count += filter_matches(query->filter, &listing->rows[listing->count]);
    }
    listing->counted_twice = excess_u64(rss, pss);
    listing->hidden = whole->n_processes - listing->count;

    sort_rows(listing, query);
    shown->processes = arena_array(&listing->arena, listing->count + 1, sizeof(*shown->processes));
    shown->n_processes = shown->processes ? listing->count : 0;
    for (size_t i = 0; i < shown->n_processes; i++)
        shown->processes[i] = listing->rows[i].process;
}

static size_t count_members(const Wire__Group *group, Wire__Grouping by,
                            const Wire__Snapshot *snapshot)
{
    const struct group_key key = group_key_of(group, by);
    size_t count = 0;

    for (size_t i = 0; i < snapshot->n_processes; i++)
        count += group_key_has(&key, snapshot->processes[i]);
    return count;
}

/* History keeps no groups, and a daemon that does not know a grouping answers by user. */
static bool has_groups(const struct listing *listing, const Wire__Snapshot *whole)
{
    if (!listing->live || listing->by <= WIRE__GROUPING__GROUPING_UNIT || !whole->n_groups)
        return listing->live;
    return count_members(whole->groups[0], listing->by, whole) == whole->groups[0]->processes;
}

/* pss adds up, so that much of a group can be had from its processes. */
static size_t sum_groups(struct listing *listing, const Wire__Snapshot *whole, Wire__Group **groups)
{
    bool *taken = calloc(whole->n_processes + 1, sizeof(*taken));
    size_t count = 0;

    listing->arena.failed |= !taken;
    for (size_t i = 0; taken && i < whole->n_processes; i++) {
        if (taken[i])
            continue;
        Wire__Group *group = arena_message(&listing->arena, &wire__group__descriptor);
        struct figures sum = figures_unknown();
        if (!group)
            break;

        group_add_process(group, &sum, listing->by, whole->processes[i]);
        const struct group_key key = group_key_of(group, listing->by);
        for (size_t j = i + 1; j < whole->n_processes; j++) {
            if (group_key_has(&key, whole->processes[j])) {
                taken[j] = true;
                group_add_process(group, &sum, listing->by, whole->processes[j]);
            }
        }
        if ((group->usage = usage_new(&listing->arena, &sum)))
            groups[count++] = group;
    }
    free(taken);
    return count;
}

/* Replaces the rows of the listed processes by those of the groups that they belong to. */
static void list_groups(struct listing *listing, const Wire__Snapshot *whole,
                        const struct listing_query *query, const struct trend *trend)
{
    Wire__Snapshot *shown = &listing->snapshot;

    listing->summed = !has_groups(listing, whole);
    Wire__Group **groups = listing->summed ? shown->groups : whole->groups;
    const size_t count = listing->summed ? sum_groups(listing, whole, groups) : whole->n_groups;

    listing->count = 0;
    for (size_t i = 0; i < count; i++)
        if (count_members(groups[i], listing->by, shown))
            listing->rows[listing->count++] = row_from_group(listing, groups[i], whole, trend);

    sort_rows(listing, query);
    shown->n_groups = listing->count;
    for (size_t i = 0; i < listing->count; i++)
        shown->groups[i] = listing->rows[i].group;
}

/* The row for dma-bufs of no known GPU is no GPU, unless it was asked for by its number. */
static void set_unplaced_aside(struct listing *listing)
{
    Wire__Snapshot *shown = &listing->snapshot;
    Wire__Gpu **gpus = arena_array(&listing->arena, shown->n_gpus + 1, sizeof(Wire__Gpu *));
    size_t count = 0;

    for (size_t i = 0; gpus && i < shown->n_gpus; i++) {
        if (shown->gpus[i]->unplaced)
            listing->unplaced = shown->gpus[i];
        else
            gpus[count++] = shown->gpus[i];
    }
    shown->gpus = gpus;
    shown->n_gpus = count;
}

int listing_build(struct listing *listing, const Wire__Snapshot *snapshot,
                  const struct listing_query *query, const struct trend *trend)
{
    const size_t room = snapshot->n_processes + snapshot->n_groups + 1;
    struct arena *arena = &listing->arena;

    listing_clear(listing);
    listing->by = query->by;
    listing->live = query->at == 0;
    listing->on_screen = query->on_screen;
    listing->rows = arena_array(arena, room, sizeof(*listing->rows));
    listing->snapshot = *snapshot;
    listing->snapshot.groups = arena_array(arena, room, sizeof(*snapshot->groups));
    listing->snapshot.n_groups = 0;
    if (query->gpus.given)
        narrow_snapshot(&listing->snapshot, &query->gpus, arena);
    else if (query->on_screen)
        set_unplaced_aside(listing);

    if (!arena->failed)
        list_processes(listing, snapshot, query, trend);
    if (!arena->failed && query->by != WIRE__GROUPING__GROUPING_NONE)
        list_groups(listing, snapshot, query, trend);
    if (!arena->failed)
        return 0;
    listing_clear(listing);
    return -ENOMEM;
}

void listing_clear(struct listing *listing)
{
    arena_clear(&listing->arena);
    *listing = (struct listing){0};
}
