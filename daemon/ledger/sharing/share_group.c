#include "daemon/ledger/sharing/share_group.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/*
 * Tombstones let news that comes late find the object that it is about. The tombstone of a living
 * object's allocator is kept past these limits, for its size and files.
 */
enum {
    TOMBSTONES_MAX = 8192,
    SHARE_GROUP_TOMBSTONES_MAX = 32,
};

/* A larger share group is charged in ledger_settle(), or n imports would cost n squared. */
enum {
    EAGER_MEMBERS_MAX = 16
};

uint64_t ledger_hash_seed;

static uint64_t key_hash(uint64_t space, uint64_t value)
{
    return hash_mix(hash_mix(ledger_hash_seed, space), value);
}

static uint64_t key_node_hash(const struct hash_node *node)
{
    const struct key *key = container_of(node, struct key, node);
    return key_hash(key->space, key->value);
}

void share_groups_init(struct ledger *ledger)
{
    hash_init(&ledger->keys, key_node_hash);
    ledger->key_pool.item_size = sizeof(struct key);
    ledger->member_pool.item_size = sizeof(struct member);
    ledger->share_group_pool.item_size = sizeof(struct share_group);
    list_init(&ledger->unsettled);
    list_init(&ledger->tombstones);
}

static void member_free(struct ledger *ledger, struct member *member)
{
    for (uint32_t i = 0; i < member->use_count; i++) {
        struct key *key = member->uses[i].key;
        if (--key->uses == 0) {
            hash_remove(&ledger->keys, &key->node, key_node_hash(&key->node));
            pool_give_back(&ledger->key_pool, key, key->slot);
            hash_trim(&ledger->keys);
        }
    }
    if (list_is_linked(&member->tombstone_link))
        ledger->tombstone_count--;
    list_remove(&member->tombstone_link);
    ledger->tombstone_bytes -= member->size;
    if (member->uses != &member->first_use)
        free(member->uses);
    pool_give_back(&ledger->member_pool, member, member->slot);
}

static void share_group_free(struct ledger *ledger, struct share_group *share_group)
{
    list_remove(&share_group->unsettled_link);
    if (share_group->members != share_group->first_members)
        free(share_group->members);
    pool_give_back(&ledger->share_group_pool, share_group, share_group->slot);
}

void share_groups_clear(struct ledger *ledger)
{
    uint32_t cursor = 0;

    for (struct share_group *share_group;
         (share_group = pool_next(&ledger->share_group_pool, &cursor));) {
        for (uint32_t i = 0; i < share_group->count; i++)
            member_free(ledger, share_group->members[i]);
        share_group_free(ledger, share_group);
    }
    hash_clear(&ledger->keys);
}

static void member_uncharge(struct ledger *ledger, struct member *member)
{
    if (member->record)
        charge_remove(ledger, member->record->device->process, &member->charge);
    member->charge.process_gpu = NULL;
}

/* Charges the object whose members start at `start`, and returns where the next one's do. */
static uint32_t share_group_settle_object(struct ledger *ledger, struct share_group *share_group,
                                          uint32_t start)
{
    struct member *const *members = share_group->members;
    struct member *allocator = members[start]->parent->set.allocator;
    uint32_t end = start;

    while (end < share_group->count && members[end]->object == members[start]->object &&
           members[end]->record)
        end++;
    const bool alive = end > start;
    if (alive)
        object_charge_holders(ledger, members + start, end - start);

    for (; end < share_group->count && members[end]->object == members[start]->object; end++) {
        struct member *tombstone = members[end];
        if (alive && tombstone == allocator)
            continue;
        tombstone->expired =
            !list_is_linked(&tombstone->tombstone_link) ||
            share_group->deaths - tombstone->death_number >= SHARE_GROUP_TOMBSTONES_MAX;
        /* The tombstone is about to go, so the allocator keeps how long their object lived. */
        if (tombstone->expired && alive && allocator)
            allocator->died = max_u64(allocator->died, tombstone->died);
    }
    return end;
}

/* May free the share group. It takes all charges off before adding any, so no meter overshoots. */
static void share_group_settle(struct ledger *ledger, struct share_group *share_group)
{
    list_remove(&share_group->unsettled_link);
    for (uint32_t i = 0; i < share_group->count; i++)
        member_uncharge(ledger, share_group->members[i]);

    match_share_group(share_group, &ledger->serial);
    for (uint32_t start = 0; start < share_group->count;)
        start = share_group_settle_object(ledger, share_group, start);

    uint32_t kept = 0;
    for (uint32_t i = 0; i < share_group->count; i++) {
        struct member *member = share_group->members[i];
        if (member->expired) {
            member_free(ledger, member);
        } else {
            member->index = MEMBER_INDEX(kept);
            share_group->members[kept++] = member;
        }
    }
    share_group->count = kept;
    if (kept == 0)
        share_group_free(ledger, share_group);
}

