/* Answers a ResourcesRequest, in slices. */
#include "daemon/query/query.h"
#include "daemon/query/resources_groups.h"
#include "proto/figures.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    RESOURCES_MAX = 100000,
    BLOCKS_MAX = 10000,
    BLOCK_PARTS = 64,
    FILL_FULL = 100,
    STEPS_PER_ROW = 32,
    STEPS_PER_BLOCK = 1024,
};

/* The numbers of the repeated fields of Resources. */
enum {
    FIELD_RESOURCES = 1,
    FIELD_GROUPS = 2,
    FIELD_BLOCKS = 3,
};

struct resource_listing {
    struct query *query;
    Wire__Resources answer;
    uint64_t generation; /* of the process, when the listing began */
    uint64_t cursor;
    uint64_t counts[PURPOSE_COUNT];
    struct resource_groups groups;
    struct ranking listed, blocks;
    size_t next_listed, next_block; /* the ranks whose rows are yet to be made */
    uint64_t listed_rows;
    bool walked;
};

static struct resource_listing *listing_begin(struct query *query, const struct process *process)
{
    const Wire__ResourcesRequest *request = query->request->resources;
    struct resource_listing *listing = arena_zeroed(&query->arena, sizeof(*listing));
    if (!listing)
        return NULL;

    query->progress = listing;
    listing->query = query;
    if (request->grouped)
        listing->groups = resource_groups_new(&query->arena,
                                              process_status(process).name_count +
                                                  process_status(process).record_count / 8,
                                              request->alike);
    wire__resources__init(&listing->answer);
    listing->generation = process_status(process).record_generation;
    listing->listed = ranking_new(&query->arena, request->limit, RESOURCES_MAX);
    listing->blocks = ranking_new(&query->arena, request->blocks, BLOCKS_MAX);
    return query->arena.failed ? NULL : listing;
}

static bool record_is_counted_resource(const struct record *record)
{
    return record->kind == RECORD_RESOURCE && resource_counts(resource_of(record));
}

/* Of a process's several references to one block, the one that stands for it. */
static bool record_is_listed_block(const struct record *record)
{
    if (!record_is_block(record))
        return false;
    const struct block *block = record->member ? block_of(record) : NULL;
    return !block || block_status(block).memory == record;
}

static uint32_t listing_group(struct resource_listing *listing, const struct record *record)
{
    const struct group_member member = {
        .name = record_name(record) ?: "",
        .purpose = resource_of(record)->placement.purpose,
        .image = image_shape_of(resource_of(record)),
        .own_size = record->size,
        .count = 1,
        .size = record->size,
        .since = record->since,
    };
    return resource_groups_add(&listing->groups, &member);
}

/* Each stage returns false if the slice was over before it was done. */

static bool listing_walk(struct resource_listing *listing, const Wire__ResourcesRequest *request,
                         const struct process *process, struct slice *slice)
{
    const uint32_t kinds = request->kinds ? request->kinds : UINT32_MAX;
    uint64_t cursor = listing->cursor;
    uint32_t steps = 1;

    while (!listing->walked && !slice_spend(slice, steps)) {
        const struct record *record = records_next(process, &cursor);
        steps = 1;
        if (!record) {
            listing->walked = true;
        } else if (record_is_counted_resource(record)) {
            const uint32_t purpose = resource_of(record)->placement.purpose;
            listing->counts[purpose]++;
            if ((kinds >> purpose & 1) && request->grouped)
                steps = listing_group(listing, record);
            else if (kinds >> purpose & 1)
                ranking_offer(&listing->listed, rank_of_record(record, cursor));
        } else if (record_is_listed_block(record)) {
            ranking_offer(&listing->blocks, rank_of_record(record, cursor));
        }
    }
    listing->cursor = cursor;
    return listing->walked;
}

static char *name_of(const struct record *record)
{
    const char *name = record_name(record);
    return (char *)(name ? name : "");
}

static void listing_add_resource(struct resource_listing *listing, const struct record *record)
{
    const struct placement *placement = &resource_of(record)->placement;
    Wire__Resource row = WIRE__RESOURCE__INIT;

    row.size = record->size;
    row.type = record->type;
    row.handle = record->handle;
    row.name = name_of(record);
    row.kind = placement->purpose;
    row.memory = block_status(record->block).memory->handle;
    row.offset = placement->offset;
    row.gpu = record_gpu_id(record);
    if (record->type == TYPE_IMAGE) {
        row.format = placement->format;
        row.width = placement->width;
        row.height = placement->height;
        row.depth = placement->depth;
    }
    query_add_row(listing->query, FIELD_RESOURCES, &row.base);
    listing->listed_rows++;
}

static void listing_add_group(struct resource_listing *listing, const struct resource_group *group)
{
    Wire__ResourceGroup row = WIRE__RESOURCE_GROUP__INIT;

    resource_group_describe(&listing->groups, group, &row);
    query_add_row(listing->query, FIELD_GROUPS, &row.base);
    listing->listed_rows++;
}

static bool listing_list(struct resource_listing *listing, bool grouped,
                         const struct process *process, struct slice *slice)
{
    for (; listing->next_listed < listing->listed.count; listing->next_listed++) {
        if (slice_spend(slice, STEPS_PER_ROW))
            return false;
        const struct rank *rank = &listing->listed.ranks[listing->next_listed];
        const struct record *record = grouped ? NULL : record_of_rank(process, rank);
        if (grouped)
            listing_add_group(listing, resource_group_of_rank(rank));
        else if (record && record_is_counted_resource(record))
            listing_add_resource(listing, record);
    }
    return true;
}

