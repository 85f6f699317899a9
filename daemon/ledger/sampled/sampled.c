#include "daemon/ledger/sampled/sampled.h"

#include "daemon/ledger/core/state.h"
#include "daemon/ledger/sampled/remainder.h"
#include "daemon/ledger/sharing/share_group.h"

#include <stdlib.h>
#include <string.h>

enum {
    TYPE_SWAPCHAIN = 1000001000, /* VK_OBJECT_TYPE_SWAPCHAIN_KHR */
    /* Drivers pad an image's rows and planes, and add data for compression. */
    IMAGE_PADDING_MAX = 256 * 1024,
};

static struct sampled *sampled_obtain(struct process *process)
{
    if (!process->sampled && (process->sampled = calloc(1, sizeof(*process->sampled))))
        process->sampled->device = (struct device){.process = process, .number = UINT32_MAX};
    return process->sampled;
}

static struct buffer *buffer_of(const struct record *record)
{
    return container_of(record, struct buffer, dmabuf.record);
}

static struct cost buffer_cost(uint64_t size)
{
    return (struct cost){.kind = QUOTA_OBJECTS, .amount = 1, .identities = 1, .bytes = size};
}

/* Has a swapchain image count in the layer's figure again. */
static void buffer_release_image(struct ledger *ledger, struct buffer *buffer)
{
    if (!buffer->dmabuf.image)
        return;
    charge_add(ledger, buffer->yielded.process_gpu->process, &buffer->yielded);
    buffer->dmabuf.image->flags &= RECORD_FLAGS_MAX & ~(uint32_t)OBJECT_YIELDED;
    buffer->dmabuf.image = NULL;
}

static void buffer_end(struct ledger *ledger, struct buffer **entry, uint64_t time)
{
    struct buffer *buffer = *entry;
    struct process *process = buffer->dmabuf.record.device->process;
    const struct cost cost = buffer_cost(buffer->dmabuf.record.size);

    ledger_notify(ledger, &buffer->dmabuf.record, RECORD_ENDING, time);
    *entry = NULL;
    quota_refund(process->quota, &ledger->quota, &cost);
    if (buffer->dmabuf.record.member->charge.process_gpu)
        buffer->dmabuf.record.device->process_gpu =
            buffer->dmabuf.record.member->charge.process_gpu;
    share_group_leave(ledger, &buffer->dmabuf.record, time);
    buffer_release_image(ledger, buffer);
    remainders_rebalance(ledger);
    ledger_notify(ledger, &buffer->dmabuf.record, RECORD_REMOVED, time);
    free(buffer);
}

/* NULL past a limit, or without memory. */
static struct buffer *buffer_new(struct ledger *ledger, struct sampled *sampled,
                                 const struct sample_buffer *reported, uint64_t dmabuf_device,
                                 uint64_t time)
{
    struct process *process = sampled->device.process;
    struct gpu *gpu = reported->gpu ? reported->gpu : gpus_obtain_unplaced(ledger);
    struct process_gpu *process_gpu = gpu ? process_gpu_obtain(process, gpu) : NULL;
    const size_t exporter_size = strlen(reported->exporter) + 1;
    const size_t name_size = strlen(reported->name) + 1;
    struct buffer *buffer =
        process_gpu ? calloc(1, sizeof(*buffer) + exporter_size + name_size) : NULL;
    const struct cost cost = buffer_cost(reported->size);

    if (!buffer || quota_charge(process->quota, &ledger->quota, &cost)) {
        free(buffer);
        return NULL;
    }
    buffer->dmabuf.exporter = memcpy(buffer->text, reported->exporter, exporter_size);
    buffer->dmabuf.name = memcpy(buffer->text + exporter_size, reported->name, name_size);
    buffer->dmabuf.imported = reported->imported;

    struct record *record = &buffer->dmabuf.record;
    record->id = reported->inode;
    record->device = &sampled->device;
    record->size = reported->size;
    record->since = time;
    record->flags = OBJECT_COUNTED | OBJECT_IMPORTED | OBJECT_SAMPLED;
    record->heap = HEAP_UNKNOWN;
    record->kind = RECORD_OBJECT;
    record->identities = 1;
    sampled->device.process_gpu = process_gpu;
    if (share_group_join_sampled(ledger, record, dmabuf_device, gpu, reported->place,
                                 reported->imported) < 0) {
        if (record->member)
            share_group_leave(ledger, record, time);
        quota_refund(process->quota, &ledger->quota, &cost);
        free(buffer);
        return NULL;
    }
    if (record->member->charge.process_gpu)
        sampled->device.process_gpu = record->member->charge.process_gpu;
    ledger_notify(ledger, record, RECORD_ADDED, time);
    return buffer;
}