static void share_group_changed(struct ledger *ledger, struct share_group *share_group)
{
    if (share_group->living <= EAGER_MEMBERS_MAX)
        share_group_settle(ledger, share_group);
    else if (!list_is_linked(&share_group->unsettled_link))
        list_append(&ledger->unsettled, &share_group->unsettled_link);
}

void share_groups_settle(struct ledger *ledger)
{
    while (!list_is_empty(&ledger->unsettled))
        share_group_settle(ledger, container_of(list_shift(&ledger->unsettled), struct share_group,
                                                unsettled_link));
}

static int share_group_reserve(struct share_group *share_group, uint32_t count)
{
    if (count <= share_group->capacity)
        return 0;
    const uint32_t capacity = count + share_group->capacity;
    struct member **members = calloc(capacity, sizeof(*members));
    if (!members)
        return -ENOMEM;
    memcpy(members, share_group->members, share_group->count * sizeof(*members));
    if (share_group->members != share_group->first_members)
        free(share_group->members);
    share_group->members = members;
    share_group->capacity = capacity;
    return 0;
}

static int share_group_merge(struct ledger *ledger, struct share_group *one,
                             struct share_group *other)
{
    struct share_group *into = one->count >= other->count ? one : other;
    struct share_group *from = into == one ? other : one;

    if (share_group_reserve(into, into->count + from->count) < 0)
        return -ENOMEM;
    for (uint32_t i = 0; i < from->count; i++) {
        struct member *member = from->members[i];
        member->share_group = into;
        member->death_number = into->deaths;
        for (uint32_t use = 0; use < member->use_count; use++)
            member->uses[use].key->share_group = into;
        into->members[into->count++] = member;
    }
    into->living += from->living;
    share_group_free(ledger, from);
    return 0;
}

static struct key *key_find(const struct ledger *ledger, enum key_kind kind, uint64_t space,
                            uint64_t value)
{
    hash_for_each_match (struct key, key, &ledger->keys, key_hash(space, value), node)
        if (key->value == value && key->space == space && key->kind == kind)
            return key;
    return NULL;
}

static bool member_has_key(const struct member *member, const struct key *key)
{
    for (uint32_t i = 0; i < member->use_count; i++)
        if (member->uses[i].key == key)
            return true;
    return false;
}

static int member_reserve_use(struct member *member)
{
    struct key_use *uses = calloc(member->use_count + 1U, sizeof(*uses));
    if (!uses)
        return -ENOMEM;
    memcpy(uses, member->uses, member->use_count * sizeof(*uses));
    if (member->uses != &member->first_use)
        free(member->uses);
    member->uses = uses;
    return 0;
}

static int member_add_key(struct ledger *ledger, struct member *member, enum key_kind kind,
                          uint64_t space, uint64_t value)
{
    struct key *key = key_find(ledger, kind, space, value);
    if (key && member_has_key(member, key))
        return 0;
    if (member->use_count == member->record->identities)
        return 0;

    if (member->use_count && member_reserve_use(member) < 0)
        return -ENOMEM;

    if (!key) {
        uint8_t slot;
        key = pool_take(&ledger->key_pool, &slot);
        if (!key)
            return -ENOMEM;
        *key = (struct key){
            .space = space, .value = value, .share_group = member->share_group, .slot = slot};
        key->kind = (uint8_t)kind;
        hash_insert(&ledger->keys, &key->node, key_node_hash(&key->node));
    } else if (key->share_group != member->share_group &&
               share_group_merge(ledger, key->share_group, member->share_group) < 0) {
        return -ENOMEM;
    }
    key->uses++;
    member->uses[member->use_count++] = (struct key_use){.key = key, .member = member};
    return 0;
}

/* In a share group of its own. */
static struct member *member_new(struct ledger *ledger, struct record *record, uint64_t born)
{
    uint8_t member_slot, share_group_slot;
    struct member *member = pool_take(&ledger->member_pool, &member_slot);
    struct share_group *share_group =
        member ? pool_take(&ledger->share_group_pool, &share_group_slot) : NULL;

    if (!share_group) {
        if (member)
            pool_give_back(&ledger->member_pool, member, member_slot);
        return NULL;
    }
    *member = (struct member){.uses = &member->first_use, .slot = member_slot};
    *share_group = (struct share_group){.members = share_group->first_members,
                                        .capacity = ARRAY_SIZE(share_group->first_members),
                                        .slot = share_group_slot};
    list_init(&share_group->unsettled_link);
    share_group->members[0] = member;
    share_group->count = share_group->living = 1;

