#include "daemon/measure/labels.h"

#include "common/text.h"
#include "daemon/ledger/api/ledger.h"

#include <stdlib.h>
#include <string.h>

enum {
    ROWS_MAX = 10000
};

static uint64_t label_hash(const struct hash_node *node)
{
    return container_of(node, struct label, node)->hash;
}

static void label_free(struct labels *labels, struct label *label)
{
    memory_limit_free(labels->limit, label, sizeof(*label) + strlen(label->name) + 1);
}

void labels_init(struct labels *labels, struct memory_limit *limit)
{
    *labels = (struct labels){.limit = limit};
    hash_init(&labels->table, label_hash);
}

void labels_clear(struct labels *labels)
{
    hash_for_each (struct label, label, &labels->table, node)
        label_free(labels, label);
    hash_clear(&labels->table);
}

struct label *labels_obtain(struct labels *labels, const char *name, uint8_t purpose)
{
    name = name ?: "";
    const size_t length = strlen(name);
    const uint64_t hash = hash_bytes(hash_mix(ledger_hash_seed, purpose), name, length);

    hash_for_each_match (struct label, label, &labels->table, hash, node) {
        if (label->hash == hash && label->purpose == purpose && strcmp(label->name, name) == 0) {
            label->references++;
            return label;
        }
    }
    struct label *label = memory_limit_allocate(labels->limit, sizeof(*label) + length + 1);
    if (!label)
        return NULL;
    label->hash = hash;
    label->references = 1;
    label->purpose = purpose;
    memcpy(label->name, name, length);
    hash_insert(&labels->table, &label->node, hash);
    return label;
}

void labels_release(struct labels *labels, struct label *label)
{
    if (!label || --label->references)
        return;
    hash_remove(&labels->table, &label->node, label->hash);
    label_free(labels, label);
}

bool labels_count_undestroyed(struct labels *labels, const char *name, uint8_t purpose,
                              struct amount amount)
{
    struct label *label = labels_obtain(labels, name, purpose);
    if (label && !label->is_kept && labels->kept >= ROWS_MAX) {
        char masked[TEXT_SIZE];
        text_mask_numbers(masked, label->name);
        labels_release(labels, label);
        label = labels_obtain(labels, labels->kept < 2 * ROWS_MAX ? masked : NULL, purpose);
    }
    if (!label)
        return false;

    struct amount *sum = &label->amounts[LABEL_UNDESTROYED];
    sum->count = count_add(sum->count, amount.count);
    sum->size = count_add(sum->size, amount.size);
    if (label->is_kept) {
        labels_release(labels, label);
    } else {
        label->is_kept = true;
        labels->kept++;
    }
    return true;
}

static int sum_compare(const void *a, const void *b)
{
    const Wire__ResourceSum *one = *(Wire__ResourceSum *const *)a;
    const Wire__ResourceSum *other = *(Wire__ResourceSum *const *)b;

    return compare_u64(other->size, one->size)
               ?: strcmp(one->name, other->name) ?: compare_u64(one->kind, other->kind);
}

size_t labels_report(struct labels *labels, enum label_amount which, Wire__ResourceSum ***out,
                     struct arena *arena)
{
    Wire__ResourceSum **sums = *out = arena_array(arena, labels->table.count + 1, sizeof(void *));
    size_t count = 0;

    hash_for_each (struct label, label, &labels->table, node) {
        const struct amount amount = label->amounts[which];
        Wire__ResourceSum *sum =
            sums && amount.count ? arena_message(arena, &wire__resource_sum__descriptor) : NULL;
        label->amounts[LABEL_AT_PEAK] = (struct amount){0};
        if (!sum)
            continue;
        sum->name = label->name;
        sum->kind = label->purpose;
        sum->count = amount.count;
        sum->size = amount.size;
        sums[count++] = sum;
    }
    if (count)
        qsort(sums, count, sizeof(void *), sum_compare);
    count = (size_t)min_u64(count, ROWS_MAX);
    for (size_t i = 0; i < count; i++)
        sums[i]->name = arena_string(arena, sums[i]->name);
    return count;
}
