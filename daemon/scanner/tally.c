/*
 * A client's bytes are known twice: from its handle table, if BPF reads that, and from its fdinfo,
 * if its driver has one. The table is believed first. What fdinfo counts beyond it, which without
 * BPF is everything, is private, unless fdinfo calls it shared. Such shared bytes are matched with
 * the process's dma-buf descriptors, and those that remain are unidentified.
 */
#include "daemon/scanner/tally.h"

#include <string.h>

uint64_t sum_places(const uint64_t bytes[PLACES])
{
    uint64_t sum = 0;
    for (size_t place = 0; place < PLACES; place++)
        sum += bytes[place];
    return sum;
}

/* Where a shared buffer lies, if only one place has enough shared bytes for it. */
static Wire__Place place_of_shared(const struct drm_fdinfo *info, uint64_t size)
{
    const uint64_t *room =
        info->tells_shared && sum_places(info->shared) ? info->shared : info->total;
    Wire__Place found = WIRE__PLACE__PLACE_UNKNOWN;
    size_t count = 0;

    for (size_t place = 0; place < PLACES; place++) {
        if (room[place] >= size) {
            found = (Wire__Place)place;
            count++;
        }
    }
    return count == 1 ? found : WIRE__PLACE__PLACE_UNKNOWN;
}

/* Adds private bytes to `out`, in the places where fdinfo has them. */
static void spread(uint64_t out[PLACES], uint64_t bytes, const struct drm_fdinfo *info)
{
    /* If fdinfo calls too much private, the shared buffers among it are likely on the device. */
    static const Wire__Place order[] = {WIRE__PLACE__PLACE_HOST, WIRE__PLACE__PLACE_UNKNOWN,
                                        WIRE__PLACE__PLACE_DEVICE};

    for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
        const uint64_t part = min_u64(bytes, info->total[order[i]] - info->shared[order[i]]);
        out[order[i]] += part;
        bytes -= part;
    }
    /* It may call too little private, too: a framebuffer passes for shared. */
    out[place_of_shared(info, bytes)] += bytes;
}

/* Takes the buffers known by descriptor alone for the client's, as far as `bytes` cover them. */
static uint64_t match_descriptors(struct tally *tally, const struct client *client, uint64_t bytes)
{
    uint64_t matched = 0;

    for (size_t i = 0; i < tally->buffers.count && matched < bytes; i++) {
        struct buffer *buffer = &tally->buffers.items[i];
        if (buffer->has_handle || buffer->size > bytes - matched)
            continue;
        matched += buffer->size;
        if (!buffer->gpu) {
            buffer->gpu = client->gpu->number;
            buffer->place = (uint8_t)place_of_shared(&client->info, buffer->size);
        }
    }
    return matched;
}

static void tally_add_handles(struct tally *tally, const struct client *client)
{
    for (size_t i = 0; i < client->handles.count; i++) {
        struct buffer buffer = client->handles.items[i];
        buffer.gpu = client->gpu->number;
        buffer.place = (uint8_t)place_of_shared(&client->info, buffer.size);
        buffers_add(&tally->buffers, &buffer);
    }
    tally->incomplete |= client->handles.overflowed;
}

static void tally_add_client(struct tally *tally, const struct client *client)
{
    const struct handle_table *table = &client->table;
    const struct drm_fdinfo *info = &client->info;
    struct usage *usage = &tally->usages[client->gpu->number];

    const uint64_t table_shared = table->dmabuf_bytes + table->nameless_bytes;
    const uint64_t beyond =
        excess_u64(sum_places(info->total), table->private_bytes + table_shared);
    uint64_t shared = min_u64(beyond, excess_u64(sum_places(info->shared), table_shared));
    uint64_t matched = 0;
    if (info->tells_shared)
        matched = match_descriptors(tally, client, shared);
    else if (!client->has_table)
        shared = matched = match_descriptors(tally, client, beyond);

    spread(usage->private_bytes, table->private_bytes + beyond - shared, info);
    const uint64_t unidentified = table->nameless_bytes + shared - matched;
    usage->unidentified[place_of_shared(info, unidentified)] += unidentified;

    tally->incomplete |= (client->has_table && !table->is_whole) || info->incomplete;
    if (client->read_at && !client->gpu->facts.asleep)
        tally->began = min_u64(tally->began, client->read_at);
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

void tally_add_nvml(struct tally *tally, const struct gpu *gpu, uint64_t bytes, uint64_t read_at)
{
    struct usage *usage = &tally->usages[gpu->number];

    bytes = excess_u64(bytes, sum_places(usage->unidentified));
    for (size_t i = 0; i < tally->buffers.count; i++) {
        const struct buffer *buffer = &tally->buffers.items[i];
        if (buffer->gpu == gpu->number && !buffer->imported)
            bytes = excess_u64(bytes, buffer->size);
    }
    uint64_t *unplaced = &usage->private_bytes[WIRE__PLACE__PLACE_UNKNOWN];
    uint64_t *device = &usage->private_bytes[WIRE__PLACE__PLACE_DEVICE];
    *unplaced = excess_u64(*unplaced, excess_u64(bytes, *device));
    *device = max_u64(*device, bytes);
    if (!gpu->facts.asleep)
        tally->began = min_u64(tally->began, read_at);
}

bool tally_is_empty(const struct tally *tally)
{
    for (size_t gpu = 1; gpu <= tally->gpu_count; gpu++)
        if (sum_places(tally->usages[gpu].private_bytes) ||
            sum_places(tally->usages[gpu].unidentified))
            return false;
    return !tally->buffers.count;
}
