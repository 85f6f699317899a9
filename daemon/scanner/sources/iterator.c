#include "daemon/scanner/sources/iterator.h"

#include "daemon/scanner/sources/descriptor.h"
#include "daemon/scanner/sources/loader.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* A little less than the time between two samples while nobody watches. */
#define FULL_PASS_PERIOD (9500 * NS_PER_MS)

struct iterator {
    int files, dmabufs; /* as in struct loaded */
    struct batch *batch;
    uint64_t full_pass_at;
};

static void close_links(int files, int dmabufs)
{
    close(files);
    if (dmabufs >= 0)
        close(dmabufs);
}

struct iterator *iterator_load(char fault[ITERATOR_FAULT_SIZE])
{
    struct loaded loaded;

    if (!loader_run(&loaded, fault, ITERATOR_FAULT_SIZE))
        return NULL;
    struct iterator *iterator = malloc(sizeof(*iterator));
    struct batch *batch =
        iterator ? mmap(NULL, sizeof(*batch), PROT_READ | PROT_WRITE, MAP_SHARED, loaded.batch, 0)
                 : MAP_FAILED;
    if (batch == MAP_FAILED) {
        snprintf(fault, ITERATOR_FAULT_SIZE, "cannot map the BPF program's output: %m");
        close_links(loaded.files, loaded.dmabufs);
        free(iterator);
        iterator = NULL;
    } else {
        *iterator =
            (struct iterator){.files = loaded.files, .dmabufs = loaded.dmabufs, .batch = batch};
    }
    close(loaded.batch);
    return iterator;
}

void iterator_free(struct iterator *iterator)
{
    if (!iterator)
        return;
    munmap(iterator->batch, sizeof(*iterator->batch));
    close_links(iterator->files, iterator->dmabufs);
    free(iterator);
}

/* Inside the kernel, a device number has 20 bits of minor. */
static dev_t device_from_kernel(uint32_t device)
{
    return makedev(device >> 20, device & 0xfffff);
}

static void take_buffer(struct census *census, struct buffers *list, const struct record *record)
{
    const struct record_buffer *found = &record->buffer;
    struct buffer buffer = {
        .inode = found->inode,
        .size = found->size,
        .node = device_from_kernel(found->node),
        .has_handle = record->kind == RECORD_HANDLE,
        .imported = found->imported,
        .references = found->references,
    };
    memcpy(buffer.exporter, found->exporter, strnlen(found->exporter, BUFFER_TEXT_SIZE - 1));
    memcpy(buffer.name, found->name, strnlen(found->name, BUFFER_TEXT_SIZE - 1));
    buffers_add(list, &buffer);
    census->dmabuf_device = device_from_kernel(found->device);
}

static void take_table(struct client *client, const struct handle_table *table)
{
    client->has_table = true;
    client->table = *table;
    client->table.private_bytes = min_u64(table->private_bytes, BYTES_MAX);
    client->table.dmabuf_bytes = min_u64(table->dmabuf_bytes, BYTES_MAX);
    client->table.nameless_bytes = min_u64(table->nameless_bytes, BYTES_MAX);
}

static void take_descriptor(struct census *census, struct holder *holder,
                            const struct record *record)
{
    const dev_t node = device_from_kernel(record->node);
    struct client *client = map_find(&census->clients, record->client);
    struct gpu *gpu = gpus_find_node(&census->gpus, node);

    if (client && gpu) {
        client->gpu = gpu;
        holder_claim(holder, client, record->descriptor.tid, record->descriptor.fd, node);
    } else {
        holder->incomplete = true;
    }
}

static void take_record(struct census *census, const struct record *record)
{
    if (record->kind == RECORD_HANDLE || record->kind == RECORD_TABLE) {
        struct client *client = census_client(census, record->client);
        if (client && record->kind == RECORD_HANDLE)
            take_buffer(census, &client->handles, record);
        else if (client)
            take_table(client, &record->table);
        return;
    }
    struct holder *holder = census_holder(census, record->pid);
    if (holder && record->kind == RECORD_BUFFER)
        take_buffer(census, &holder->buffers, record);
    else if (holder)
        take_descriptor(census, holder, record);
}

