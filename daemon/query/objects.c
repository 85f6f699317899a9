/* One process's objects, and who shares each. */
#include "daemon/query/query.h"
#include "daemon/query/ranking.h"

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

struct object_listing {
    struct query *query;
    const struct sharers *sharers;
    Wire__Objects answer;
    uint64_t generation;         /* of the process, when the listing began */
    uint64_t sharing_generation; /* of the ledger, likewise */
    bool shareable_only;
    uint64_t cursor;
    bool walked;
    bool has_shareable; /* so other processes have a say in the answer */
    Wire__Subtotal subtotals[SUBTOTALS_MAX], *subtotal_pointers[SUBTOTALS_MAX];
    struct ranking ranking;
    size_t next_rank; /* whose row is yet to be made */
    uint64_t row_count, holder_count;
};

/* It differs after any change to the process's records, and after each sample of it. */
static uint64_t process_generation(const struct process *process)
{
    const struct process_status status = process_status(process);
    return hash_mix(status.record_generation << 32, status.sampled_at);
}

static struct object_listing *listing_begin(struct query *query, const struct process *process)
{
    struct object_listing *listing = arena_zeroed(&query->arena, sizeof(*listing));
    if (!listing)
        return NULL;

    query->progress = listing;
    listing->query = query;
    wire__objects__init(&listing->answer);
    listing->answer.subtotals = listing->subtotal_pointers;
    listing->generation = process_generation(process);
    listing->shareable_only = query->request->objects->shareable_only;
    listing->sharing_generation = ledger_status(query->intake->ledger).sharing_generation;
    listing->ranking = ranking_new(&query->arena, query->request->objects->limit, OBJECTS_MAX);
    return query->arena.failed ? NULL : listing;
}

static bool record_is_listed(const struct record *record, bool shareable_only)
{
    if ((record->flags & (OBJECT_COUNTED | OBJECT_YIELDED)) != OBJECT_COUNTED)
        return false;
    return record->member ? member_status(record->member).counts_in_rss : !shareable_only;
}

/* Shared memory is listed where its object lies. */
static uint32_t object_gpu(const struct record *record)
{
    return record->member ? member_status(record->member).gpu_id : record_gpu_id(record);
}

static int32_t object_heap(const struct record *record)
{
    return record->member ? member_status(record->member).heap : record->heap;
}

/* Adds to the subtotal that is like `part`. Returns the steps that it took. */
static inline uint32_t listing_add_up(struct object_listing *listing, const Wire__Subtotal *part)
{
    Wire__Subtotal *const end = listing->subtotals + listing->answer.n_subtotals;
    Wire__Subtotal *found = listing->subtotals;

    while (found < end && (found->type != part->type || found->heap != part->heap ||
                           found->gpu != part->gpu || found->internal != part->internal ||
                           found->sampled != part->sampled || found->remainder != part->remainder))
        found++;
    if (found < end) {
        found->count++;
        found->size += part->size;
    } else if (listing->answer.n_subtotals < SUBTOTALS_MAX) {
        *found = *part;
        found->count = 1;
        listing->subtotal_pointers[listing->answer.n_subtotals++] = found;
    }
    return 1 + (uint32_t)(found - listing->subtotals);
}

/* Returns the steps that it took. */
static inline uint32_t listing_count(struct object_listing *listing, const struct record *record,
                                     uint64_t item)
{
    Wire__Subtotal part = WIRE__SUBTOTAL__INIT;

    if (!record_is_listed(record, listing->shareable_only))
        return 1;
    part.gpu = object_gpu(record);
    part.heap = object_heap(record);
    part.type = record->type;
    part.internal = (record->flags & OBJECT_INTERNAL) != 0;
    part.sampled = (record->flags & OBJECT_SAMPLED) != 0;
    part.size = record->size;
    listing->has_shareable |= record->member != NULL;
    ranking_offer(&listing->ranking, rank_of_record(record, item));
    return listing_add_up(listing, &part);
}

