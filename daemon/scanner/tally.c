/*
 * A client's bytes are known twice: from its handle table, if BPF reads that, and from its fdinfo,
 * if its driver has one. The table tells which buffers are shared, and fdinfo how much is resident
 * and where. What fdinfo counts beyond the table, which without BPF is everything, is private,
 * unless fdinfo calls it shared. Such shared bytes are matched with the process's dma-buf
 * descriptors, and those that remain are unidentified.
 */
#include "daemon/scanner/tally.h"

#include "common/text.h"

#include <string.h>

/* A dma-buf that NVML's figure for some process is taken to include. */
struct allocated_buffer {
    struct map_entry entry;
    const struct gpu *gpu;
};

/*
 * Chooses where shared bytes lie, and takes them out of `room`, which is what the client's fdinfo
 * has left. The kernel tells only sums, so this may swap two buffers' places but keeps the sums.
 */
static Wire__Place room_take_shared(struct drm_fdinfo *room, uint64_t size, bool is_imported)
{
    static const Wire__Place order[] = {PLACE(DEVICE), PLACE(SPILLED), PLACE(HOST), PLACE(UNKNOWN)};
    /* Before Linux 6.8, an exported buffer with one handle passes for private. */
    const uint64_t *const choices[] = {room->shared, room->total};

    for (size_t i = 0; i < ARRAY_SIZE(choices); i++) {
        /* Another GPU's buffer is never in this one's memory. */
        for (size_t j = is_imported ? 2 : 0; j < ARRAY_SIZE(order); j++) {
            if (choices[i][order[j]] < size)
                continue;
            room->total[order[j]] -= size;
            room->shared[order[j]] =
                min_u64(excess_u64(room->shared[order[j]], size), room->total[order[j]]);
            return order[j];
        }
    }
    return PLACE(UNKNOWN);
}

/* Adds private bytes to `out`, in the places where fdinfo has them. */
static void room_spread(struct drm_fdinfo *room, uint64_t bytes, uint64_t out[PLACES])
{
    static const Wire__Place order[] = {PLACE(HOST), PLACE(UNKNOWN), PLACE(SPILLED), PLACE(DEVICE)};

    /* It may call too little private, since a framebuffer passes for shared. */
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
            const Wire__Place place = order[i];
            const uint64_t part =
                min_u64(bytes, room->total[place] - (round ? 0 : room->shared[place]));
            out[place] += part;
            room->total[place] -= part;
            bytes -= part;
        }
    }
    out[PLACE(UNKNOWN)] += bytes;
}

/* Takes the buffers known by descriptor alone for the client's, as far as `bytes` cover them. */
static uint64_t match_descriptors(struct tally *tally, const struct client *client,
                                  struct drm_fdinfo *room, uint64_t bytes)
{
    uint64_t matched = 0;

    for (size_t i = 0; i < tally->buffers.count && matched < bytes; i++) {
        struct buffer *buffer = &tally->buffers.items[i];
        if (buffer->has_handle || buffer->size > bytes - matched)
            continue;
        matched += buffer->size;

        const Wire__Place place = room_take_shared(room, buffer->size, false);
        if (!buffer->gpu || (buffer->gpu == client->gpu->number && !buffer->place)) {
            buffer->gpu = client->gpu->number;
            buffer->place = (uint8_t)place;
        }
    }
    return matched;
}

/* Gives the client's handles their places, the largest first, and returns the room that is left. */
static struct drm_fdinfo client_place_handles(const struct client *client)
{
    struct drm_fdinfo room = client->info;

    for (size_t i = 0; i < client->handles.count; i++) {
        struct buffer *buffer = &client->handles.items[i];
        buffer->gpu = client->gpu->number;
        buffer->place = (uint8_t)room_take_shared(&room, buffer->size, buffer->imported);
    }
    return room;
}

static void tally_add_handles(struct tally *tally, const struct client *client)
{
    client_place_handles(client);
    for (size_t i = 0; i < client->handles.count; i++)
        buffers_add(&tally->buffers, &client->handles.items[i]);
    tally->incomplete |= client->handles.overflowed;
}

static void tally_note_age(const struct tally *tally, struct usage *usage, uint64_t read_at)
{
    if (read_at && read_at < tally->began)
        usage->read_at = usage->read_at ? min_u64(usage->read_at, read_at) : read_at;
}

