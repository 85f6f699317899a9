#include "daemon/query/objects.h"

#include "daemon/ledger/family.h"
#include "daemon/query/slice.h"

#include <stdlib.h>

enum {
    OBJECTS_MAX = 100000,
    HOLDERS_MAX = 4000000, /* in one reply */
    SUBTOTALS_MAX = 256,
    STEPS_PER_ROW = 32,
    FIELD_OBJECTS = 1, /* its number in Objects */
};

struct census {
    Wire__Objects answer;
    uint64_t edition, serial; /* of the process and of the ledger, when the census began */
    uint64_t cursor;
    bool walked;
    bool has_shareable; /* so other processes have a say in the answer */
    Wire__Subtotal subtotals[SUBTOTALS_MAX], *subtotal_pointers[SUBTOTALS_MAX];
    struct ranking ranking;
    size_t next_rank; /* whose row is yet to be made */
    uint64_t row_count, holder_count;
    struct arena holders; /* of one row */
    struct rows rows;
};

static void census_free(void *progress)
{
    struct census *census = progress;

    ranking_clear(&census->ranking);
    arena_clear(&census->holders);
    rows_clear(&census->rows);
    free(census);
}

static struct census *census_begin(struct query *query, const struct process *process)
{
    struct census *census = calloc(1, sizeof(*census));
    if (!census) {
        query->arena.failed = true;
        return NULL;
    }

    wire__objects__init(&census->answer);
    census->answer.subtotals = census->subtotal_pointers;
    census->edition = process->store.edition;
    census->serial = query->intake->ledger->serial;
    census->ranking.limit = ranking_limit(query->request->objects->limit, OBJECTS_MAX);
    query->progress = census;
    query->progress_free = census_free;
    return census;
}

static bool record_is_listed(const struct record *record, bool shareable_only)
{
    if ((record->flags & (OBJECT_COUNTED | OBJECT_YIELDED)) != OBJECT_COUNTED)
        return false;
    return record->member ? record->member->counts_in_rss : !shareable_only;
}

static const struct gpu *record_gpu(const struct record *record)
{
    return record->member ? record->member->charge.stake->gpu : record->device->stake->gpu;
}

static int32_t record_heap(const struct record *record)
{
    return record->member ? record->member->charge.heap : record->heap;
}

/* Returns the steps that it took. */
static uint32_t census_add_up(struct census *census, const struct record *record)
{
    const uint32_t gpu = record_gpu(record)->id;
    const int32_t heap = record_heap(record);
    const bool internal = record->flags & OBJECT_INTERNAL;
    Wire__Subtotal *const end = census->subtotals + census->answer.n_subtotals;
    Wire__Subtotal *found = census->subtotals;

    while (found < end && (found->type != record->type || found->heap != heap ||
                           found->gpu != gpu || found->internal != internal))
        found++;
    if (found == census->subtotals + SUBTOTALS_MAX)
        return SUBTOTALS_MAX;
    if (found == end) {
        wire__subtotal__init(found);
        found->gpu = gpu;
        found->heap = heap;
        found->type = record->type;
        found->internal = internal;
        census->subtotal_pointers[census->answer.n_subtotals++] = found;
    }
    found->count++;
    found->size += record->size;
    return 1 + (uint32_t)(found - census->subtotals);
}

/* Each stage returns false if the slice was over before it was done. */

static bool census_walk(struct census *census, bool shareable_only, const struct process *process,
                        struct slice *slice)
{
    uint64_t cursor = census->cursor;
    uint32_t steps = 1;

    while (!census->walked && !slice_spend(slice, steps)) {
        const struct record *record = records_next(process, &cursor);
        census->walked = !record || record->kind == RECORD_RESOURCE;
        if (census->walked || !record_is_listed(record, shareable_only))
            continue;
        census->has_shareable |= record->member != NULL;
        ranking_offer_rank(&census->ranking, rank_of_record(record, cursor));
        steps = census_add_up(census, record);
    }
    census->cursor = cursor;
    return census->walked;
}

