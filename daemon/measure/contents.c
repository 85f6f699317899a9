#include "daemon/measure/contents.h"

#include "common/array.h"

void contents_add(struct contents *contents, struct labels *labels, struct label *label,
                  uint64_t object, uint64_t size)
{
    size_t least = 0;

    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++) {
        struct amount *amount = &contents->names[i].amount;
        if (contents->names[i].label == label) {
            const bool is_new = contents->names[i].object != object;
            contents->names[i].object = object;
            contents->count += is_new;
            amount->count += is_new;
            amount->size = count_add(amount->size, size);
            labels_release(labels, label);
            return;
        }
        least = amount->size < contents->names[least].amount.size ? i : least;
    }
    contents->count++;
    if (size <= contents->names[least].amount.size) {
        labels_release(labels, label);
        return;
    }
    labels_release(labels, contents->names[least].label);
    contents->names[least].label = label;
    contents->names[least].amount = (struct amount){1, size};
    contents->names[least].object = object;
}

void contents_clear(struct contents *contents, struct labels *labels)
{
    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++)
        labels_release(labels, contents->names[i].label);
    *contents = (struct contents){0};
}

static bool sum_is_larger(const void *a, const void *b)
{
    return (*(Wire__ResourceSum *const *)a)->size > (*(Wire__ResourceSum *const *)b)->size;
}

void contents_report(const struct contents *contents, Wire__LeakContents *out, struct arena *arena)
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