static void tally_add_client(struct tally *tally, const struct client *client)
{
    const struct handle_table *table = &client->table;
    const struct drm_fdinfo *info = &client->info;
    struct usage *usage = &tally->usages[client->gpu->number];
    struct drm_fdinfo room = client_place_handles(client);

    const uint64_t table_shared = table->dmabuf_bytes + table->nameless_bytes;
    const uint64_t in_table = table->private_bytes + table_shared;
    const uint64_t beyond = excess_u64(sum_places(info->total), in_table);
    /* The table has each buffer at its full size, whether or not it has pages. */
    const uint64_t total = info->tells_resident ? sum_places(info->total) : in_table + beyond;

    uint64_t shared = min_u64(beyond, excess_u64(sum_places(info->shared), table_shared));
    uint64_t matched = 0;
    if (info->tells_shared)
        matched = match_descriptors(tally, client, &room, shared);
    else if (!client->has_table)
        shared = matched = match_descriptors(tally, client, &room, beyond);

    const uint64_t unidentified = table->nameless_bytes + shared - matched;
    usage->unidentified[room_take_shared(&room, unidentified, false)] += unidentified;
    room_spread(&room, excess_u64(total, table_shared + shared), usage->private_bytes);

    const bool is_unread = !client->read_at && !client->has_table;
    usage->is_told |= total > 0 || is_unread;
    usage->tells_spilled |= info->tells_spilled;
    tally_note_age(tally, usage, client->read_at);
    tally->incomplete |= (client->has_table && !table->is_whole) || info->incomplete || is_unread;
}

void tally_count(struct tally *tally, struct holder *holder, const struct census *census)
{
    tally->gpu_count = census->gpus.count;
    memset(tally->usages, 0, (tally->gpu_count + 1) * sizeof(tally->usages[0]));
    tally->buffers = holder->buffers;
    holder->buffers = (struct buffers){0};
    tally->began = census->began;
    tally->incomplete = holder->incomplete;

    list_for_each (struct claim, claim, &holder->claims, holder_link)
        if (claim->client->owner == holder)
            tally_add_handles(tally, claim->client);
    buffers_settle(&tally->buffers);
    list_for_each (struct claim, claim, &holder->claims, holder_link)
        if (claim->client->owner == holder)
            tally_add_client(tally, claim->client);
    tally->incomplete |= tally->buffers.overflowed;
}

static Wire__Place gpu_own_place(const struct gpu *gpu)
{
    return gpu_is_unified(gpu) ? PLACE(HOST) : PLACE(DEVICE);
}

void tally_add_kfd(struct tally *tally, const struct gpu *gpu, uint64_t bytes)
{
    struct usage *usage = &tally->usages[gpu->number];
    uint64_t counted = sum_places(usage->private_bytes) + sum_places(usage->unidentified);

    for (size_t i = 0; bytes && i < tally->buffers.count; i++)
        counted += tally->buffers.items[i].gpu == gpu->number ? tally->buffers.items[i].size : 0;
    usage->private_bytes[gpu_own_place(gpu)] += excess_u64(bytes, counted);
    usage->is_told |= bytes > 0;
}

/* With no GPU found for it, a buffer is NVIDIA's if its exporter could be. */
static bool buffer_may_be_on(const struct buffer *buffer, const struct gpu *gpu)
{
    const char *exporter = buffer->exporter;

    if (buffer->gpu)
        return buffer->gpu == gpu->number && !buffer->imported;
    return strcmp(exporter, "drm") == 0 || text_take(&exporter, "nv");
}

/* Returns what is left of NVML's figure, which has a buffer only for the process that made it. */
static uint64_t tally_take_allocated(struct tally *tally, const struct gpu *gpu, uint64_t bytes,
                                     struct map *allocated)
{
    for (size_t i = 0; i < tally->buffers.count; i++) {
        struct buffer *buffer = &tally->buffers.items[i];
        if (!buffer_may_be_on(buffer, gpu))
            continue;
        struct allocated_buffer *known = map_find(allocated, buffer->inode);
        if (!known && buffer->size <= bytes &&
            (known = map_obtain(allocated, buffer->inode, sizeof(*known)))) {
            known->gpu = gpu;
            bytes -= buffer->size;
        }
        if (known && known->gpu == gpu) {
            buffer->gpu = gpu->number;
            buffer->place = (uint8_t)gpu_own_place(gpu);
        }
    }
    return bytes;
}

void tally_add_nvml(struct tally *tally, const struct gpu *gpu, const struct nvml_use *use,
                    struct map *allocated)
{
    struct usage *usage = &tally->usages[gpu->number];
    uint64_t *placed = &usage->private_bytes[gpu_own_place(gpu)];

    usage->is_told = true;
    usage->device_only = !gpu_is_unified(gpu);
    if (use->bytes == NVML_BYTES_UNKNOWN) {
        tally->incomplete = true;
        return;
    }
    /* The handle table has the same memory, but does not say where it lies. */
    usage->private_bytes[PLACE(UNKNOWN)] = 0;
    *placed = tally_take_allocated(
        tally, gpu, excess_u64(use->bytes, sum_places(usage->unidentified)), allocated);
    tally_note_age(tally, usage, use->asked_at);
}

bool tally_is_empty(const struct tally *tally)
{
    for (size_t gpu = 1; gpu <= tally->gpu_count; gpu++)
        if (tally->usages[gpu].is_told)
            return false;
    return !tally->buffers.count;
}
