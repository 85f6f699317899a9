#include "client/ctl/views/listing.h"

#include "client/ctl/output/format.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

int listing_fetch(struct connection *connection, const struct listing_query *query,
                  Wire__Reply **reply)
{
    Wire__SnapshotRequest body = WIRE__SNAPSHOT_REQUEST__INIT;
    body.by = query->at ? WIRE__GROUPING__GROUPING_NONE : query->by;
    body.at = query->at;
    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_SNAPSHOT;
    request.snapshot = &body;
    return connection_request(connection, &request, reply);
}

static int64_t figure(uint64_t number)
{
    return (int64_t)min_u64(number, INT64_MAX);
}

static struct row row_from_usage(struct listing *listing, uint32_t uid, const Wire__Usage *usage)
{
    struct row row = {.uid = uid, .estimated = usage->estimated > 0};

    for (size_t i = 0; i < COLUMN_COUNT; i++)
        row.figures[i] = -1;
    row.texts[COLUMN_USER] = arena_string(&listing->arena, format_user(uid).text);
    row.figures[COLUMN_PSS] = figure(usage->pss);
    row.figures[COLUMN_RSS] = figure(usage->rss);
    row.figures[COLUMN_PRIVATE] = figure(usage->rss - usage->shared);
    row.figures[COLUMN_SHARED] = figure(usage->shared);
    row.figures[COLUMN_INTERNAL] = usage->internal;
    return row;
}

static struct row row_from_process(struct listing *listing, Wire__Process *process,
                                   const struct trend *trend)
{
    struct row row = row_from_usage(listing, process->uid, process->usage);

    row.process = process;
    row.incomplete = process->incomplete;
    row.texts[COLUMN_NAME] = process->name;
    row.texts[COLUMN_UNIT] = process->unit;
    row.texts[COLUMN_SOURCE] = process->source;
    row.figures[COLUMN_PID] = process->pid;
    row.figures[COLUMN_PEAK] = figure(process->peak);
    row.figures[COLUMN_FAILURES] = figure(process->failures);
    if (listing->live) {
        row.figures[COLUMN_RATE] = trend_rate(trend, process->pid);
        row.growing = trend_is_growing(trend, process->pid);
    }
    return row;
}

static bool group_has(const Wire__Group *group, Wire__Grouping by, const Wire__Process *process)
{
    return by == WIRE__GROUPING__GROUPING_USER ? group->uid == process->uid
                                               : strcmp(group->unit, process->unit) == 0;
}

static struct row row_from_group(struct listing *listing, Wire__Group *group,
                                 const Wire__Snapshot *whole, const struct trend *trend)
{
    struct row row = row_from_usage(listing, group->uid, group->usage);

    row.group = group;
    row.incomplete = group->incomplete;
    row.texts[COLUMN_UNIT] = group->unit;
    row.figures[COLUMN_PROCESSES] = group->processes;
    row.figures[COLUMN_FAILURES] = figure(group->failures);
    if (!listing->live) {
        row.figures[COLUMN_RSS] = row.figures[COLUMN_PRIVATE] = -1;
        row.figures[COLUMN_SHARED] = row.figures[COLUMN_INTERNAL] = -1;
        return row;
    }

    int64_t *sum = &row.figures[COLUMN_RATE];
    for (size_t i = 0; i < whole->n_processes; i++) {
        const Wire__Process *process = whole->processes[i];
        if (!group_has(group, listing->by, process))
            continue;
        const int64_t rate = trend_rate(trend, process->pid);
        if (rate >= 0)
            *sum = *sum < 0 ? rate : figure((uint64_t)*sum + (uint64_t)rate);
        row.growing |= trend_is_growing(trend, process->pid);
    }
    return row;
}

/* The process, or with a GPU named a copy that has its figures there; NULL if it is not on it. */
static Wire__Process *narrow_process(struct listing *listing, Wire__Process *process,
                                     const struct value *gpu)
{
    if (!gpu->given)
        return process;
    for (size_t i = 0; i < process->n_gpus; i++) {
        if (process->gpus[i]->gpu != gpu->number)
            continue;
        Wire__Process *copy = arena_array(&listing->arena, 1, sizeof(*copy));
        if (copy) {
            *copy = *process;
            copy->usage = process->gpus[i]->usage;
            copy->gpus = &process->gpus[i];
            copy->n_gpus = 1;
        }
        return copy;
    }
    return NULL;
}

static void narrow_gpus(Wire__Snapshot *snapshot, uint64_t gpu)
{
    while (snapshot->n_gpus && snapshot->gpus[0]->id != gpu) {
        snapshot->gpus++;
        snapshot->n_gpus--;
    }
    snapshot->n_gpus = snapshot->n_gpus > 0;
    snapshot->used = snapshot->n_gpus ? snapshot->gpus[0]->used : 0;
}

