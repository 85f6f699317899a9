#include "daemon/measure/labels.h"

#include "common/text.h"

#include <string.h>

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
    if (label && !label->is_kept && labels->kept >= GROUP_LIST_MAX) {
        char masked[TEXT_SIZE];
        text_mask_numbers(masked, label->name);
        labels_release(labels, label);
        label = labels_obtain(labels, labels->kept < 2 * GROUP_LIST_MAX ? masked : NULL, purpose);
    }
    if (!label)
        return false;

    struct amount *sum = &label->undestroyed;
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

struct undestroyed labels_list_undestroyed(const struct labels *labels, struct arena *arena)
{
    struct undestroyed lists = {.named = group_list_new(arena, labels->kept, false),
                                .alike = group_list_new(arena, labels->kept, true)};

    hash_for_each (const struct label, label, &labels->table, node) {
        const struct group_member member = {.name = label->name,
                                            .purpose = label->purpose,
                                            .count = label->undestroyed.count,
                                            .size = label->undestroyed.size};
        if (member.count && !arena->failed) {
            resource_groups_add(&lists.named.groups, &member);
            resource_groups_add(&lists.alike.groups, &member);
        }
    }
    return lists;
}
