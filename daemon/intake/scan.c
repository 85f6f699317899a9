#include "daemon/intake/scan.h"

#include "common/text.h"
#include "daemon/ledger/core/gpu.h"
#include "daemon/ledger/sampled/sample.h"
#include "proto/frame.h"

#include <stdlib.h>
#include <string.h>

enum {
    BUFFERS_MAX = 16384,
    WEIGHT_MAX = 64 * 1024 * 1024,
    BUFFER_TEXT_SIZE = 64,
};

/* Far beyond any GPU, and yet no sum of them overflows. */
#define BYTES_MAX (UINT64_C(1) << 42)

static const char no_memory[] = "the daemon is out of memory";

struct scan_part {
    struct scan_part *next;
    const Wire__ScannedProcess *told;
};

static uint8_t place_of(Wire__Place told)
{
    return told == WIRE__PLACE__PLACE_DEVICE ? PLACE_DEVICE
           : told == WIRE__PLACE__PLACE_HOST ? PLACE_HOST
                                             : PLACE_UNKNOWN;
}

static struct gpu *scan_gpu(const struct scan *scan, uint32_t number)
{
    return number < SCAN_GPUS_MAX ? scan->gpus[number] : NULL;
}

static const char *scan_add_gpu(struct scan *scan, struct ledger *ledger,
                                const Wire__ScannedGpu *told)
{
    struct gpu_info info = {.drm_primary = told->drm_primary, .drm_render = told->drm_render};

    if (told->number == 0 || told->number >= SCAN_GPUS_MAX)
        return "a GPU whose number is not from 1 to 255";
    text_clean(info.name, TEXT_SIZE, told->name);
    text_clean(info.driver, TEXT_SIZE, told->driver);
    text_clean(info.pci, PCI_SIZE, told->pci);
    if (told->uuid.len == UUID_SIZE)
        memcpy(info.uuid, told->uuid.data, UUID_SIZE);

    struct gpu *gpu = scan->gpus[told->number] = gpus_obtain(ledger, &info, NULL, NULL);
    if (!gpu)
        return no_memory;
    gpu->kernel = (struct gpu_totals){
        .known = told->has_totals,
        .asleep = told->asleep,
        .used = min_u64(told->used, BYTES_MAX),
        .size = min_u64(told->size, BYTES_MAX),
    };
    return NULL;
}

const char *scan_add(struct scan *scan, struct ledger *ledger, const Wire__Scan *frame)
{
    for (size_t i = 0; i < frame->n_gpus; i++) {
        const char *fault = scan_add_gpu(scan, ledger, frame->gpus[i]);
        if (fault)
            return fault;
    }
    if (frame->dmabuf_device)
        scan->dmabuf_device = frame->dmabuf_device;

    for (size_t i = 0; i < frame->n_processes; i++) {
        uint8_t bytes[FRAME_MESSAGE_MAX];
        if (wire__scanned_process__get_packed_size(frame->processes[i]) > sizeof(bytes))
            return "a process that does not fit in a frame";
        const size_t size = wire__scanned_process__pack(frame->processes[i], bytes);
        scan->weight += size + sizeof(Wire__ScannedProcess) +
                        frame->processes[i]->n_buffers * sizeof(Wire__ScannedBuffer) +
                        frame->processes[i]->n_usages * sizeof(Wire__ScannedUsage);
        if (scan->weight > WEIGHT_MAX)
            return "a sample larger than the limit of 64 MiB";

        struct scan_part *part = arena_array(&scan->arena, 1, sizeof(*part));
        if (!part)
            return no_memory;
        *part = (struct scan_part){
            .told = arena_unpack(&scan->arena, &wire__scanned_process__descriptor, bytes, size)};
        if (!part->told)
            return no_memory;
        *(scan->last ? &scan->last->next : &scan->first) = part;
        scan->last = part;
    }
    return NULL;
}

static int by_inode(const void *left, const void *right)
{
    return compare_u64(((const struct sample_buffer *)left)->inode,
                       ((const struct sample_buffer *)right)->inode);
}

/* Cleans `told` into the room at `*text`, and moves that on. */
static const char *text_append(char **text, const char *told)
{
    char *copy = *text;

    text_clean(copy, BUFFER_TEXT_SIZE, told);
    *text += strlen(copy) + 1;
    return copy;
}

static void sample_fill_buffers(struct sample *sample, const struct scan *scan,
                                const struct scan_part *part, size_t count)
{
    char *text = (char *)(sample->buffers + count);
    size_t filled = 0;

    for (; filled < count; part = part->next) {
        for (size_t i = 0; i < part->told->n_buffers && filled < count; i++) {
            const Wire__ScannedBuffer *told = part->told->buffers[i];
            struct sample_buffer *buffer = &sample->buffers[filled++];
            *buffer = (struct sample_buffer){
                .inode = told->inode,
                .size = min_u64(told->size, BYTES_MAX),
                .gpu = scan_gpu(scan, told->gpu),
                .place = place_of(told->place),
                .imported = told->imported,
            };
            buffer->exporter = text_append(&text, told->exporter);
            buffer->name = text_append(&text, told->name);
        }
    }
    qsort(sample->buffers, count, sizeof(*sample->buffers), by_inode);
    for (size_t i = 0; i < count; i++)
        if (i == 0 || sample->buffers[i].inode != sample->buffers[i - 1].inode)
            sample->buffers[sample->buffer_count++] = sample->buffers[i];
}

