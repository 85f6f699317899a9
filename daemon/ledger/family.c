#include "daemon/ledger/family.h"

#include "daemon/ledger/match.h"
#include "daemon/ledger/object.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/*
 * Ghosts let news that comes late find the object that it is about. The ghost of a living
 * object's allocator is kept past these limits, for its size and files.
 */
enum {
    GHOSTS_MAX = 8192,
    FAMILY_GHOSTS_MAX = 32,
};

/* A larger family is charged in ledger_settle(), or n imports would cost n squared. */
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

void families_init(struct ledger *ledger)
{
    hash_init(&ledger->keys, key_node_hash);
    ledger->key_pool.item_size = sizeof(struct key);
    ledger->member_pool.item_size = sizeof(struct member);
    ledger->family_pool.item_size = sizeof(struct family);
    list_init(&ledger->unsettled);
    list_init(&ledger->ghosts);
}

static void member_free(struct ledger *ledger, struct member *member)
{
    for (uint32_t i = 0; i < member->claim_count; i++) {
        struct key *key = member->claims[i].key;
        if (--key->claims == 0) {
            hash_remove(&ledger->keys, &key->node, key_node_hash(&key->node));
            pool_give_back(&ledger->key_pool, key, key->slot);
        }
    }
    if (list_is_linked(&member->ghost_link))
        ledger->ghost_count--;
    list_remove(&member->ghost_link);
    ledger->ghost_bytes -= member->size;
    if (member->claims != &member->first_claim)
        free(member->claims);
    pool_give_back(&ledger->member_pool, member, member->slot);
}

static void family_free(struct ledger *ledger, struct family *family)
{
    list_remove(&family->unsettled_link);
    if (family->members != family->first_members)
        free(family->members);
    pool_give_back(&ledger->family_pool, family, family->slot);
}

void families_clear(struct ledger *ledger)
{
    uint32_t cursor = 0;

    for (struct family *family; (family = pool_next(&ledger->family_pool, &cursor));) {
        for (uint32_t i = 0; i < family->count; i++)
            member_free(ledger, family->members[i]);
        family_free(ledger, family);
    }
    hash_clear(&ledger->keys);
}

static void member_uncharge(struct ledger *ledger, struct member *member)
{
    if (member->record)
        charge_remove(ledger, member->record->device->process, &member->charge);
    member->charge.stake = NULL;
}

/* Charges the object whose members start at `start`, and returns where the next one's do. */
static uint32_t family_settle_object(struct ledger *ledger, struct family *family, uint32_t start)
{
    struct member *const *members = family->members;
    struct member *allocator = members[start]->parent->set.allocator;
    uint32_t end = start;

    while (end < family->count && members[end]->object == members[start]->object &&
           members[end]->record)
        end++;
    const bool alive = end > start;
    if (alive)
        object_charge_holders(ledger, members + start, end - start);

    for (; end < family->count && members[end]->object == members[start]->object; end++) {
        struct member *ghost = members[end];
        if (alive && ghost == allocator)
            continue;
        ghost->expired = !list_is_linked(&ghost->ghost_link) ||
                         family->deaths - ghost->death_number >= FAMILY_GHOSTS_MAX;
        /* It showed that the object outlived its allocator this long. */
        if (ghost->expired && alive && allocator)
            allocator->died = max_u64(allocator->died, ghost->died);
    }
    return end;
}

/* May free the family. Everything is taken off before anything is added, so no meter overshoots. */
static void family_settle(struct ledger *ledger, struct family *family)
{
    list_remove(&family->unsettled_link);
    for (uint32_t i = 0; i < family->count; i++)
        member_uncharge(ledger, family->members[i]);

    match_family(family, &ledger->serial);
    for (uint32_t start = 0; start < family->count;)
        start = family_settle_object(ledger, family, start);

    uint32_t kept = 0;
    for (uint32_t i = 0; i < family->count; i++) {
        struct member *member = family->members[i];
        if (member->expired) {
            member_free(ledger, member);
        } else {
            member->index = MEMBER_INDEX(kept);
            family->members[kept++] = member;
        }
    }
    family->count = kept;
    if (kept == 0)
        family_free(ledger, family);
}