static bool query_matches(const struct listing_query *query, const Wire__Process *process)
{
    const struct listing_group *within = &query->within;

    if ((query->pid.given && process->pid != query->pid.number) ||
        (query->user.given && process->uid != query->user.number))
        return false;
    if (within->by == WIRE__GROUPING__GROUPING_USER && process->uid != within->uid)
        return false;
    if (within->by == WIRE__GROUPING__GROUPING_UNIT &&
        strncmp(process->unit, within->unit, sizeof(within->unit) - 1) != 0)
        return false;
    return strcasestr(process->name, query->filter) || strcasestr(process->unit, query->filter) ||
           strcasestr(format_user(process->uid).text, query->filter) ||
           strstr(format_text("%" PRIu32, process->pid).text, query->filter);
}

static int row_compare(const void *a, const void *b, void *data)
{
    static const enum column_id tie_breaks[] = {COLUMN_PSS, COLUMN_PID, COLUMN_UNIT, COLUMN_USER};
    const struct listing_query *query = data;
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
    uint64_t rss = 0, pss = 0;

    for (size_t i = 0; i < whole->n_processes; i++) {
        Wire__Process *process = narrow_process(listing, whole->processes[i], &query->gpu);
        if (!process)
            continue;
        rss += process->usage->rss;
        pss += process->usage->pss;
        if (query_matches(query, process))
            listing->rows[listing->count++] = row_from_process(listing, process, trend);
    }
    listing->counted_twice = rss > pss ? rss - pss : 0;
    listing->hidden = whole->n_processes - listing->count;

    sort_rows(listing, query);
    listing->snapshot.n_processes = listing->count;
    for (size_t i = 0; i < listing->count; i++)
        listing->snapshot.processes[i] = listing->rows[i].process;
}

/* History keeps no groups. But pss adds up, so that much of them can be had from the processes. */
static size_t sum_groups(struct listing *listing, const Wire__Snapshot *whole, Wire__Group **groups)
{
    size_t count = 0;

    for (size_t i = 0; i < whole->n_processes; i++) {
        const Wire__Process *process = whole->processes[i];
        size_t at = 0;
        while (at < count && !group_has(groups[at], listing->by, process))
            at++;
        if (at == count) {
            Wire__Group *group = arena_message(&listing->arena, &wire__group__descriptor);
            Wire__Usage *usage = arena_message(&listing->arena, &wire__usage__descriptor);
            if (!group || !usage)
                return 0;
            group->uid = process->uid;
            group->unit = process->unit;
            group->usage = usage;
            groups[count++] = group;
        }
        groups[at]->processes++;
        groups[at]->failures += process->failures;
        groups[at]->usage->pss += process->usage->pss;
    }
    return count;
}

/* Replaces the rows of the listed processes by those of the groups that they belong to. */
static void list_groups(struct listing *listing, const Wire__Snapshot *whole,
                        const struct listing_query *query, const struct trend *trend)
{
    Wire__Snapshot *shown = &listing->snapshot;
    Wire__Group **groups = listing->live ? whole->groups : shown->groups;
    const size_t count = listing->live ? whole->n_groups : sum_groups(listing, whole, groups);

    listing->count = 0;
    for (size_t i = 0; i < count; i++) {
        bool listed = false;
        for (size_t j = 0; j < shown->n_processes && !listed; j++)
            listed = group_has(groups[i], listing->by, shown->processes[j]);
        if (listed)
            listing->rows[listing->count++] = row_from_group(listing, groups[i], whole, trend);
    }

    sort_rows(listing, query);
    shown->n_groups = listing->count;
    for (size_t i = 0; i < listing->count; i++)
        shown->groups[i] = listing->rows[i].group;
}

int listing_build(struct listing *listing, const Wire__Snapshot *snapshot,
                  const struct listing_query *query, const struct trend *trend)
{
    const size_t room = snapshot->n_processes + snapshot->n_groups + 1;
    struct arena *arena = &listing->arena;

    listing_clear(listing);
    listing->by = query->by;
    listing->live = query->at == 0;
    listing->rows = arena_array(arena, room, sizeof(*listing->rows));
    listing->snapshot = *snapshot;
    listing->snapshot.processes = arena_array(arena, room, sizeof(*snapshot->processes));
    listing->snapshot.groups = arena_array(arena, room, sizeof(*snapshot->groups));
    listing->snapshot.n_groups = 0;
    if (query->gpu.given)
        narrow_gpus(&listing->snapshot, query->gpu.number);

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
