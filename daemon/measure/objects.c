#include "daemon/measure/objects.h"

#include "common/array.h"
#include "daemon/intake/program.h"

#include <stdio.h>

static void entry_describe(struct entry *entry, const struct record *record)
{
    entry->size = record->size;
    entry->handle = record->handle;
    entry->origin = record->member ? member_status(record->member).origin : 0;
    entry->type = record->type;
    entry->pid = record_program(record)->pid;
    entry->gpu = record_gpu_id(record);
    entry->heap = (int32_t)record->heap;
    entry->flags = record->flags;
    snprintf(entry->name, TEXT_SIZE, "%s", record_name(record) ?: "");
}

static void entry_set_contents(struct entry *entry, const struct contents *contents,
                               struct labels *labels)
{
    const struct contents before = entry->contents;

    entry->contents = contents ? *contents : (struct contents){0};
    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++)
        if (entry->contents.names[i].label)
            entry->contents.names[i].label->references++;
    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++)
        labels_release(labels, before.names[i].label);
}

static bool entry_is_larger(const void *a, const void *b)
{
    return ((const struct entry *)a)->size > ((const struct entry *)b)->size;
}

bool entries_offer(struct entries *entries, const struct record *record,
                   const struct contents *contents, struct labels *labels)
{
    struct entry *all = entries->all;

    for (size_t i = 0; record->member && i < entries->count; i++) {
        if (all[i].origin != member_status(record->member).origin)
            continue;
        /* Its allocator describes it best. */
        if (!(record->flags & OBJECT_IMPORTED) && all[i].size == record->size)
            entry_describe(&all[i], record);
        entry_set_contents(&all[i], contents, labels);
        return false;
    }
    if (entries->count == entries->capacity && all[entries->count - 1].size >= record->size)
        return true;

    /* It takes the place of the smallest, whose labels are released. */
    struct entry entry =
        entries->count == entries->capacity ? all[entries->count - 1] : (struct entry){0};
    entry_describe(&entry, record);
    entry_set_contents(&entry, contents, labels);
    array_insert_in_order(all, &entries->count, entries->capacity, &entry, sizeof(entry),
                          entry_is_larger);
    return true;
}

size_t entries_report(const struct entries *entries, Wire__Object ***out, struct arena *arena)
{
    *out = arena_messages(arena, &wire__object__descriptor, entries->count);
    for (size_t i = 0; *out && i < entries->count; i++) {
        const struct entry *entry = &entries->all[i];
        Wire__Object *object = (*out)[i];
        object->size = entry->size;
        object->handle = entry->handle;
        object->type = entry->type;
        object->pid = entry->pid;
        object->gpu = entry->gpu;
        object->heap = entry->heap;
        object->internal = (entry->flags & OBJECT_INTERNAL) != 0;
        object->estimated = (entry->flags & OBJECT_ESTIMATED) != 0;
        object->imported = (entry->flags & OBJECT_IMPORTED) != 0;
        object->name = arena_string(arena, entry->name);
    }
    return *out ? entries->count : 0;
}

static bool sum_is_larger(const void *a, const void *b)
{
    return (*(Wire__ResourceSum *const *)a)->size > (*(Wire__ResourceSum *const *)b)->size;
}

static void contents_report(const struct contents *contents, Wire__LeakContents *out,
                            struct arena *arena)
{
    out->count = contents->count;
    out->resources = arena_array(arena, CONTENTS_NAMES_MAX, sizeof(void *));
    for (size_t i = 0; out->resources && i < CONTENTS_NAMES_MAX; i++) {
        const struct label *label = contents->names[i].label;
        Wire__ResourceSum *sum =
            label ? arena_message(arena, &wire__resource_sum__descriptor) : NULL;
        if (!sum)
            continue;
        sum->name = arena_string(arena, label->name);
        sum->kind = label->purpose;
        sum->count = contents->names[i].amount.count;
        sum->size = contents->names[i].amount.size;

        array_insert_in_order(out->resources, &out->n_resources, CONTENTS_NAMES_MAX, &sum,
                              sizeof(void *), sum_is_larger);
    }
}

size_t entries_report_contents(const struct entries *entries, Wire__LeakContents ***out,
                               struct arena *arena)
{
    *out = arena_messages(arena, &wire__leak_contents__descriptor, entries->count);
    for (size_t i = 0; *out && i < entries->count; i++)
        contents_report(&entries->all[i].contents, (*out)[i], arena);
    return *out ? entries->count : 0;
}
