#include "daemon/intake/scan.h"

#include "common/array.h"
#include "common/proc.h"
#include "common/text.h"
#include "daemon/ledger/api/sample.h"

#include <stdlib.h>
#include <string.h>

enum {
    BUFFERS_MAX = 16384,
    WEIGHT_MAX = 64 * 1024 * 1024,
};

/* Far beyond any GPU, and yet no sum of them overflows. */
#define BYTES_MAX (UINT64_C(1) << 42)

static const char no_memory[] = "the daemon is out of memory";

/* What the scanner has told of one process. */
struct scanned {
    uint32_t pid, uid;
    uint64_t start_ticks;
    const char *name, *command;
    bool is_empty;
    struct sample *sample; /* one block, with its usages and then its buffers */
    size_t size;
};

/* `gpu` may be NULL. Nothing spills on one that shares the computer's memory. */
static uint8_t place_of(Wire__Place reported, const struct gpu *gpu)
{
    switch (reported) {
    case WIRE__PLACE__PLACE_DEVICE:
        return PLACE_DEVICE;
    case WIRE__PLACE__PLACE_HOST:
        return PLACE_HOST;
    case WIRE__PLACE__PLACE_SPILLED:
        return gpu && gpu_status(gpu).info->unified ? PLACE_HOST : PLACE_SPILLED;
    default:
        return PLACE_UNKNOWN;
    }
}

static struct gpu *scan_gpu(const struct scan *scan, uint32_t number)
{
    return number < SCAN_GPUS_MAX ? scan->gpus[number] : NULL;
}

static const char *scan_add_gpu(struct scan *scan, const struct tracker *tracker,
                                const Wire__ScannedGpu *reported)
{
    struct ledger *ledger = tracker->intake->ledger;
    struct gpu_info info = {.drm_primary = reported->drm_primary,
                            .drm_render = reported->drm_render,
                            .model = reported->model,
                            .unified = reported->unified};

    if (reported->number == 0 || reported->number >= SCAN_GPUS_MAX)
        return "a GPU whose number is not from 1 to 255";
    text_clean(info.name, TEXT_SIZE, reported->name);
    text_clean(info.driver, TEXT_SIZE, reported->driver);
    text_clean(info.pci, PCI_SIZE, reported->pci);
    if (reported->uuid.len == UUID_SIZE)
        memcpy(info.uuid, reported->uuid.data, UUID_SIZE);

    struct gpu *gpu = scan->gpus[reported->number] = gpus_obtain(ledger, &info, NULL, NULL);
    if (!gpu)
        return no_memory;
    gpu_set_identity(ledger, gpu, &info);

    const struct gpu_totals totals = {
        .known = reported->has_totals,
        .asleep = reported->asleep,
        .used = min_u64(reported->used, BYTES_MAX),
        .size = min_u64(reported->size, BYTES_MAX),
        .reserved = min_u64(reported->reserved, BYTES_MAX),
        .host_used = min_u64(reported->host_used, BYTES_MAX),
        .host_size = min_u64(reported->host_size, BYTES_MAX),
        .machine_size = min_u64(reported->machine_size, BYTES_MAX),
        .read_at = reported->read_at
                       ? tracker_own_time(tracker, reported->read_at, clock_ns(CLOCK_MONOTONIC))
                       : 0,
    };
    gpu_set_totals(ledger, gpu, totals);
    return NULL;
}

/* Two sources of one GPU, such as DRM and NVML, tell of the same memory. */
static void usage_merge(struct sample_usage *usage, const Wire__ScannedUsage *reported)
{
    const uint64_t host = min_u64(reported->host, BYTES_MAX);
    const uint64_t spilled =
        gpu_status(usage->gpu).info->unified ? 0 : min_u64(reported->spilled, host);
    const uint64_t bytes[PLACE_COUNT] = {
        [PLACE_UNKNOWN] = min_u64(reported->elsewhere, BYTES_MAX),
        [PLACE_DEVICE] = min_u64(reported->device, BYTES_MAX),
        [PLACE_HOST] = host - spilled,
        [PLACE_SPILLED] = spilled,
    };

    for (size_t place = 0; place < PLACE_COUNT; place++)
        usage->private_bytes[place] = max_u64(usage->private_bytes[place], bytes[place]);
    if (reported->unidentified > usage->unidentified) {
        usage->unidentified = min_u64(reported->unidentified, BYTES_MAX);
        usage->unidentified_place = place_of(reported->unidentified_place, usage->gpu);
    }
    usage->began = max_u64(usage->began, reported->read_at);
    usage->tells_spilled |= reported->tells_spilled;
    usage->device_only |= reported->device_only;
}