/* Returns 0, -ENOPKG if the program knows nothing of DRM, or another negative errno value. */
static int iterator_pass(struct iterator *iterator, struct census *census)
{
    struct batch *batch = iterator->batch;
    int error = -EAGAIN;
    char none;

    const int fd = bpf_iter_create(iterator->files);
    if (fd < 0)
        return -errno;
    batch->pass++;
    batch->thread = 0;
    batch->client = 0;
    while (error == -EAGAIN) {
        batch->count = 0;
        error = read(fd, &none, 1) < 0 ? -errno : 0;
        for (size_t i = 0; i < min_u64(batch->count, BATCH_RECORDS); i++) {
            if (batch->records[i].kind == RECORD_NO_TYPES)
                error = -ENOPKG;
            else
                take_record(census, &batch->records[i]);
        }
    }
    close(fd);
    return error;
}

/* Returns false if that descriptor no longer leads to the client. */
static bool claim_read_fdinfo(const struct claim *claim, struct census *census)
{
    const struct drm_descriptor descriptor = {claim->holder->pid, claim->tid, claim->fd,
                                              claim->node};
    struct client *client = claim->client;
    struct client_reading reading;

    const int error = descriptor_read_drm(census, descriptor, client->gpu, &reading);
    if (error == -EAGAIN)
        return true;
    if (error == -ENODATA)
        reading.info = (struct drm_fdinfo){0};
    else if (error || (client->table.id && reading.info.id != client->table.id))
        return false;
    census_take_reading(census, client, &reading);
    return true;
}

/* fdinfo tells where the memory lies, and counts what a driver holds without a handle. */
static void client_read_fdinfo(struct client *client, struct census *census)
{
    if (list_is_empty(&client->claims) || !client_may_be_read(client))
        return;
    list_for_each (struct claim, claim, &client->claims, client_link)
        if (claim_read_fdinfo(claim, census))
            return;
    census_take_reading(census, client,
                        &(struct client_reading){.asked_at = census->began, .text = ""});
}

bool iterator_run(struct iterator *iterator, struct census *census, bool may_skip,
                  char fault[ITERATOR_FAULT_SIZE])
{
    iterator->batch->is_quick =
        may_skip && census->began < iterator->full_pass_at + FULL_PASS_PERIOD;
    if (!iterator->batch->is_quick)
        iterator->full_pass_at = census->began;
    census->searched_since = min_u64(census->searched_since, iterator->full_pass_at);

    const int error = iterator_pass(iterator, census);
    if (error == -ENOPKG)
        snprintf(fault, ITERATOR_FAULT_SIZE,
                 "the kernel's drm module has no BTF, or was loaded after vkmem-scanner started");
    else if (error)
        snprintf(fault, ITERATOR_FAULT_SIZE, "cannot run the BPF program: %s", strerror(-error));
    if (error)
        return false;

    map_for_each (struct client, client, &census->clients)
        client_read_fdinfo(client, census);
    return true;
}

bool iterator_list_dmabufs(struct iterator *iterator, struct census *census, struct buffers *list)
{
    struct batch *batch = iterator->batch;
    char none;

    batch->skipped = 0;
    do {
        const int fd = iterator->dmabufs < 0 ? -1 : bpf_iter_create(iterator->dmabufs);
        if (fd < 0)
            return false;
        batch->count = batch->met = 0;
        list->overflowed |= read(fd, &none, 1) < 0 || batch->met > BUFFERS_MAX;
        close(fd);
        for (size_t i = 0; i < min_u64(batch->count, BATCH_RECORDS); i++)
            take_buffer(census, list, &batch->records[i]);
        batch->skipped += BATCH_RECORDS;
    } while (batch->skipped < batch->met && !list->overflowed);
    return true;
}
