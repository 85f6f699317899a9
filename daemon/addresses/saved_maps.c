#include "daemon/addresses/saved_maps.h"

#include "common/array.h"
#include "daemon/base/side_table.h"

#include <stdlib.h>
#include <string.h>

enum {
    UNBINDS_MAX = 1024,
    SAVED_MAP_SECONDS = 15 * 60,
    SAVED_MAP_RANGES_MAX = 200000,
    USER_SAVED_MAPS_MAX = 64,
    USER_SAVED_MAP_RANGES_MAX = 400000,
};

struct program_unbinds {
    struct map_entry entry;
    struct unbinds unbinds;
};

/* The map of a program whose records are ending. */
struct map_in_making {
    struct map_entry entry;
    struct saved_map *saved_map;
    size_t room;
};

struct mapping mapping_of_record(const struct intake *intake, const struct record *record)
{
    return (struct mapping){
        .address = record->address,
        .extent = record->extent,
        .handle = record->handle,
        .bound_at = intake_wall_time(intake, record->since),
        .device = device_status(record->device).serial,
        .name = (char *)record_name(record),
        .type = record->type,
        .gpu = record_gpu_id(record),
        .internal = record->flags & OBJECT_INTERNAL,
        .internal_object = record->flags & OBJECT_BOUND_INTERNALLY,
    };
}

bool program_has_addresses(const struct program *program)
{
    process_for_each_device (device, program->process)
        if (device_status(device).traits->addresses)
            return true;
    return false;
}

static void unbinds_free(struct unbinds unbinds)
{
    for (size_t i = 0; i < unbinds.count; i++)
        free(unbinds.mappings[i].name);
    free(unbinds.mappings);
}

/* Room for one more, at the cost of the oldest once the ring is full. NULL without memory. */
static struct mapping *unbinds_add(struct unbinds *unbinds)
{
    if (unbinds->count < UNBINDS_MAX)
        return array_reserve(unbinds->mappings, unbinds->capacity, unbinds->count + 1)
                   ? &unbinds->mappings[unbinds->count++]
                   : NULL;

    struct mapping *oldest = &unbinds->mappings[unbinds->oldest++ % UNBINDS_MAX];
    free(oldest->name);
    return oldest;
}

static void saved_maps_keep_unbind(struct saved_maps *saved, const struct record *record,
                                   uint64_t time)
{
    struct program_unbinds *kept =
        side_table_obtain(&saved->unbinds, record_program(record), sizeof(*kept));
    struct mapping *slot = kept ? unbinds_add(&kept->unbinds) : NULL;
    if (!slot)
        return;
    *slot = mapping_of_record(saved->intake, record);
    slot->name = slot->name ? strdup(slot->name) : NULL;
    slot->unbound_at = intake_wall_time(saved->intake, time);
}

/* Takes a program's unbinds from it. */
static struct unbinds saved_maps_take_unbinds(struct saved_maps *saved,
                                              const struct program *program)
{
    const struct program_unbinds *kept = side_table_find(&saved->unbinds, program);
    const struct unbinds unbinds = kept ? kept->unbinds : (struct unbinds){0};

    side_table_remove(&saved->unbinds, program);
    return unbinds;
}

static void saved_map_free(struct saved_map *saved_map)
{
    list_remove(&saved_map->link);
    arena_clear(&saved_map->names);
    unbinds_free(saved_map->unbinds);
    free(saved_map);
}

static void saved_maps_expire(uv_timer_t *timer)
{
    const struct saved_maps *saved = container_of(timer, struct saved_maps, expiry);
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);

    list_for_each (struct saved_map, saved_map, &saved->maps, link) {
        if (saved_map->expires > now) {
            uv_timer_start(timer, saved_maps_expire, (saved_map->expires - now) / NS_PER_MS + 1, 0);
            return;
        }
        saved_map_free(saved_map);
    }
}

/* Drops a user's oldest saved maps, until the rest are within the limits. */
static void saved_maps_limit(struct saved_maps *saved, uint32_t uid)
{
    size_t maps = 0, ranges = 0;

    for (struct list *node = saved->maps.prev; node != &saved->maps;) {
        struct saved_map *saved_map = container_of(node, struct saved_map, link);
        node = node->prev;
        if (saved_map->uid == uid && (++maps > USER_SAVED_MAPS_MAX ||
                                      (ranges += saved_map->count) > USER_SAVED_MAP_RANGES_MAX))
            saved_map_free(saved_map);
    }
}

