/*
 * The members are replayed in order of birth. Each joins the newest object that was alive at that
 * time and has one of its keys. So the result follows from the members and their times alone, not
 * from the order in which the news came; and an id that was reused leads to its new owner.
 */
#include "daemon/ledger/sharing/member.h"

#include <stdlib.h>

/* A real id or file has one living object. A lying peer can give it many, so try only these. */
enum {
    CANDIDATES_MAX = 64
};

static struct member *set_root(struct member *member)
{
    while (member->parent != member) {
        member->parent = member->parent->parent;
        member = member->parent;
    }
    return member;
}

static void set_begin(struct member *member)
{
    member->parent = member;
    member->set.allocator = member->imported ? NULL : member;
    member->set.died = member->died;
    member->set.matched_by = MATCH_NONE;
    member->set.has_files = member_has_file(member);
}

static void set_join(struct member *root, struct member *other, enum match match)
{
    other->parent = root;
    if (!root->set.allocator)
        root->set.allocator = other->set.allocator;
    root->set.died = max_u64(root->set.died, other->set.died);
    root->set.has_files |= other->set.has_files;
    root->set.matched_by =
        (uint8_t)max_u64(match, max_u64(root->set.matched_by, other->set.matched_by));
}

/* `own` and `other` are the roots of the sets that the two uses' members are in. */
static bool use_may_join(const struct key_use *use, const struct member *own,
                         const struct key_use *earlier, const struct member *other)
{
    /* A device's own id is free again once that device has let go, whoever else holds on. */
    const uint64_t died = use->key->kind == KEY_DEVICE_ID ? earlier->member->died : other->set.died;

    /*
     * No member joins an object that died before it was born, except a sampled one, since the
     * inodes of dma-bufs are never used again. Two allocations never join.
     */
    if ((died < use->member->born && !use->member->sampled) ||
        (own->set.allocator && other->set.allocator))
        return false;
    if (use->key->kind == KEY_FILE)
        return true;
    return use->member->imported && !(own->set.has_files && other->set.has_files);
}

static void use_replay(struct key_use *use)
{
    const bool by_file = use->key->kind == KEY_FILE;
    struct member *own = set_root(use->member);
    const struct key_use *candidate = use->key->latest;

    for (uint32_t tried = 0; candidate && tried < CANDIDATES_MAX; tried++) {
        struct member *other = set_root(candidate->member);
        if (other == own)
            break;
        if (use_may_join(use, own, candidate, other)) {
            set_join(other, own, by_file ? MATCH_FILE : MATCH_ID);
            break;
        }
        candidate = candidate->earlier;
    }
    use->earlier = use->key->latest;
    use->key->latest = use;
}

/* Files first: an id that a driver wrongly promised to be unique must not get there before them. */
static void member_replay(const struct member *member)
{
    for (uint32_t i = 0; i < member->use_count; i++)
        if (member->uses[i].key->kind == KEY_FILE)
            use_replay(&member->uses[i]);
    for (uint32_t i = 0; i < member->use_count; i++)
        if (member->uses[i].key->kind != KEY_FILE)
            use_replay(&member->uses[i]);
}

static void members_replay(struct member *const *members, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        for (uint32_t use = 0; use < members[i]->use_count; use++)
            members[i]->uses[use].key->latest = NULL;
    for (uint32_t i = 0; i < count; i++)
        member_replay(members[i]);
}

/* Of two born together, the tombstone is first: it is the same reference, before a reconnect. */
static int by_birth(const void *left, const void *right)
{
    const struct member *a = *(struct member *const *)left;
    const struct member *b = *(struct member *const *)right;

    if (a->born != b->born)
        return compare_u64(a->born, b->born);
    return a->died != b->died ? compare_u64(a->died, b->died) : compare_u64(a->pid, b->pid);
}

static int by_user_and_birth(const void *left, const void *right)
{
    const int order =
        compare_u64((*(struct member *const *)left)->uid, (*(struct member *const *)right)->uid);
    return order ? order : by_birth(left, right);
}

static int by_object_and_holder(const void *left, const void *right)
{
    const struct member *a = *(struct member *const *)left;
    const struct member *b = *(struct member *const *)right;

    if (a->object != b->object)
        return compare_u64(a->object, b->object);
    if (!a->record || !b->record)
        return !a->record - !b->record;
    if (a->pid != b->pid)
        return compare_u64(a->pid, b->pid);
    if (a->record->device->process != b->record->device->process)
        return compare_u64((uintptr_t)a->record->device->process,
                           (uintptr_t)b->record->device->process);
    if (a->sampled != b->sampled)
        return a->sampled - b->sampled;
    if (a->own_object != b->own_object)
        return compare_u64(a->own_object, b->own_object);
    return a->size != b->size ? compare_u64(b->size, a->size) : compare_u64(a->born, b->born);
}

void match_share_group(struct share_group *share_group, uint64_t *serial)
{
    struct member **members = share_group->members;
    const uint32_t count = share_group->count;
    const uint64_t first_number = *serial + 1;

    *serial += count;
    qsort(members, count, sizeof(*members), by_user_and_birth);
    for (uint32_t i = 0; i < count; i++) {
        set_begin(members[i]);
        members[i]->index = MEMBER_INDEX(i);
    }

    /* Each user alone first. `rss` goes by this round, so no other user has a say in it. */
    for (uint32_t start = 0, end = 0; start < count; start = end) {
        while (end < count && members[end]->uid == members[start]->uid)
            end++;
        members_replay(members + start, end - start);
    }
    for (uint32_t i = 0; i < count; i++)
        members[i]->own_object = set_root(members[i])->index;

    if (members[0]->uid != members[count - 1]->uid) {
        qsort(members, count, sizeof(*members), by_birth);
        members_replay(members, count);
    }
    for (uint32_t i = 0; i < count; i++) {
        members[i]->parent = set_root(members[i]);
        members[i]->origin = members[i]->parent->born;
        members[i]->object = first_number + members[i]->parent->index;
    }
    qsort(members, count, sizeof(*members), by_object_and_holder);
}
