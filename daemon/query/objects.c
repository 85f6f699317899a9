#include "daemon/query/objects.h"

#include "daemon/ledger/family.h"
#include "daemon/ledger/sampled.h"
#include "daemon/query/slice.h"

#include <stdlib.h>

enum {
    OBJECTS_MAX = 100000,
    HOLDERS_MAX = 4000000, /* in one reply */
    SUBTOTALS_MAX = 256,
    STEPS_PER_ROW = 32,
    FIELD_OBJECTS = 1, /* its number in Objects */
};

/* Beside the cursors of records, a rank's item may be one of these plus a number. */
#define ITEM_BUFFER (UINT64_C(1) << 62)    /* its index among the sampled dma-bufs */
#define ITEM_REMAINDER (UINT64_C(1) << 63) /* the id of its GPU */

struct census {
    Wire__Objects answer;
    uint64_t edition, serial; /* of the process and of the ledger, when the census began */
    bool shareable_only;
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

/* It differs after any change to the process's records, and after each sample of it. */
static uint64_t process_edition(const struct process *process)
{
    return hash_mix(process->store.edition << 32, process->sampled ? process->sampled->until : 0);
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
    census->edition = process_edition(process);
    census->shareable_only = query->request->objects->shareable_only;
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

/* Adds to the subtotal that is like `part`. Returns the steps that it took. */
static inline uint32_t census_add_up(struct census *census, const Wire__Subtotal *part)
{
    Wire__Subtotal *const end = census->subtotals + census->answer.n_subtotals;
    Wire__Subtotal *found = census->subtotals;

    while (found < end && (found->type != part->type || found->heap != part->heap ||
                           found->gpu != part->gpu || found->internal != part->internal ||
                           found->sampled != part->sampled || found->remainder != part->remainder))
        found++;
    if (found < end) {
        found->count++;
        found->size += part->size;
    } else if (census->answer.n_subtotals < SUBTOTALS_MAX) {
        *found = *part;
        found->count = 1;
        census->subtotal_pointers[census->answer.n_subtotals++] = found;
    }
    return 1 + (uint32_t)(found - census->subtotals);
}

/* Returns the steps that it took. */
static inline uint32_t census_count(struct census *census, const struct record *record,
                                    uint64_t item)
{
    Wire__Subtotal part = WIRE__SUBTOTAL__INIT;

    if (!record_is_listed(record, census->shareable_only))
        return 1;
    part.gpu = record_gpu(record)->id;
    part.heap = record_heap(record);
    part.type = record->type;
    part.internal = (record->flags & OBJECT_INTERNAL) != 0;
    part.sampled = (record->flags & OBJECT_SAMPLED) != 0;
    part.size = record->size;
    census->has_shareable |= record->member != NULL;
    ranking_offer_rank(&census->ranking, rank_of_record(record, item));
    return census_add_up(census, &part);
}

/* What the kernel counts on one GPU beyond the objects that have been counted. */
static void census_count_remainder(struct census *census, const struct stake *stake)
{
    Wire__Subtotal part = WIRE__SUBTOTAL__INIT;
    uint64_t listed = 0;

    for (size_t i = 0; i < census->answer.n_subtotals; i++)
        if (census->subtotals[i].sampled && census->subtotals[i].gpu == stake->gpu->id)
            listed += census->subtotals[i].size;
    if (listed >= stake->other) {
        census->answer.overlap += listed - stake->other;
        return;
    }
    part.gpu = stake->gpu->id;
    part.heap = HEAP_UNKNOWN;
    part.sampled = part.remainder = true;
    part.size = stake->other - listed;
    ranking_offer_rank(&census->ranking, (struct rank){part.size, 0, ITEM_REMAINDER + part.gpu});
    census_add_up(census, &part);
}

static const struct record *process_buffer_at(const struct process *process, uint64_t index)
{
    const struct sampled *sampled = process->sampled;
    return sampled && index < sampled->count && sampled->buffers[index]
               ? &sampled->buffers[index]->record
               : NULL;
}

/* In one go, so that the parts add up to `other`. A sample is small enough for that. */
static void census_count_sampled(struct census *census, const struct process *process)
{
    for (uint32_t i = 0; process->sampled && i < process->sampled->count; i++)
        if (process_buffer_at(process, i))
            census_count(census, process_buffer_at(process, i), ITEM_BUFFER + i);
    for (const struct stake *stake = process->stakes; stake && !census->shareable_only;
         stake = stake->next)
        census_count_remainder(census, stake);
}

/* Each stage returns false if the slice was over before it was done. */

static bool census_walk(struct census *census, const struct process *process, struct slice *slice)
{
    uint64_t cursor = census->cursor;
    uint32_t steps = 1;

    while (!census->walked && !slice_spend(slice, steps)) {
        const struct record *record = records_next(process, &cursor);
        census->walked = !record || record->kind == RECORD_RESOURCE;
        if (census->walked)
            census_count_sampled(census, process);
        else
            steps = census_count(census, record, cursor);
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

/* Anyone can claim to share an inode, so another user's view of it gives away no name. */
static void object_fill_buffer(Wire__Object *out, const struct record *record)
{
    const struct buffer *buffer = sampled_find_buffer(record);
    if (!buffer)
        return;

    const char *image_name = buffer->image && out->sampled ? record_name(buffer->image) : NULL;
    out->exporter = (char *)buffer->exporter;
    if (out->sampled)
        out->imported = buffer->imported;
    if (!out->name[0] && buffer->record.device->process->uid == record->device->process->uid)
        out->name = (char *)(image_name ? image_name : buffer->name);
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
    row.sampled = (record->flags & OBJECT_SAMPLED) != 0;
    row.holders = &record->device->process->pid;
    row.n_holders = 1;
    if (record->member) {
        object_fill_sharing(&row, record->member, &census->holders);
        object_fill_buffer(&row, record);
    }
    rows_add(&census->rows, FIELD_OBJECTS, &row.base);
    census->rows.failed |= census->holders.failed;
    arena_reset(&census->holders);
    census->row_count++;
    return record->member ? record->member->family->living : 1;
}

static void census_add_remainder(struct census *census, const struct process *process,
                                 const struct rank *rank)
{
    Wire__Object row = WIRE__OBJECT__INIT;
    uint32_t pid = process->pid;

    row.size = row.pss = rank->key;
    row.gpu = (uint32_t)(rank->item - ITEM_REMAINDER);
    row.heap = HEAP_UNKNOWN;
    row.sampled = row.remainder = true;
    row.holders = &pid;
    row.n_holders = 1;
    for (const struct stake *stake = process->stakes; stake; stake = stake->next) {
        const struct remainder *parts = &stake->remainder;
        if (stake->gpu->id == row.gpu && parts->unidentified) {
            row.estimated = true;
            row.pss -= min_u64(row.pss, parts->unidentified - parts->unidentified_pss);
        }
    }
    row.object_size = row.pss;
    rows_add(&census->rows, FIELD_OBJECTS, &row.base);
    census->row_count++;
}

/* NULL if it has ended since it was ranked. */
static const struct record *census_find(const struct process *process, const struct rank *rank)
{
    if (rank->item < ITEM_BUFFER)
        return record_of_rank(process, rank);
    const struct record *record = process_buffer_at(process, rank->item - ITEM_BUFFER);
    return record && record->size == rank->key && record->since == rank->tie ? record : NULL;
}

static bool census_list(struct census *census, const struct process *process, struct slice *slice)
{
    for (uint32_t holders = 0;
         census->next_rank < census->ranking.count && census->holder_count < HOLDERS_MAX;
         census->next_rank++) {
        if (slice_spend(slice, STEPS_PER_ROW + holders))
            return false;
        const struct rank *rank = &census->ranking.ranks[census->next_rank];
        const struct record *record = census_find(process, rank);
        holders = record && record_is_listed(record, census->shareable_only)
                      ? census_add_row(census, record)
                      : 0;
        census->holder_count += holders;
        if (rank->item >= ITEM_REMAINDER)
            census_add_remainder(census, process, rank);
    }
    return true;
}

void objects_answer(struct query *query)
{
    const struct program *program = query_find_program(query, query->request->objects->pid);
    if (!program)
        return;
    const struct process *process = &program->process;
    struct census *census = query->progress ? query->progress : census_begin(query, process);
    if (!census)
        return;

    struct slice slice = slice_begin();
    query->unfinished =
        !(census_walk(census, process, &slice) && ranking_sort(&census->ranking, &slice) &&
          census_list(census, process, &slice));
    census->answer.changed |=
        census->edition != process_edition(process) ||
        (census->has_shareable && census->serial != query->intake->ledger->serial);
    if (query->unfinished)
        return;

    census->answer.omitted = census->ranking.offered - census->row_count;
    query->arena.failed |= census->ranking.failed;
    rows_send(&census->rows, query, &census->answer.base);
}