/* For a program that is about to lose its records. Each is added to the map as it ends. */
static void saved_maps_begin_map(struct saved_maps *saved, const struct program *program,
                                 int64_t time)
{
    if (!program_has_addresses(program))
        return;
    const size_t room =
        (size_t)min_u64(process_status(program->process).record_count, SAVED_MAP_RANGES_MAX);
    struct saved_map *saved_map =
        malloc(sizeof(*saved_map) + room * sizeof(saved_map->mappings[0]));
    struct map_in_making *making =
        saved_map ? side_table_obtain(&saved->in_making, program, sizeof(*making)) : NULL;
    if (!making) {
        free(saved_map);
        return;
    }

    *saved_map = (struct saved_map){
        .pid = program->pid,
        .uid = program->uid,
        .token = program->token,
        .ended = time,
        .unbinds = saved_maps_take_unbinds(saved, program),
    };
    memcpy(saved_map->name, program->name, sizeof(saved_map->name));
    making->saved_map = saved_map;
    making->room = room;
}

static void saved_maps_keep_range(const struct saved_maps *saved, const struct record *record)
{
    const struct map_in_making *making = side_table_find(&saved->in_making, record_program(record));
    if (!making)
        return;

    struct saved_map *saved_map = making->saved_map;
    if (saved_map->count == making->room) {
        saved_map->omitted++;
        return;
    }
    struct mapping mapping = mapping_of_record(saved->intake, record);
    /* The names lie together. One by one, they would fill the ledger's gaps and pin its pages. */
    if (mapping.name)
        mapping.name = arena_string(&saved_map->names, mapping.name);
    saved_map->mappings[saved_map->count++] = mapping;
}

static void saved_maps_on_record(struct observer *observer, const struct record *record,
                                 enum record_event event, uint64_t time)
{
    struct saved_maps *saved = container_of(observer, struct saved_maps, observer);

    if (event != RECORD_REMOVED || !(record->flags & OBJECT_MAPPED))
        return;
    if (record_program(record)->disconnecting)
        saved_maps_keep_range(saved, record);
    else
        saved_maps_keep_unbind(saved, record, time);
}

static void saved_maps_on_swept(struct observer *observer, struct program *program)
{
    struct saved_maps *saved = container_of(observer, struct saved_maps, observer);
    const struct map_in_making *making = side_table_find(&saved->in_making, program);
    if (!making)
        return;

    struct saved_map *saved_map = making->saved_map;
    side_table_remove(&saved->in_making, program);
    saved_map->expires = clock_ns(CLOCK_MONOTONIC) + SAVED_MAP_SECONDS * NS_PER_S;
    list_for_each (struct saved_map, older, &saved->maps, link)
        if (older->pid == saved_map->pid && older->token == saved_map->token &&
            older->uid == saved_map->uid)
            saved_map_free(older);
    list_append(&saved->maps, &saved_map->link);
    saved_maps_limit(saved, program->uid);
    saved_maps_expire(&saved->expiry);
}

const struct unbinds *saved_maps_find_unbinds(const struct saved_maps *saved,
                                              const struct program *program)
{
    const struct program_unbinds *kept = side_table_find(&saved->unbinds, program);
    return kept ? &kept->unbinds : NULL;
}

const struct saved_map *saved_maps_find(const struct saved_maps *saved, uint32_t pid,
                                        const uint64_t *token)
{
    const struct saved_map *latest = NULL;
    list_for_each (struct saved_map, saved_map, &saved->maps, link)
        if (saved_map->pid == pid && (!token || saved_map->token == *token))
            latest = saved_map;
    return latest;
}

static void saved_maps_before_change(struct observer *observer, struct program *program,
                                     const struct change *change)
{
    struct saved_maps *saved = container_of(observer, struct saved_maps, observer);

    if (change->kind == CHANGE_DISCONNECT)
        saved_maps_begin_map(saved, program, intake_wall_time(saved->intake, change->time));
    else if (change->kind == CHANGE_EXIT)
        unbinds_free(saved_maps_take_unbinds(saved, program));
}

void saved_maps_open(struct saved_maps *saved, uv_loop_t *loop, struct intake *intake)
{
    *saved = (struct saved_maps){
        .observer = {.before_change = saved_maps_before_change,
                     .on_record = saved_maps_on_record,
                     .on_swept = saved_maps_on_swept},
        .intake = intake,
    };
    map_init(&saved->unbinds);
    map_init(&saved->in_making);
    list_init(&saved->maps);
    uv_timer_init(loop, &saved->expiry);
    intake_observe(intake, &saved->observer);
}

void saved_maps_close(struct saved_maps *saved)
{
    map_for_each (struct program_unbinds, kept, &saved->unbinds)
        unbinds_free(kept->unbinds);
    map_clear(&saved->unbinds);
    map_clear(&saved->in_making);
    list_for_each (struct saved_map, saved_map, &saved->maps, link)
        saved_map_free(saved_map);
    uv_close((uv_handle_t *)&saved->expiry, NULL);
}