static bool buffer_is_same(const struct buffer *buffer, const struct sample_buffer *reported)
{
    const struct member *member = buffer->dmabuf.record.member;
    return buffer->dmabuf.record.size == reported->size &&
           buffer->dmabuf.imported == reported->imported && member->place == reported->place &&
           (reported->gpu ? member->gpu == reported->gpu : member->gpu->info.unplaced) &&
           strcmp(buffer->dmabuf.name, reported->name) == 0;
}

/* Both lists are by inode, so one pass merges them. */
static void sampled_replace_buffers(struct ledger *ledger, struct sampled *sampled,
                                    const struct sample *sample, uint64_t time)
{
    struct buffer **buffers =
        sample->buffer_count ? calloc(sample->buffer_count, sizeof(*buffers)) : NULL;
    const uint32_t count = buffers ? sample->buffer_count : 0;
    uint32_t place = 0;

    for (struct buffer **old = sampled->buffers; old && old < sampled->buffers + sampled->count;
         old++) {
        if (!*old)
            continue;
        while (place < count && sample->buffers[place].inode < (*old)->dmabuf.record.id)
            place++;
        if (place < count && sample->buffers[place].inode == (*old)->dmabuf.record.id &&
            buffer_is_same(*old, &sample->buffers[place]))
            buffers[place] = *old;
        else
            buffer_end(ledger, old, time);
    }
    free(sampled->buffers);
    sampled->buffers = buffers;
    sampled->count = count;
    sampled->device.process->sample_incomplete = sample->incomplete || count < sample->buffer_count;

    for (uint32_t i = 0; i < count; i++) {
        const struct sample_buffer *reported = &sample->buffers[i];
        /* What the layer freed while the sample was being taken may be gone: the next one tells. */
        if (buffers[i] || share_groups_saw_release(ledger, sample->dmabuf_device, reported->inode,
                                                   sampled->device.process->pid, sample->began))
            continue;
        buffers[i] = buffer_new(ledger, sampled, reported, sample->dmabuf_device, time);
        sampled->device.process->sample_incomplete |= !buffers[i];
    }
}

/*
 * The driver exports a swapchain's images by itself, so the layer never learns their inodes. An
 * image is paired with the smallest fitting dma-buf that the process made, and that its layer does
 * not count already. It may be on a GPU that the process has no device on, such as the display's.
 */
static void sampled_pair_image(struct ledger *ledger, const struct sampled *sampled,
                               struct record *image)
{
    struct buffer *best = NULL;

    for (uint32_t i = 0; i < sampled->count; i++) {
        struct buffer *buffer = sampled->buffers[i];
        if (!buffer || buffer->dmabuf.image || buffer->dmabuf.imported)
            continue;
        const struct charge *charge = &buffer->dmabuf.record.member->charge;
        const uint64_t size = buffer->dmabuf.record.size;
        if (charge->process_gpu && charge->rss == size && size >= image->size &&
            size <= image->size + image->size / 2 + IMAGE_PADDING_MAX &&
            (charge->process_gpu == image->device->process_gpu ||
             !process_gpu_has_device(charge->process_gpu)) &&
            (!best || size <= best->dmabuf.record.size))
            best = buffer;
    }
    if (best) {
        best->dmabuf.image = image;
        best->dmabuf.record.type = image->type;
        best->dmabuf.record.handle = image->handle;
        best->yielded = charge_of_private(image);
        best->yielded.sets = 0;
        best->yielded.yields = true;
        charge_remove(ledger, image->device->process, &best->yielded);
        image->flags |= OBJECT_YIELDED;
    }
}

/* A layer too old to say where its GPU is has it under a row that the scanner does not know. */
static const struct process_gpu *process_find_unlocated(const struct process *process)
{
    list_for_each (struct device, device, &process->devices, link) {
        const struct gpu_info *info = &device->process_gpu->gpu->info;
        if (!device->located && !info->pci[0] && !info->drm_render &&
            !strstr(info->name, "llvmpipe"))
            return device->process_gpu;
    }
    return NULL;
}

/* For such a layer, the first GPU on which the kernel counts the process is taken to be its own. */
static const struct sample_usage *sample_find_usage(const struct sample *sample,
                                                    const struct process_gpu *process_gpu)
{
    const struct process_gpu *unlocated = process_find_unlocated(process_gpu->process);

    for (uint32_t i = 0; i < sample->usage_count; i++)
        if ((i == 0 && unlocated ? unlocated->gpu : sample->usages[i].gpu) == process_gpu->gpu)
            return &sample->usages[i];
    return NULL;
}

