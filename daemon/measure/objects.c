#include "daemon/measure/objects.h"

#include "common/array.h"
#include "daemon/intake/program.h"

#include <stdio.h>

static void listed_object_describe(struct listed_object *listed, const struct record *record,
                                   uint32_t viewer)
{
    Wire__Object *row = &listed->row;

    wire__object__init(row);
    row->size = record->size;
    row->handle = record->handle;
    row->type = record->type;
    row->pid = record_program(record)->pid;
    row->gpu = record_gpu_id(record);
    row->heap = (int32_t)record->heap;
    row->internal = (record->flags & OBJECT_INTERNAL) != 0;
    row->estimated = (record->flags & OBJECT_ESTIMATED) != 0;
    row->imported = (record->flags & OBJECT_IMPORTED) != 0;
    listed->origin = record->member ? member_status(record->member).origin : 0;
    snprintf(listed->name, TEXT_SIZE, "%s", record_name(record) ?: "");
    program_label(record_program(record), viewer, listed->program);
}

static void listed_object_set_block(struct listed_object *listed, struct inventory_block *block,
                                    struct inventory *inventory)
{
    if (block)
        block->users++;
    if (listed->block)
        inventory_release_block(inventory, listed->block);
    listed->block = block;
}

static bool listed_object_is_larger(const void *a, const void *b)
{
    return ((const struct listed_object *)a)->row.size >
           ((const struct listed_object *)b)->row.size;
}

bool object_list_offer(struct object_list *list, const struct record *record,
                       struct inventory_block *block, struct inventory *inventory)
{
    struct listed_object *all = list->all;

    for (size_t i = 0; record->member && i < list->count; i++) {
        if (all[i].origin != member_status(record->member).origin)
            continue;
        /* Its allocator describes it best. */
        if (!(record->flags & OBJECT_IMPORTED) && all[i].row.size == record->size)
            listed_object_describe(&all[i], record, list->viewer);
        listed_object_set_block(&all[i], block, inventory);
        return false;
    }
    if (list->count == list->capacity && all[list->count - 1].row.size >= record->size)
        return true;

    /* It takes the place of the smallest, whose block is released. */
    struct listed_object listed =
        list->count == list->capacity ? all[list->count - 1] : (struct listed_object){0};
    listed_object_describe(&listed, record, list->viewer);
    listed_object_set_block(&listed, block, inventory);
    array_insert_in_order(all, &list->count, list->capacity, &listed, sizeof(listed),
                          listed_object_is_larger);
    return true;
}

size_t object_list_report(const struct object_list *list, Wire__Object ***out, struct arena *arena)
{
    *out = arena_messages(arena, &wire__object__descriptor, list->count);
    for (size_t i = 0; *out && i < list->count; i++) {
        *(*out)[i] = list->all[i].row;
        (*out)[i]->name = arena_string(arena, list->all[i].name);
        (*out)[i]->program = arena_string(arena, list->all[i].program);
    }
    return *out ? list->count : 0;
}

size_t object_list_report_contents(const struct object_list *list, Wire__LeakContents ***out,
                                   struct arena *arena)
{
    *out = arena_messages(arena, &wire__leak_contents__descriptor, list->count);
    for (size_t i = 0; *out && i < list->count; i++)
        if (list->all[i].block)
            contents_report(&list->all[i].block->contents, (*out)[i], arena);
    return *out ? list->count : 0;
}
