#include "daemon/query/past_ranges.h"

#include "daemon/base/annex.h"
#include "daemon/ledger/record.h"

#include <stdlib.h>
#include <string.h>

enum {
    UNBINDS_MAX = 1024,
    WRECK_SECONDS = 15 * 60,
    WRECK_RANGES_MAX = 200000,
    USER_WRECKS_MAX = 64,
    USER_WRECK_RANGES_MAX = 400000,
};

struct unbinds {
    struct annex annex;
    struct range_ring *ring;
};

struct mapping mapping_of_record(const struct intake *intake, const struct record *record)
{
    return (struct mapping){
        .address = record->address,
        .extent = record->extent,
        .handle = record->handle,
        .bound_at = intake_wall_time(intake, record->since),
        .device = record->device->serial,
        .name = (char *)record_name(record),
        .type = record->type,
        .gpu = record->device->stake->gpu->id,
        .internal = record->flags & OBJECT_INTERNAL,
        .internal_object = record->flags & OBJECT_BOUND_INTERNALLY,
    };
}

bool program_has_addresses(const struct program *program)
{
    list_for_each (struct device, device, &program->process.devices, link)
        if (device->traits.addresses)
            return true;
    return false;
}

static void range_ring_free(struct range_ring *ring)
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

static void past_ranges_on_record(struct observer *observer, const struct record *record,
                                  enum record_event event, uint64_t time)
{
    struct past_ranges *past = container_of(observer, struct past_ranges, observer);
    const struct program *program = program_of(record->device->process);
    if (event != RECORD_REMOVED || !(record->flags & OBJECT_MAPPED) || program->disconnecting)
        return;

    struct unbinds *unbinds = annex_obtain(&past->unbinds, program, sizeof(*unbinds));
    struct range_ring *ring =
        unbinds ? (unbinds->ring = range_ring_make_room(unbinds->ring)) : NULL;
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
    *slot = mapping_of_record(past->intake, record);
    slot->name = slot->name ? strdup(slot->name) : NULL;
    slot->unbound_at = intake_wall_time(past->intake, time);
}

/* Takes a program's unbinds from it. */
static struct range_ring *past_ranges_take_unbinds(struct past_ranges *past,
                                                   const struct program *program)
{
    struct unbinds *unbinds = annex_find(&past->unbinds, program);
    struct range_ring *ring = unbinds ? unbinds->ring : NULL;
    annex_free(&past->unbinds, unbinds);
    return ring;
}

static void wreck_free(struct wreck *wreck)
{
    list_remove(&wreck->link);
    arena_clear(&wreck->names);
    range_ring_free(wreck->unbinds);
    free(wreck);
}

/* The names lie together. One by one, they would fill the ledger's gaps and pin its pages. */
static void wreck_add(struct wreck *wreck, struct mapping mapping)
{
    if (mapping.name)
        mapping.name = arena_string(&wreck->names, mapping.name);
    wreck->mappings[wreck->count++] = mapping;
}

static void past_ranges_expire(uv_timer_t *timer)
{
    const struct past_ranges *past = container_of(timer, struct past_ranges, expiry);
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);

    list_for_each (struct wreck, wreck, &past->wrecks, link) {
        if (wreck->expires > now) {
            uv_timer_start(timer, past_ranges_expire, (wreck->expires - now) / NS_PER_MS + 1, 0);
            return;
        }
        wreck_free(wreck);
    }
}

/* Drops a user's oldest wrecks, until the rest are within the limits. */
static void past_ranges_limit(struct past_ranges *past, uint32_t uid)
{
    size_t wrecks = 0, ranges = 0;

    for (struct list *node = past->wrecks.prev; node != &past->wrecks;) {
        struct wreck *wreck = container_of(node, struct wreck, link);
        node = node->prev;
        if (wreck->uid == uid &&
            (++wrecks > USER_WRECKS_MAX || (ranges += wreck->count) > USER_WRECK_RANGES_MAX))
            wreck_free(wreck);
    }
}

/* Makes a wreck of a program that is about to lose its records, if it has an address map. */
static void past_ranges_keep_map(struct past_ranges *past, const struct program *program,
                                 int64_t time)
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
        .token = program->token,
        .ended = time,
        .expires = clock_ns(CLOCK_MONOTONIC) + WRECK_SECONDS * NS_PER_S,
        .unbinds = past_ranges_take_unbinds(past, program),
    };
    memcpy(wreck->name, program->name, sizeof(wreck->name));
    process_for_each_record (record, process) {
        if ((record->flags & OBJECT_MAPPED) && wreck->count < room)
            wreck_add(wreck, mapping_of_record(past->intake, record));
        else if (record->flags & OBJECT_MAPPED)
            wreck->omitted++;
    }

    list_for_each (struct wreck, older, &past->wrecks, link)
        if (older->pid == wreck->pid && older->token == wreck->token && older->uid == wreck->uid)
            wreck_free(older);
    list_append(&past->wrecks, &wreck->link);
    past_ranges_limit(past, process->uid);
    past_ranges_expire(&past->expiry);
}

const struct range_ring *past_ranges_find_unbinds(const struct past_ranges *past,
                                                  const struct program *program)
{
    const struct unbinds *unbinds = annex_find(&past->unbinds, program);
    return unbinds ? unbinds->ring : NULL;
}

const struct wreck *past_ranges_find_wreck(const struct past_ranges *past, uint32_t pid,
                                           const uint64_t *token)
{
    const struct wreck *latest = NULL;
    list_for_each (struct wreck, wreck, &past->wrecks, link)
        if (wreck->pid == pid && (!token || wreck->token == *token))
            latest = wreck;
    return latest;
}

static void past_ranges_before_change(struct observer *observer, struct program *program,
                                      const struct change *change)
{
    struct past_ranges *past = container_of(observer, struct past_ranges, observer);

    if (change->kind == CHANGE_DISCONNECT)
        past_ranges_keep_map(past, program, intake_wall_time(past->intake, change->time));
    else if (change->kind == CHANGE_EXIT)
        range_ring_free(past_ranges_take_unbinds(past, program));
}

void past_ranges_open(struct past_ranges *past, uv_loop_t *loop, struct intake *intake)
{
    *past = (struct past_ranges){
        .observer = {.before_change = past_ranges_before_change,
                     .on_record = past_ranges_on_record},
        .intake = intake,
    };
    annexes_init(&past->unbinds);
    list_init(&past->wrecks);
    uv_timer_init(loop, &past->expiry);
    intake_observe(intake, &past->observer);
}

void past_ranges_close(struct past_ranges *past)
{
    annex_for_each (struct unbinds, unbinds, &past->unbinds)
        range_ring_free(unbinds->ring);
    annexes_clear(&past->unbinds);
    list_for_each (struct wreck, wreck, &past->wrecks, link)
        wreck_free(wreck);
    uv_close((uv_handle_t *)&past->expiry, NULL);
}