static void sample_fill_usages(struct sample *sample, const struct scan *scan,
                               const Wire__ScannedProcess *process)
{
    for (size_t i = 0; i < process->n_usages; i++) {
        const Wire__ScannedUsage *told = process->usages[i];
        struct gpu *gpu = scan_gpu(scan, told->gpu);
        struct sample_usage *usage = sample->usages;

        sample->incomplete |= !gpu;
        if (!gpu)
            continue;
        while (usage->gpu && usage->gpu != gpu)
            usage++;
        sample->usage_count += !usage->gpu;
        /* Two sources of one GPU, such as DRM and NVML, tell of the same memory. */
        usage->gpu = gpu;
        usage->private_bytes[PLACE_DEVICE] =
            max_u64(usage->private_bytes[PLACE_DEVICE], min_u64(told->device, BYTES_MAX));
        usage->private_bytes[PLACE_HOST] =
            max_u64(usage->private_bytes[PLACE_HOST], min_u64(told->host, BYTES_MAX));
        usage->private_bytes[PLACE_UNKNOWN] =
            max_u64(usage->private_bytes[PLACE_UNKNOWN], min_u64(told->elsewhere, BYTES_MAX));
        if (told->unidentified > usage->unidentified) {
            usage->unidentified = min_u64(told->unidentified, BYTES_MAX);
            usage->unidentified_place = place_of(told->unidentified_place);
        }
    }
}

/* One block for the process whose parts begin at `*part`, which it moves past them. */
static struct sample *sample_new(const struct scan *scan, const struct scan_part **part,
                                 size_t *size)
{
    const struct scan_part *first = *part;
    size_t told = 0;

    for (bool more = true; more && *part && (*part)->told->pid == first->told->pid;
         *part = (*part)->next) {
        told += (*part)->told->n_buffers;
        more = (*part)->told->more;
    }
    const size_t buffers = (size_t)min_u64(told, BUFFERS_MAX);
    *size = sizeof(struct sample) + first->told->n_usages * sizeof(struct sample_usage) +
            buffers * (sizeof(struct sample_buffer) + 2 * BUFFER_TEXT_SIZE);
    struct sample *sample = calloc(1, *size);
    if (!sample)
        return NULL;

    sample->dmabuf_device = scan->dmabuf_device;
    sample->incomplete = first->told->incomplete || buffers < told;
    sample->usages = (struct sample_usage *)(sample + 1);
    sample->buffers = (struct sample_buffer *)(sample->usages + first->told->n_usages);
    sample_fill_usages(sample, scan, first->told);
    sample_fill_buffers(sample, scan, first, buffers);
    return sample;
}

/* The program that a process's figures belong to. NULL if it has ended, or needs none. */
static struct tracked_process *scan_find_process(const struct scan *scan, struct tracker *tracker,
                                                 const Wire__ScannedProcess *told)
{
    const uint64_t ticks = peer_read_start_ticks(told->pid);
    struct tracked_process *tracked = NULL;

    if (!told->pid || (ticks && ticks != told->start_ticks))
        return NULL;
    tracker_for_pid (candidate, tracker, told->pid)
        tracked = tracked ? tracked : candidate;
    if (tracked || (!told->n_usages && !told->n_buffers))
        return tracked;

    struct user *user = users_obtain(tracker->intake->users, told->uid);
    if (user && user->descriptors >= tracker->intake->users->descriptors_max) {
        user_refuse(tracker->intake->users, user, "processes");
        return NULL;
    }
    tracked = user ? tracked_process_begin(tracker, user, told->pid, told->command, true) : NULL;
    if (tracked) {
        tracked->program->token = hash_mix(scan->boot, told->start_ticks);
        tracked->program->started = clock_ns(CLOCK_MONOTONIC);
    }
    return tracked;
}

const char *scan_submit(struct scan *scan, struct tracker *tracker, uint64_t time, uint64_t slack)
{
    for (const struct scan_part *part = scan->first; part;) {
        const Wire__ScannedProcess *told = part->told;
        size_t size;
        struct sample *sample = sample_new(scan, &part, &size);
        struct change_list *list = sample ? change_list_new(NULL, 1) : NULL;
        struct tracked_process *tracked = list ? scan_find_process(scan, tracker, told) : NULL;

        if (!tracked) {
            free(sample);
            if (!list)
                return no_memory;
            change_list_free(list);
            continue;
        }
        if (!tracked->has_layer)
            text_clean(tracked->program->name, TEXT_SIZE, told->name);
        sample->began = tracker_own_time(tracker, told->began, time);
        sample->began -= min_u64(sample->began, slack);
        list->program = tracked->program;
        list->weight += size;
        list->changes[list->count++] =
            (struct change){.time = time, .kind = CHANGE_SAMPLE, .detail = sample};
        tracked_process_submit(tracked, list);
    }
    arena_clear(&scan->arena);
    scan->first = scan->last = NULL;
    scan->weight = 0;
    return NULL;
}

void scan_clear(struct scan *scan)
{
    for (size_t i = 0; i < SCAN_GPUS_MAX; i++)
        if (scan->gpus[i])
            scan->gpus[i]->kernel = (struct gpu_totals){0};
    arena_clear(&scan->arena);
    *scan = (struct scan){0};
}