static void object_fill_sharing(Wire__Object *out, const struct member *member, struct arena *arena)
{
    static const Wire__Match matches[] = {
        [MATCH_NONE] = WIRE__MATCH__MATCH_NONE,
        [MATCH_ID] = WIRE__MATCH__MATCH_ID,
        [MATCH_FILE] = WIRE__MATCH__MATCH_FILE,
    };
    struct member *const *fellows;
    const uint32_t count = member_fellows(member, &fellows);

    out->shareable = true;
    out->matched_by = matches[member->matched_by];
    out->object = member->object;
    out->object_size = member->charge.object_size;
    out->pss = member->charge.pss;
    for (uint32_t i = 0; !out->inode && i < member->claim_count; i++)
        if (member->claims[i].key->kind == KEY_FILE)
            out->inode = member->claims[i].key->value;

    out->n_holders = 0;
    out->holders = arena_array(arena, count, sizeof(*out->holders));
    for (uint32_t i = 0; out->holders && i < count; i++) {
        const struct record *record = fellows[i]->record;
        if (i == 0 || record->device->process != fellows[i - 1]->record->device->process)
            out->holders[out->n_holders++] = fellows[i]->pid;
        /* Of a process's several references, any may be the one that has a name. */
        if (!out->name[0] && record->device->process == member->record->device->process &&
            record_name(record))
            out->name = (char *)record_name(record);
    }
}

/* Returns the references that it had to look at. */
static uint32_t census_add_row(struct census *census, const struct record *record)
{
    const char *name = record_name(record);
    Wire__Object row = WIRE__OBJECT__INIT;

    row.size = row.pss = row.object_size = record->size;
    row.type = record->type;
    row.handle = record->handle;
    if (name)
        row.name = (char *)name;
    row.gpu = record_gpu(record)->id;
    row.heap = record_heap(record);
    row.internal = (record->flags & OBJECT_INTERNAL) != 0;
    row.estimated = (record->flags & OBJECT_ESTIMATED) != 0;
    row.imported = (record->flags & OBJECT_IMPORTED) != 0;
    row.holders = &record->device->process->pid;
    row.n_holders = 1;
    if (record->member)
        object_fill_sharing(&row, record->member, &census->holders);
    rows_add(&census->rows, FIELD_OBJECTS, &row.base);
    census->rows.failed |= census->holders.failed;
    arena_reset(&census->holders);
    census->row_count++;
    return record->member ? record->member->family->living : 1;
}

static bool census_list(struct census *census, bool shareable_only, const struct process *process,
                        struct slice *slice)
{
    uint32_t holders = 0;

    for (; census->next_rank < census->ranking.count && census->holder_count < HOLDERS_MAX;
         census->next_rank++) {
        if (slice_spend(slice, STEPS_PER_ROW + holders))
            return false;
        const struct record *record =
            record_of_rank(process, &census->ranking.ranks[census->next_rank]);
        holders =
            record && record_is_listed(record, shareable_only) ? census_add_row(census, record) : 0;
        census->holder_count += holders;
    }
    return true;
}

void objects_answer(struct query *query)
{
    const Wire__ObjectsRequest *request = query->request->objects;
    const struct program *program = query_find_program(query, request->pid);
    if (!program)
        return;
    const struct process *process = &program->process;
    struct census *census = query->progress ? query->progress : census_begin(query, process);
    if (!census)
        return;

    struct slice slice = slice_begin();
    query->unfinished = !(census_walk(census, request->shareable_only, process, &slice) &&
                          ranking_sort(&census->ranking, &slice) &&
                          census_list(census, request->shareable_only, process, &slice));
    census->answer.changed |=
        census->edition != process->store.edition ||
        (census->has_shareable && census->serial != query->intake->ledger->serial);
    if (query->unfinished)
        return;

    census->answer.omitted = census->ranking.offered - census->row_count;
    rows_attach(&census->rows, &census->answer.base);
    query->arena.failed |= census->rows.failed || census->ranking.failed;
    query->reply.objects = &census->answer;
}
