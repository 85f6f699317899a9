#include "daemon/query/objects.h"

#include "daemon/ledger/family.h"
#include "daemon/ledger/record.h"

#include <stdlib.h>

enum {
    OBJECTS_MAX = 100000,
    HOLDERS_MAX = 4000000, /* in one reply */
    SUBTOTALS_MAX = 256,
};

static const struct gpu *record_gpu(const struct record *record)
{
    return record->member ? record->member->charge.stake->gpu : record->device->stake->gpu;
}

static int32_t record_heap(const struct record *record)
{
    return record->member ? record->member->charge.heap : record->heap;
}

static void subtotals_add(struct query *query, Wire__Objects *objects, const struct record *record)
{
    const uint32_t gpu = record_gpu(record)->id;
    const int32_t heap = record_heap(record);
    const bool internal = record->flags & OBJECT_INTERNAL;
    Wire__Subtotal *found = NULL;

    for (size_t i = 0; !found && i < objects->n_subtotals; i++) {
        Wire__Subtotal *subtotal = objects->subtotals[i];
        if (subtotal->type == record->type && subtotal->heap == heap && subtotal->gpu == gpu &&
            subtotal->internal == internal)
            found = subtotal;
    }
    if (!found && objects->n_subtotals < SUBTOTALS_MAX &&
        (found = arena_message(&query->arena, &wire__subtotal__descriptor))) {
        found->gpu = gpu;
        found->heap = heap;
        found->type = record->type;
        found->internal = internal;
        objects->subtotals[objects->n_subtotals++] = found;
    }
    if (found) {
        found->count++;
        found->size += record->size;
    }
}

static void object_fill_sharing(struct query *query, Wire__Object *out, const struct member *member)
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
    out->holders = arena_array(&query->arena, count, sizeof(*out->holders));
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

static void object_fill(struct query *query, Wire__Object *out, const struct record *record)
{
    const char *name = record_name(record);

    out->size = out->pss = out->object_size = record->size;
    out->type = record->type;
    out->handle = record->handle;
    if (name)
        out->name = (char *)name;
    out->gpu = record_gpu(record)->id;
    out->heap = record_heap(record);
    out->internal = (record->flags & OBJECT_INTERNAL) != 0;
    out->estimated = (record->flags & OBJECT_ESTIMATED) != 0;
    out->imported = (record->flags & OBJECT_IMPORTED) != 0;
    out->holders = &record->device->process->pid;
    out->n_holders = 1;
    if (record->member)
        object_fill_sharing(query, out, record->member);
}

static int by_size_descending(const void *left, const void *right)
{
    const struct record *a = *(const struct record *const *)left;
    const struct record *b = *(const struct record *const *)right;
    return a->size != b->size ? compare_u64(b->size, a->size) : compare_u64(a->since, b->since);
}

void objects_answer(struct query *query)
{
    const Wire__ObjectsRequest *request = query->request->objects;
    const struct program *program = query_find_program(query, request->pid);
    if (!program)
        return;

    struct arena *arena = &query->arena;
    const struct record **records =
        arena_array(arena, program->process.records.count, sizeof(*records));
    Wire__Objects *objects = arena_message(arena, &wire__objects__descriptor);
    Wire__Subtotal **subtotals = arena_array(arena, SUBTOTALS_MAX, sizeof(*subtotals));
    if (!records || !objects || !subtotals)
        return;
    objects->subtotals = subtotals;

    size_t count = 0;
    process_for_each_record (record, &program->process) {
        if (!(record->flags & OBJECT_COUNTED) ||
            (record->member ? !record->member->counts_in_rss : request->shareable_only))
            continue;
        records[count++] = record;
        subtotals_add(query, objects, record);
    }
    qsort(records, count, sizeof(*records), by_size_descending);

    const uint64_t limit = request->limit ? min_u64(request->limit, OBJECTS_MAX) : OBJECTS_MAX;
    const size_t wanted = (size_t)min_u64(count, limit);
    objects->objects = arena_messages(arena, &wire__object__descriptor, wanted);
    for (size_t i = 0, holders = 0; objects->objects && i < wanted && holders < HOLDERS_MAX; i++) {
        object_fill(query, objects->objects[objects->n_objects++], records[i]);
        holders += records[i]->member ? records[i]->member->family->living : 1;
    }
    objects->omitted = count - objects->n_objects;
    query->reply.objects = objects;
}