/* What the kernel counts on one GPU beyond the objects that have been counted. */
static void listing_count_remainder(struct object_listing *listing,
                                    const struct process_gpu *process_gpu)
{
    const uint32_t gpu = gpu_status(process_gpu_status(process_gpu).gpu).id;
    const uint64_t other = process_gpu_status(process_gpu).other;
    Wire__Subtotal part = WIRE__SUBTOTAL__INIT;
    uint64_t listed = 0;

    for (size_t i = 0; i < listing->answer.n_subtotals; i++)
        if (listing->subtotals[i].sampled && listing->subtotals[i].gpu == gpu)
            listed += listing->subtotals[i].size;
    if (listed >= other) {
        listing->answer.overlap += listed - other;
        return;
    }
    part.gpu = gpu;
    part.heap = HEAP_UNKNOWN;
    part.sampled = part.remainder = true;
    part.size = other - listed;
    ranking_offer(&listing->ranking, (struct rank){part.size, 0, ITEM_REMAINDER + part.gpu});
    listing_add_up(listing, &part);
}

/* In one go, so that the parts add up to `other`. A sample is small enough for that. */
static void listing_count_sampled(struct object_listing *listing, const struct process *process)
{
    for (uint32_t i = 0; i < process_dmabuf_count(process); i++)
        if (process_dmabuf_at(process, i))
            listing_count(listing, process_dmabuf_at(process, i), ITEM_BUFFER + i);
    process_for_each_gpu (process_gpu, process)
        if (!listing->shareable_only)
            listing_count_remainder(listing, process_gpu);
}

/* Each stage returns false if the slice was over before it was done. */

static bool listing_walk(struct object_listing *listing, const struct process *process,
                         struct slice *slice)
{
    uint64_t cursor = listing->cursor;
    uint32_t steps = 1;

    while (!listing->walked && !slice_spend(slice, steps)) {
        const struct record *record = records_next(process, &cursor);
        listing->walked = !record || record->kind == RECORD_RESOURCE;
        if (listing->walked)
            listing_count_sampled(listing, process);
        else
            steps = listing_count(listing, record, cursor);
    }
    listing->cursor = cursor;
    return listing->walked;
}

static void object_fill_sharing(Wire__Object *out, const struct record *record, struct arena *arena)
{
    static const Wire__Match matches[] = {
        [MATCH_NONE] = WIRE__MATCH__MATCH_NONE,
        [MATCH_ID] = WIRE__MATCH__MATCH_ID,
        [MATCH_FILE] = WIRE__MATCH__MATCH_FILE,
    };
    const struct member_status status = member_status(record->member);
    const struct program *previous = NULL;
    struct member *const *siblings;
    const uint32_t count = member_siblings(record->member, &siblings);

    out->shareable = true;
    out->matched_by = matches[status.matched_by];
    out->object = status.object;
    out->object_size = status.object_size;
    out->pss = status.pss;
    out->inode = member_inode(record->member);
    out->n_holders = 0;
    out->holders = arena_array(arena, count, sizeof(*out->holders));
    for (uint32_t i = 0; out->holders && i < count; i++) {
        const struct record *reference = member_status(siblings[i]).record;
        const struct program *holder = record_program(reference);
        if (holder != previous)
            out->holders[out->n_holders++] = holder->pid;
        previous = holder;
        /* Of a process's several references, any may be the one that has a name. */
        if (!out->name[0] && holder == record_program(record) && record_name(reference))
            out->name = (char *)record_name(reference);
    }
}

/* Anyone can claim to share an inode, so another user's view of it gives away no name. */
static void object_fill_buffer(Wire__Object *out, const struct record *record)
{
    const struct dmabuf *buffer = record_dmabuf(record);
    if (!buffer)
        return;

    const char *image_name = buffer->image && out->sampled ? record_name(buffer->image) : NULL;
    out->exporter = (char *)buffer->exporter;
    if (out->sampled)
        out->imported = buffer->imported;
    if (!out->name[0] && record_program(&buffer->record)->uid == record_program(record)->uid)
        out->name = (char *)(image_name ? image_name : buffer->name);
}

static Wire__Sharer sharer_describe(const struct query *query, const struct sharer *sharer)
{
    Wire__Sharer out = WIRE__SHARER__INIT;

    out.left = intake_wall_time(query->intake, sharer->left);
    out.has_ended = sharer_has_ended(sharer, query->intake->ledger);
    if (peer_may_see(&query->connection->peer, sharer->uid)) {
        out.pid = sharer->pid;
        out.name = (char *)sharer->name;
    }
    return out;
}

/* `holders` is scratch space. Returns the references and processes that it had to look at. */
static uint32_t listing_add_row(struct object_listing *listing, const struct record *record,
                                struct arena *holders)
{
    const char *name = record_name(record);
    const struct intake *intake = listing->query->intake;
    Wire__Object row = WIRE__OBJECT__INIT;
    Wire__Sharer last_sharer;
    uint32_t steps = record->member ? member_status(record->member).living : 1;