static void sample_fill_usages(struct sample *sample, const struct scan *scan,
                               const Wire__ScannedProcess *process)
{
    for (size_t i = 0; i < process->n_usages; i++) {
        struct gpu *gpu = scan_gpu(scan, process->usages[i]->gpu);
        struct sample_usage *usage = sample->usages;

        sample->incomplete |= !gpu;
        if (!gpu)
            continue;
        while (usage->gpu && usage->gpu != gpu)
            usage++;
        sample->usage_count += !usage->gpu;
        usage->gpu = gpu;
        usage_merge(usage, process->usages[i]);
    }
}

static bool scan_begin_process(struct scan *scan, const Wire__ScannedProcess *reported)
{
    const size_t size = sizeof(struct sample) + reported->n_usages * sizeof(struct sample_usage);
    struct sample *sample =
        array_reserve(scan->processes, scan->capacity, scan->count + 1) ? calloc(1, size) : NULL;
    if (!sample)
        return false;

    sample->began = reported->began;
    sample->incomplete = reported->incomplete;
    sample->usages = (struct sample_usage *)(sample + 1);
    sample_fill_usages(sample, scan, reported);
    scan->processes[scan->count++] = (struct scanned){
        .pid = reported->pid,
        .uid = reported->uid,
        .start_ticks = reported->start_ticks,
        .name = arena_string(&scan->texts, reported->name),
        .command = arena_string(&scan->texts, reported->command),
        .is_empty = !reported->n_usages && !reported->n_buffers,
        .sample = sample,
    };
    return !scan->texts.failed;
}

static bool scanned_add_buffers(struct scanned *scanned, const struct scan *scan,
                                const Wire__ScannedProcess *process)
{
    struct sample *sample = scanned->sample;
    const size_t count = (size_t)min_u64(process->n_buffers, BUFFERS_MAX - sample->buffer_count);

    scanned->size = sizeof(*sample) + sample->usage_count * sizeof(*sample->usages) +
                    (sample->buffer_count + count) * sizeof(*sample->buffers);
    if (!(sample = realloc(sample, scanned->size)))
        return false;
    scanned->sample = sample;
    sample->usages = (struct sample_usage *)(sample + 1);
    sample->buffers = (struct sample_buffer *)(sample->usages + sample->usage_count);
    sample->incomplete |= count < process->n_buffers;
    for (size_t i = 0; i < count; i++) {
        const Wire__ScannedBuffer *reported = process->buffers[i];
        struct sample_buffer *buffer = &sample->buffers[sample->buffer_count++];
        *buffer = (struct sample_buffer){
            .inode = reported->inode,
            .size = min_u64(reported->size, BYTES_MAX),
            .gpu = scan_gpu(scan, reported->gpu),
            .place = place_of(reported->place, scan_gpu(scan, reported->gpu)),
            .imported = reported->imported,
        };
        text_clean(buffer->exporter, sizeof(buffer->exporter), reported->exporter);
        text_clean(buffer->name, sizeof(buffer->name), reported->name);
    }
    return true;
}

const char *scan_add(struct scan *scan, const struct tracker *tracker, const Wire__Scan *frame)
{
    for (size_t i = 0; i < frame->n_gpus; i++) {
        const char *fault = scan_add_gpu(scan, tracker, frame->gpus[i]);
        if (fault)
            return fault;
    }
    if (frame->dmabuf_device)
        scan->dmabuf_device = frame->dmabuf_device;

    for (size_t i = 0; i < frame->n_processes; i++) {
        const Wire__ScannedProcess *reported = frame->processes[i];
        const bool continues =
            scan->continues && scan->processes[scan->count - 1].pid == reported->pid;

        scan->weight += wire__scanned_process__get_packed_size(reported) + sizeof(*reported) +
                        reported->n_buffers * sizeof(**reported->buffers) +
                        reported->n_usages * sizeof(**reported->usages);
        if (scan->weight > WEIGHT_MAX)
            return "a sample larger than the limit of 64 MiB";
        if ((!continues && !scan_begin_process(scan, reported)) ||
            !scanned_add_buffers(&scan->processes[scan->count - 1], scan, reported))
            return no_memory;
        scan->continues = reported->more;
    }
    return NULL;
}