static void family_changed(struct ledger *ledger, struct family *family)
{
    if (family->living <= EAGER_MEMBERS_MAX)
        family_settle(ledger, family);
    else if (!list_is_linked(&family->unsettled_link))
        list_append(&ledger->unsettled, &family->unsettled_link);
}

void families_settle(struct ledger *ledger)
{
    while (!list_is_empty(&ledger->unsettled))
        family_settle(ledger,
                      container_of(list_shift(&ledger->unsettled), struct family, unsettled_link));
    hash_trim(&ledger->keys);
}

static int family_reserve(struct family *family, uint32_t count)
{
    if (count <= family->capacity)
        return 0;
    const uint32_t capacity = count + family->capacity;
    struct member **members = calloc(capacity, sizeof(*members));
    if (!members)
        return -ENOMEM;
    memcpy(members, family->members, family->count * sizeof(*members));
    if (family->members != family->first_members)
        free(family->members);
    family->members = members;
    family->capacity = capacity;
    return 0;
}

static int family_merge(struct ledger *ledger, struct family *one, struct family *other)
{
    struct family *into = one->count >= other->count ? one : other;
    struct family *from = into == one ? other : one;

    if (family_reserve(into, into->count + from->count) < 0)
        return -ENOMEM;
    for (uint32_t i = 0; i < from->count; i++) {
        struct member *member = from->members[i];
        member->family = into;
        member->death_number = into->deaths;
        for (uint32_t claim = 0; claim < member->claim_count; claim++)
            member->claims[claim].key->family = into;
        into->members[into->count++] = member;
    }
    into->living += from->living;
    family_free(ledger, from);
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

static int member_reserve_claim(struct member *member)
{
    struct claim *claims = calloc(member->claim_count + 1U, sizeof(*claims));
    if (!claims)
        return -ENOMEM;
    memcpy(claims, member->claims, member->claim_count * sizeof(*claims));
    if (member->claims != &member->first_claim)
        free(member->claims);
    member->claims = claims;
    return 0;
}

static int member_claim(struct ledger *ledger, struct member *member, enum key_kind kind,
                        uint64_t space, uint64_t value)
{
    struct key *key = key_find(ledger, kind, space, value);
    for (uint32_t i = 0; key && i < member->claim_count; i++)
        if (member->claims[i].key == key)
            return 0;
    if (member->claim_count == member->record->identities)
        return 0;

    if (member->claim_count && member_reserve_claim(member) < 0)
        return -ENOMEM;

    if (!key) {
        uint8_t slot;
        key = pool_take(&ledger->key_pool, &slot);
        if (!key)
            return -ENOMEM;
        *key = (struct key){.space = space, .value = value, .family = member->family, .slot = slot};
        key->kind = (uint8_t)kind;
        hash_insert(&ledger->keys, &key->node, key_node_hash(&key->node));
    } else if (key->family != member->family &&
               family_merge(ledger, key->family, member->family) < 0) {
        return -ENOMEM;
    }
    key->claims++;
    member->claims[member->claim_count++] = (struct claim){.key = key, .member = member};
    return 0;
}

/* In a family of its own. */
static struct member *member_new(struct ledger *ledger, struct record *record, uint64_t born)
{
    uint8_t member_slot, family_slot;
    struct member *member = pool_take(&ledger->member_pool, &member_slot);
    struct family *family = member ? pool_take(&ledger->family_pool, &family_slot) : NULL;

    if (!family) {
        if (member)
            pool_give_back(&ledger->member_pool, member, member_slot);
        return NULL;
    }
    *member = (struct member){.claims = &member->first_claim, .slot = member_slot};
    *family = (struct family){.members = family->first_members,
                              .capacity = ARRAY_SIZE(family->first_members),
                              .slot = family_slot};
    list_init(&family->unsettled_link);
    family->members[0] = member;
    family->count = family->living = 1;

    list_init(&member->ghost_link);
    member->family = family;
    member->record = record;
    member->pid = record->device->process->pid;
    member->uid = record->device->process->uid;
    member->gpu = record->device->stake->gpu;
    member->origin = member->born = born;
    member->died = MEMBER_ALIVE;
    return member;
}

int family_join(struct ledger *ledger, struct record *record, const struct sharing *sharing)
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
        error = member_claim(ledger, member, KEY_ID, device->traits.id_space, sharing->id);
    else if (sharing->has_id)
        error = member_claim(ledger, member, KEY_DEVICE_ID, device->serial, sharing->id);
    for (uint32_t i = 0; !error && i < sharing->file_count; i++)
        error = member_claim(ledger, member, KEY_FILE, sharing->files[i].device,
                             sharing->files[i].inode);
    family_changed(ledger, member->family);
    return error;
}

