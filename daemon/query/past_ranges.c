#include "daemon/query/past_ranges.h"

#include <stdlib.h>
#include <string.h>

enum {
    UNBINDS_MAX = 1024,
    WRECK_SECONDS = 15 * 60,
    WRECK_RANGES_MAX = 200000,
    USER_WRECKS_MAX = 64,
    USER_WRECK_RANGES_MAX = 400000,
};

struct mapping mapping_of_record(const struct record *record)
{
    return (struct mapping){
        .address = record->address,
        .extent = record->extent,
        .handle = record->handle,
        .bound_at = daemon_wall_time(program_of(record->device->process)->daemon, record->since),
        .device = record->device->serial,
        .name = (char *)record_name(record),
        .type = record->type,
        .gpu = record->device->stake->gpu->id,
        .internal = record->flags & OBJECT_INTERNAL,
        .internal_object = record->flags & OBJECT_BOUND_INTERNALLY,
    };
}

static struct mapping mapping_copy_of_record(const struct record *record)
{
    struct mapping mapping = mapping_of_record(record);
    if (mapping.name)
        mapping.name = strdup(mapping.name);
    return mapping;
}

bool program_has_addresses(const struct program *program)
{
    list_for_each (struct device, device, &program->process.devices, link)
        if (device->traits.addresses)
            return true;
    return false;
}

void range_ring_free(struct range_ring *ring)
{
    for (uint32_t i = 0; ring && i < ring->count; i++)
        free(ring->mappings[i].name);
    free(ring);
}

/* The ring grows to its full size only for programs that unbind that much. */
static struct range_ring *range_ring_make_room(struct range_ring *ring)
{
    if (ring && (ring->count < ring->capacity || ring->capacity >= UNBINDS_MAX))
        return ring;
    const uint32_t count = ring ? ring->count : 0;
    const uint32_t capacity = ring ? 2 * ring->capacity : 16;
    struct range_ring *grown = realloc(ring, sizeof(*ring) + capacity * sizeof(ring->mappings[0]));
    if (!grown)
        return ring;
    grown->count = count;
    grown->capacity = capacity;
    grown->oldest = 0;
    return grown;
}

void past_ranges_add_unbind(struct program *program, const struct record *record, int64_t time)
{
    struct range_ring *ring = program->unbinds = range_ring_make_room(program->unbinds);
    if (!ring)
        return;

    struct mapping *slot = &ring->mappings[ring->count];
    if (ring->count < ring->capacity) {
        ring->count++;
    } else {
        slot = &ring->mappings[ring->oldest];
        ring->oldest = (ring->oldest + 1) % ring->capacity;
        free(slot->name);
    }
    *slot = mapping_copy_of_record(record);
    slot->unbound_at = time;
}

static void user_drop_oldest_wreck(struct user *user)
{
    struct wreck *wreck = container_of(list_shift(&user->wrecks), struct wreck, link);

    user->wreck_count--;
    user->wreck_ranges -= wreck->count;
    for (size_t i = 0; i < wreck->count; i++)
        free(wreck->mappings[i].name);
    range_ring_free(wreck->unbinds);
    free(wreck);
}

void past_ranges_keep_map(struct program *program, int64_t time)
{
    if (!program_has_addresses(program))
        return;
    const struct process *process = &program->process;
    const size_t room = (size_t)min_u64(process->records.count, WRECK_RANGES_MAX);
    struct wreck *wreck = malloc(sizeof(*wreck) + room * sizeof(wreck->mappings[0]));
    if (!wreck)
        return;

    *wreck = (struct wreck){
        .pid = process->pid,
        .uid = process->uid,
        .ended = time,
        .expires = clock_ns(CLOCK_MONOTONIC) + WRECK_SECONDS * NS_PER_S,
        .unbinds = program->unbinds,
    };
    program->unbinds = NULL;
    process_for_each_record (record, process) {
        if ((record->flags & OBJECT_MAPPED) && wreck->count < room)
            wreck->mappings[wreck->count++] = mapping_copy_of_record(record);
        else if (record->flags & OBJECT_MAPPED)
            wreck->omitted++;
    }

    struct user *user = program->user;
    list_append(&user->wrecks, &wreck->link);
    user->wreck_count++;
    user->wreck_ranges += wreck->count;
    while (user->wreck_count > USER_WRECKS_MAX || user->wreck_ranges > USER_WRECK_RANGES_MAX)
        user_drop_oldest_wreck(user);
}

const struct wreck *past_ranges_find_wreck(const struct hash *users, uint32_t pid)
{
    const struct wreck *latest = NULL;

    for (size_t bucket = 0; bucket <= users->mask; bucket++)
        hash_for_each_match (struct user, user, users, bucket, node)
            list_for_each (struct wreck, wreck, &user->wrecks, link)
                if (wreck->pid == pid && (!latest || wreck->expires > latest->expires))
                    latest = wreck;
    return latest;
}

void past_ranges_expire(struct hash *users, uint64_t now)
{
    for (size_t bucket = 0; bucket <= users->mask; bucket++)
        hash_for_each_match (struct user, user, users, bucket, node)
            while (user->wreck_count &&
                   container_of(user->wrecks.next, struct wreck, link)->expires <= now)
                user_drop_oldest_wreck(user);
}