    row.since = intake_wall_time(intake, record->since);
    row.size = row.pss = row.object_size = record->size;
    row.type = record->type;
    row.handle = record->handle;
    if (name)
        row.name = (char *)name;
    row.gpu = object_gpu(record);
    row.heap = object_heap(record);
    row.internal = (record->flags & OBJECT_INTERNAL) != 0;
    row.estimated = (record->flags & OBJECT_ESTIMATED) != 0;
    row.imported = (record->flags & OBJECT_IMPORTED) != 0;
    row.sampled = (record->flags & OBJECT_SAMPLED) != 0;
    row.holders = &record_program(record)->pid;
    row.n_holders = 1;
    if (record->member) {
        object_fill_sharing(&row, record, holders);
        object_fill_buffer(&row, record);
    }
    const struct sharer *sharer =
        record->member && row.n_holders <= 1 ? sharers_find(listing->sharers, record) : NULL;
    if (sharer) {
        last_sharer = sharer_describe(listing->query, sharer);
        row.last_sharer = &last_sharer;
        steps += (uint32_t)ledger_status(intake->ledger).process_count;
    }
    query_add_row(listing->query, FIELD_OBJECTS, &row.base);
    listing->query->arena.failed |= holders->failed;
    arena_reset(holders);
    listing->row_count++;
    return steps;
}

static void listing_add_remainder(struct object_listing *listing, const struct process *process,
                                  const struct rank *rank)
{
    Wire__Object row = WIRE__OBJECT__INIT;
    uint32_t pid = program_of(process)->pid;

    row.size = row.pss = rank->key;
    row.gpu = (uint32_t)(rank->item - ITEM_REMAINDER);
    row.heap = HEAP_UNKNOWN;
    row.sampled = row.remainder = true;
    row.holders = &pid;
    row.n_holders = 1;
    process_for_each_gpu (process_gpu, process) {
        const struct process_gpu_status status = process_gpu_status(process_gpu);
        if (gpu_status(status.gpu).id == row.gpu && status.unidentified) {
            row.estimated = true;
            row.pss = excess_u64(row.pss, status.unidentified - status.unidentified_pss);
        }
    }
    row.object_size = row.pss;
    query_add_row(listing->query, FIELD_OBJECTS, &row.base);
    listing->row_count++;
}

/* NULL if it has ended since it was ranked. */
static const struct record *listing_find(const struct process *process, const struct rank *rank)
{
    if (rank->item < ITEM_BUFFER)
        return record_of_rank(process, rank);
    const struct record *record = process_dmabuf_at(process, rank->item - ITEM_BUFFER);
    return record && record->size == rank->key && record->since == rank->tie ? record : NULL;
}

static bool listing_list(struct object_listing *listing, const struct process *process,
                         struct slice *slice)
{
    __attribute__((cleanup(arena_clear))) struct arena scratch = {0};

    for (uint32_t holders = 0;
         listing->next_rank < listing->ranking.count && listing->holder_count < HOLDERS_MAX;
         listing->next_rank++) {
        if (slice_spend(slice, STEPS_PER_ROW + holders))
            return false;
        const struct rank *rank = &listing->ranking.ranks[listing->next_rank];
        const struct record *record = listing_find(process, rank);
        holders = record && record_is_listed(record, listing->shareable_only)
                      ? listing_add_row(listing, record, &scratch)
                      : 0;
        listing->holder_count += holders;
        if (rank->item >= ITEM_REMAINDER)
            listing_add_remainder(listing, process, rank);
    }
    return true;
}

void objects_answer(const struct sharers *sharers, struct query *query)
{
    const struct program *program = query_find_program(query, query->request->objects->pid);
    if (!program)
        return;
    const struct process *process = program->process;
    struct object_listing *listing =
        query->progress ? query->progress : listing_begin(query, process);
    if (!listing)
        return;

    struct slice slice = slice_begin();
    listing->sharers = sharers;
    query->unfinished =
        !(listing_walk(listing, process, &slice) && ranking_sort(&listing->ranking, &slice) &&
          listing_list(listing, process, &slice));
    listing->answer.changed |=
        listing->generation != process_generation(process) ||
        (listing->has_shareable &&
         listing->sharing_generation != ledger_status(query->intake->ledger).sharing_generation);
    if (query->unfinished)
        return;

    listing->answer.omitted = listing->ranking.offered - listing->row_count;

    query_send_rows(query, &listing->answer.base);
}