    list_init(&member->tombstone_link);
    member->share_group = share_group;
    member->record = record;
    member->pid = record->device->process->pid;
    member->uid = record->device->process->uid;
    member->gpu = record->device->process_gpu->gpu;
    member->origin = member->born = born;
    member->died = MEMBER_ALIVE;
    return member;
}

int share_group_join(struct ledger *ledger, struct record *record, const struct sharing *sharing)
{
    if (!record->member)
        record->member = member_new(ledger, record, sharing->born);
    struct member *member = record->member;
    if (!member)
        return -ENOMEM;
    member->size = record->size;
    member->heap = record->heap;
    member->imported = record->flags & OBJECT_IMPORTED;
    member->place = device_place(record->device, record->heap) & 3U;

    const struct device *device = record->device;
    int error = 0;
    if (sharing->has_id && device->traits.id_space)
        error = member_add_key(ledger, member, KEY_ID, device->traits.id_space, sharing->id);
    else if (sharing->has_id)
        error = member_add_key(ledger, member, KEY_DEVICE_ID, device->serial, sharing->id);
    for (uint32_t i = 0; !error && i < sharing->file_count; i++)
        error = member_add_key(ledger, member, KEY_FILE, sharing->files[i].device,
                               sharing->files[i].inode);
    share_group_changed(ledger, member->share_group);
    return error;
}

int share_group_join_sampled(struct ledger *ledger, struct record *record, uint64_t device,
                             struct gpu *gpu, uint8_t place, bool foreign)
{
    /*
     * It counts as the youngest member. So it joins the objects that the layers' members have
     * formed of this file, and does not change them.
     */
    struct member *member = record->member = member_new(ledger, record, MEMBER_ALIVE - 1);
    if (!member)
        return -ENOMEM;

    member->size = record->size;
    member->gpu = gpu;
    member->heap = HEAP_UNKNOWN;
    member->place = place & 3U;
    member->imported = member->sampled = true;
    member->foreign = foreign;
    const int error = member_add_key(ledger, member, KEY_FILE, device, record->id);
    share_group_changed(ledger, member->share_group);
    return error;
}

bool share_groups_saw_release(const struct ledger *ledger, uint64_t device, uint64_t inode,
                              uint32_t pid, uint64_t since)
{
    const struct key *key = key_find(ledger, KEY_FILE, device, inode);

    for (uint32_t i = 0; key && i < key->share_group->count; i++) {
        const struct member *tombstone = key->share_group->members[i];
        if (!tombstone->record && !tombstone->sampled && tombstone->pid == pid &&
            tombstone->died >= since && member_has_key(tombstone, key))
            return true;
    }
    return false;
}

bool ledger_holds_file(const struct ledger *ledger, uint64_t device, uint64_t inode)
{
    const struct key *key = key_find(ledger, KEY_FILE, device, inode);

    for (uint32_t i = 0; key && i < key->share_group->count; i++)
        if (key->share_group->members[i]->record &&
            member_has_key(key->share_group->members[i], key))
            return true;
    return false;
}

void share_group_leave(struct ledger *ledger, struct record *record, uint64_t time)
{
    struct member *member = record->member;
    struct share_group *share_group = member->share_group;

    member_uncharge(ledger, member);
    record->member = NULL;
    member->record = NULL;
    member->died = time;
    share_group->living--;
    if (member->sampled) {
        /* It leaves no tombstone: no news can come late about it. */
        member->size = member->died = 0;
        share_group_changed(ledger, share_group);
        return;
    }
    member->death_number = ++share_group->deaths;

    /* A tombstone's size is on nobody's quota, yet may count in `used`. */
    if (member->size > QUOTA_SYSTEM_BYTES - ledger->tombstone_bytes)
        member->size = 0;
    ledger->tombstone_bytes += member->size;
    list_append(&ledger->tombstones, &member->tombstone_link);
    ledger->tombstone_count++;
    share_group_changed(ledger, share_group);

    if (ledger->tombstone_count > TOMBSTONES_MAX) {
        ledger->tombstone_count--;
        share_group_changed(
            ledger, container_of(list_shift(&ledger->tombstones), struct member, tombstone_link)
                        ->share_group);
    }
}

uint32_t member_siblings(const struct member *member, struct member *const **siblings)
{
    const struct share_group *share_group = member->share_group;
    uint32_t start = member->index;
    uint32_t end = start;

    if (list_is_linked(&share_group->unsettled_link))
        return 0;
    while (start > 0 && share_group->members[start - 1]->object == member->object)
        start--;
    while (end < share_group->count && share_group->members[end]->object == member->object &&
           share_group->members[end]->record)
        end++;
    *siblings = share_group->members + start;
    return end - start;
}