static uint8_t fill_of(uint64_t bound, uint64_t size)
{
    if (bound == 0 || bound == size)
        return bound ? FILL_FULL : 0;
    return (uint8_t)max_u64(bound * FILL_FULL / size, 1);
}

static void block_measure_parts(const struct block *block, uint8_t fills[BLOCK_PARTS])
{
    const struct block_status status = block_status(block);
    uint64_t start = 0;
    uint64_t ahead = status.bound;

    for (uint64_t i = 0; i < BLOCK_PARTS; i++) {
        /* Rounded up, so that in a block of a few bytes the first part is not empty. */
        const uint64_t end = (status.size * (i + 1) + BLOCK_PARTS - 1) / BLOCK_PARTS;
        const struct cover rest = block_cover(block, end);
        fills[i] =
            i && end == start ? fills[i - 1] : fill_of(ahead - cover_total(&rest), end - start);
        ahead = cover_total(&rest);
        start = end;
    }
}

static void listing_add_block(struct resource_listing *listing, const struct record *memory)
{
    const struct block *block = block_of(memory);
    Wire__Block row = WIRE__BLOCK__INIT;
    uint8_t fills[BLOCK_PARTS] = {0};

    row.handle = memory->handle;
    row.name = name_of(memory);
    row.size = memory->size;
    row.gpu = record_gpu_id(memory);
    row.heap = memory->heap; // NOLINT(bugprone-signed-char-misuse): it is a number
    row.imported = (memory->flags & OBJECT_IMPORTED) != 0;
    row.shared = memory->member && member_status(memory->member).shared;
    row.fills = (ProtobufCBinaryData){sizeof(fills), fills};
    if (block) {
        const struct block_status status = block_status(block);
        row.bound = status.bound;
        row.resources = status.resources;
        row.spanned = status.pooled;
        block_measure_parts(block, fills);
    }
    query_add_row(listing->query, FIELD_BLOCKS, &row.base);
}

static bool listing_list_blocks(struct resource_listing *listing, const struct process *process,
                                struct slice *slice)
{
    for (; listing->next_block < listing->blocks.count; listing->next_block++) {
        if (slice_spend(slice, STEPS_PER_BLOCK))
            return false;
        const struct record *memory =
            record_of_rank(process, &listing->blocks.ranks[listing->next_block]);
        if (memory && record_is_listed_block(memory))
            listing_add_block(listing, memory);
    }
    return true;
}

static int kinds_by_size(const void *left, const void *right)
{
    const Wire__KindTotal *a = *(Wire__KindTotal *const *)left;
    const Wire__KindTotal *b = *(Wire__KindTotal *const *)right;
    return a->size != b->size ? compare_u64(b->size, a->size) : compare_u64(a->kind, b->kind);
}

/* The sizes are all from this moment, so they add up even if the process has changed. */
static void listing_finish(struct resource_listing *listing, struct query *query,
                           const struct process *process)
{
    Wire__Resources *answer = &listing->answer;
    const struct unused unused = process_unused(process, NULL);
    const struct totals *totals = process_status(process).totals;
    struct cover bound = {0};

    process_for_each_gpu (process_gpu, process) {
        const struct block_sums *blocks = process_gpu_status(process_gpu).blocks;
        answer->block_count += blocks->count;
        answer->size += blocks->size;
        for (size_t i = 0; i < PURPOSE_COUNT; i++)
            bound.bytes[i] += blocks->bound.bytes[i];
    }
    answer->block_count = max_u64(answer->block_count, listing->blocks.count);
    answer->unused = unused.bytes;
    answer->pooled = bytes_new(&query->arena, (int64_t)unused.pooled);
    answer->unused_is_bound = unused.upper_bound;
    answer->incomplete = totals->resources_incomplete || totals->incomplete;
    answer->omitted = listing->listed.offered - listing->listed_rows;

    answer->kinds = arena_messages(&query->arena, &wire__kind_total__descriptor, PURPOSE_COUNT);
    if (!answer->kinds)
        return;
    for (size_t i = 0; i < PURPOSE_COUNT; i++) {
        if (!listing->counts[i] && !bound.bytes[i])
            continue;
        Wire__KindTotal *kind = answer->kinds[answer->n_kinds++];
        kind->kind = (Wire__ResourceKind)i;
        kind->count = listing->counts[i];
        kind->size = bound.bytes[i];
    }
    qsort(answer->kinds, answer->n_kinds, sizeof(*answer->kinds), kinds_by_size);
    query_send_rows(query, &answer->base);
}

void resources_answer(struct query *query)
{
    const Wire__ResourcesRequest *request = query->request->resources;
    const struct program *program = query_find_program(query, request->pid);
    if (!program)
        return;
    const struct process *process = program->process;
    if (!process_unused(process, NULL).known) {
        query_refuse(query, WIRE__STATUS__STATUS_UNSUPPORTED,
                     "the buffers and images of process %" PRIu32 " are not followed: %s",
                     request->pid,
                     !process_status(process).has_device
                         ? "it has no Vulkan device"
                         : "it was started with VKMEM_RESOURCES=0, or under an older layer");
        return;
    }
    struct resource_listing *listing =
        query->progress ? query->progress : listing_begin(query, process);
    if (!listing)
        return;

    struct slice slice = slice_begin();
    listing->answer.changed |= listing->generation != process_status(process).record_generation;
    query->unfinished =
        !(listing_walk(listing, request, process, &slice) &&
          resource_groups_rank(&listing->groups, &listing->listed, &slice) &&
          ranking_sort(&listing->listed, &slice) && ranking_sort(&listing->blocks, &slice) &&
          listing_list(listing, request->grouped, process, &slice) &&
          listing_list_blocks(listing, process, &slice));
    if (!query->unfinished)
        listing_finish(listing, query, process);
}