static int by_inode(const void *left, const void *right)
{
    return compare_u64(((const struct sample_buffer *)left)->inode,
                       ((const struct sample_buffer *)right)->inode);
}

static void sample_sort_buffers(struct sample *sample)
{
    uint32_t kept = 0;

    qsort(sample->buffers, sample->buffer_count, sizeof(*sample->buffers), by_inode);
    for (uint32_t i = 0; i < sample->buffer_count; i++)
        if (!kept || sample->buffers[i].inode != sample->buffers[kept - 1].inode)
            sample->buffers[kept++] = sample->buffers[i];
    sample->buffer_count = kept;
}

/* The program that a process's figures belong to. NULL if it has ended, or needs none. */
static struct tracked_process *scan_find_process(const struct scan *scan, struct tracker *tracker,
                                                 const struct scanned *reported)
{
    const uint64_t ticks = proc_read_stat(reported->pid).start_ticks;
    struct tracked_process *tracked = NULL;

    if (ticks && ticks != reported->start_ticks)
        return NULL;
    tracker_for_pid (candidate, tracker, reported->pid)
        tracked = tracked ? tracked : candidate;
    if (tracked || reported->is_empty)
        return tracked;

    struct user *user = users_obtain(tracker->intake->users, reported->uid);
    if (user && user->descriptors >= tracker->intake->users->descriptors_max) {
        user_refuse(tracker->intake->users, user, "processes");
        return NULL;
    }
    tracked =
        user ? tracked_process_begin(tracker, user, reported->pid, reported->command, true) : NULL;
    if (tracked) {
        tracked->program->token = hash_mix(scan->boot, reported->start_ticks);
        tracked->program->started = clock_ns(CLOCK_MONOTONIC);
        intake_notify(tracker->intake, on_sighting, tracked->program);
    }
    return tracked;
}

static void scan_forget_processes(struct scan *scan)
{
    for (size_t i = 0; i < scan->count; i++)
        free(scan->processes[i].sample);
    free(scan->processes);
    arena_clear(&scan->texts);
    scan->processes = NULL;
    scan->count = scan->capacity = scan->weight = 0;
    scan->continues = false;
}

static struct sample *scan_take_sample(const struct scan *scan, struct scanned *scanned)
{
    struct sample *sample = scanned->sample;

    scanned->sample = NULL;
    sample_sort_buffers(sample);
    sample->dmabuf_device = scan->dmabuf_device;
    return sample;
}

const char *scan_submit(struct scan *scan, struct tracker *tracker, uint64_t time, uint64_t slack)
{
    for (size_t i = 0; i < scan->count; i++) {
        struct scanned *scanned = &scan->processes[i];
        if (!scanned->pid) {
            free(tracker->intake->unheld.sample);
            tracker->intake->unheld.sample = scan_take_sample(scan, scanned);
            continue;
        }
        struct change_list *list = change_list_new(NULL, 1);
        if (!list)
            return no_memory;
        struct tracked_process *tracked = scan_find_process(scan, tracker, scanned);
        if (!tracked) {
            change_list_free(list);
            continue;
        }

        struct sample *sample = scan_take_sample(scan, scanned);
        sample->began = excess_u64(tracker_own_time(tracker, sample->began, time), slack);
        for (struct sample_usage *usage = sample->usages;
             usage < sample->usages + sample->usage_count; usage++)
            if (usage->began)
                usage->began = excess_u64(tracker_own_time(tracker, usage->began, time), slack);
        /* A process that has let go of its memory is told of without a name. */
        if (!tracked->has_layer && *scanned->name)
            text_clean(tracked->program->name, TEXT_SIZE, scanned->name);
        list->program = tracked->program;
        list->weight += scanned->size;
        list->changes[list->count++] =
            (struct change){.time = time, .kind = CHANGE_SAMPLE, .detail = sample};
        tracked_process_submit(tracked, list);
    }
    if (tracker->intake->unheld.sample)
        tracker->intake->unheld.sample->dmabuf_device = scan->dmabuf_device;
    scan_forget_processes(scan);
    return NULL;
}

void scan_clear(struct scan *scan, struct ledger *ledger)
{
    for (size_t i = 0; i < SCAN_GPUS_MAX; i++)
        if (scan->gpus[i])
            gpu_set_totals(ledger, scan->gpus[i], (struct gpu_totals){0});
    scan_forget_processes(scan);
    *scan = (struct scan){0};
}