void sampled_apply(struct ledger *ledger, struct process *process, const struct sample *sample,
                   uint64_t time)
{
    struct sampled *sampled = sampled_obtain(process);
    if (!sampled)
        return;

    ledger->sampling++;
    process->sampled_at = time;
    process->has_sample = sample->usage_count || sample->buffer_count;
    charge_mark_changed(ledger, process);
    sampled_replace_buffers(ledger, sampled, sample, time);
    share_groups_settle(ledger);
    for (uint32_t i = 0; i < sampled->image_count; i++)
        if (!(sampled->images[i]->flags & OBJECT_YIELDED) && !sampled->images[i]->member)
            sampled_pair_image(ledger, sampled, sampled->images[i]);
    for (uint32_t i = 0; i < sample->usage_count; i++)
        sampled->device.process->sample_incomplete |=
            !process_gpu_obtain(process, sample->usages[i].gpu);
    process_for_each_own_gpu (process_gpu, process)
        remainder_measure(ledger, process_gpu, sample_find_usage(sample, process_gpu),
                          sample->began);
    remainders_rebalance(ledger);
    ledger->sampling--;
}

void sampled_finish_scan(struct ledger *ledger)
{
    ledger->sampling++;
    remainders_share_out(ledger);
    ledger->sampling--;
    charge_raise_all(ledger);
}

void sampled_clear(struct ledger *ledger, struct process *process, uint64_t time)
{
    if (process->sampled_at) {
        sampled_apply(ledger, process, &(const struct sample){0}, time);
        process->sampled_at = 0;
    }
}

/* The scanner's member for the object of a layer's member, in the same process if `own`. */
static struct buffer *member_find_buffer(const struct member *member, bool own,
                                         uint32_t *references)
{
    struct member *const *siblings;
    const uint32_t count = member_siblings(member, &siblings);
    struct buffer *found = NULL;

    for (uint32_t i = 0; i < count; i++) {
        if (own && siblings[i]->record->device->process != member->record->device->process)
            continue;
        if (siblings[i]->sampled)
            found = buffer_of(siblings[i]->record);
        else
            ++*references;
    }
    return found;
}

const struct dmabuf *record_dmabuf(const struct record *record)
{
    uint32_t references = 0;
    const struct buffer *buffer = record->flags & OBJECT_SAMPLED
                                      ? buffer_of(record)
                                      : member_find_buffer(record->member, false, &references);
    return buffer ? &buffer->dmabuf : NULL;
}

uint32_t process_dmabuf_count(const struct process *process)
{
    return process->sampled ? process->sampled->count : 0;
}

const struct record *process_dmabuf_at(const struct process *process, uint64_t index)
{
    const struct buffer *buffer =
        index < process_dmabuf_count(process) ? process->sampled->buffers[index] : NULL;
    return buffer ? &buffer->dmabuf.record : NULL;
}

/* Memory that the program frees is gone at once. If a descriptor keeps it, a sample will say so. */
static void sampled_follow_release(struct ledger *ledger, struct sampled *sampled,
                                   const struct record *record, uint64_t time)
{
    uint32_t references = 0;
    const struct buffer *same_memory =
        record->member ? member_find_buffer(record->member, true, &references) : NULL;

    if (!(record->flags & OBJECT_YIELDED) && !(same_memory && references == 1))
        return;
    for (uint32_t i = 0; i < sampled->count; i++)
        if (sampled->buffers[i] &&
            (sampled->buffers[i] == same_memory || sampled->buffers[i]->dmabuf.image == record))
            buffer_end(ledger, &sampled->buffers[i], time);
}

void sampled_on_record(struct ledger *ledger, struct record *record, enum record_event event,
                       uint64_t time)
{
    struct process *process = record->device->process;
    const bool is_image = record->type == TYPE_SWAPCHAIN && !record->member;
    struct sampled *sampled = is_image ? sampled_obtain(process) : process->sampled;

    if (sampled && event == RECORD_ADDED && is_image && sampled->image_count < SWAPCHAIN_IMAGES_MAX)
        sampled->images[sampled->image_count++] = record;
    if (!sampled || event != RECORD_ENDING)
        return;

    /* For a moment the image counts again, which must not show as a peak. */
    ledger->sampling++;
    sampled_follow_release(ledger, sampled, record, time);
    ledger->sampling--;
    for (uint32_t i = 0; i < sampled->image_count; i++)
        if (sampled->images[i] == record)
            sampled->images[i] = sampled->images[--sampled->image_count];
}