int family_join_sampled(struct ledger *ledger, struct record *record, uint64_t device,
                        struct gpu *gpu, uint8_t place, bool foreign)
{
    /* Born last, so that it joins what the layers' members make of the file, and changes none of
     * it. */
    struct member *member = record->member = member_new(ledger, record, MEMBER_ALIVE - 1);
    if (!member)
        return -ENOMEM;

    member->size = record->size;
    member->gpu = gpu;
    member->heap = HEAP_UNKNOWN;
    member->place = place & 3U;
    member->imported = member->sampled = true;
    member->foreign = foreign;
    const int error = member_claim(ledger, member, KEY_FILE, device, record->id);
    family_changed(ledger, member->family);
    return error;
}

bool families_saw_release(const struct ledger *ledger, uint64_t device, uint64_t inode,
                          uint32_t pid, uint64_t since)
{
    const struct key *key = key_find(ledger, KEY_FILE, device, inode);

    for (uint32_t i = 0; key && i < key->family->count; i++) {
        const struct member *ghost = key->family->members[i];
        if (ghost->record || ghost->sampled || ghost->pid != pid || ghost->died < since)
            continue;
        for (uint32_t claim = 0; claim < ghost->claim_count; claim++)
            if (ghost->claims[claim].key == key)
                return true;
    }
    return false;
}

void family_leave(struct ledger *ledger, struct record *record, uint64_t time)
{
    struct member *member = record->member;
    struct family *family = member->family;

    member_uncharge(ledger, member);
    record->member = NULL;
    member->record = NULL;
    member->died = time;
    family->living--;
    if (member->sampled) {
        /* It leaves no ghost: no news can come late about it. */
        member->size = member->died = 0;
        family_changed(ledger, family);
        return;
    }
    member->death_number = ++family->deaths;

    /* A ghost's size is on nobody's quota, yet may count in `used`. */
    if (member->size > QUOTA_SYSTEM_BYTES - ledger->ghost_bytes)
        member->size = 0;
    ledger->ghost_bytes += member->size;
    list_append(&ledger->ghosts, &member->ghost_link);
    ledger->ghost_count++;
    family_changed(ledger, family);

    if (ledger->ghost_count > GHOSTS_MAX) {
        ledger->ghost_count--;
        family_changed(
            ledger, container_of(list_shift(&ledger->ghosts), struct member, ghost_link)->family);
    }
}

uint32_t member_fellows(const struct member *member, struct member *const **fellows)
{
    const struct family *family = member->family;
    uint32_t start = member->index;
    uint32_t end = start;

    if (list_is_linked(&family->unsettled_link))
        return 0;
    while (start > 0 && family->members[start - 1]->object == member->object)
        start--;
    while (end < family->count && family->members[end]->object == member->object &&
           family->members[end]->record)
        end++;
    *fellows = family->members + start;
    return end - start;
}
