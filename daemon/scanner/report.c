#include "daemon/scanner/report.h"

#include "proto/frame.h"

#include <err.h>
#include <string.h>

enum {
    /* The rest of a frame is for the Scan's own fields. */
    FRAME_ROOM = FRAME_MESSAGE_MAX - 1024,
    ITEM_OVERHEAD = 4,       /* a tag and a length */
    PIECE_BUFFERS_MAX = 128, /* with them, the largest process still fits a frame */
};

/* A process that the daemon has figures of. */
struct reported_process {
    struct map_entry entry;
    struct process_identity identity;
    uint64_t digest;
    uint64_t sample; /* the start of the last one in which it held something */
};

/* Part of a sample would leave the daemon with wrong figures. */
void *report_needs(void *memory)
{
    if (!memory)
        errx(1, "out of memory");
    return memory;
}

void report_init(struct report *report, report_sink *sink, void *context)
{
    *report = (struct report){.sink = sink, .context = context};
    map_init(&report->reported);
}

void report_clear(struct report *report)
{
    map_clear(&report->reported);
    arena_clear(&report->arena);
    report_init(report, report->sink, report->context);
}

void report_restate(struct report *report, uint32_t pid)
{
    struct reported_process *reported = map_find(&report->reported, pid);
    if (reported)
        reported->digest = 0;
}

/* ---- Frames ---- */

static void *report_new_message(struct report *report, const ProtobufCMessageDescriptor *type)
{
    return report_needs(arena_message(&report->arena, type));
}

static void report_start_frame(struct report *report)
{
    wire__scan__init(&report->scan);
    report->scan.gpus = report->gpus;
    report->scan.processes = report->processes;
    report->size = 0;
}

static void report_send_frame(struct report *report)
{
    if (report->arena.failed)
        errx(1, "out of memory");
    report->scan.began = report->census->began;
    report->scan.time = clock_ns(CLOCK_MONOTONIC);
    report->scan.dmabuf_device = report->census->dmabuf_device ?: report->census->mapped_device;
    report->sink(report->context, &report->scan);
    report_start_frame(report);
}

static void report_make_room(struct report *report, const ProtobufCMessage *item)
{
    const size_t size = protobuf_c_message_get_packed_size(item) + ITEM_OVERHEAD;

    if (report->size + size > FRAME_ROOM || report->scan.n_processes == REPORT_FRAME_PROCESSES_MAX)
        report_send_frame(report);
    report->size += size;
    report->has_news = true;
}

static void report_put_process(struct report *report, Wire__ScannedProcess *process)
{
    report_make_room(report, &process->base);
    report->processes[report->scan.n_processes++] = process;
}

/* Of the message as it would be sent; never 0. */
static uint64_t digest_message(uint64_t digest, const ProtobufCMessage *message)
{
    uint8_t bytes[FRAME_MESSAGE_MAX];

    return hash_bytes(digest, bytes, protobuf_c_message_pack(message, bytes)) | 1;
}

/* ---- GPUs ---- */

static void report_add_gpu(struct report *report, const struct gpu *gpu)
{
    const struct gpu_identity *identity = &gpu->identity;
    const struct gpu_totals *totals = &gpu->totals;
    Wire__ScannedGpu *message = report_new_message(report, &wire__scanned_gpu__descriptor);

    message->number = gpu->number;
    message->model = identity->model;
    message->name = (char *)identity->name;
    message->driver = (char *)identity->driver;
    message->pci = (char *)gpu->pci;
    message->drm_primary = gpu->primary;
    message->drm_render = gpu->render;
    message->uuid =
        (ProtobufCBinaryData){identity->has_uuid ? GPU_UUID_SIZE : 0, (uint8_t *)identity->uuid};
    message->unified = gpu_is_unified(gpu);
    message->asleep = gpu->is_asleep;
    message->has_totals = totals->read_at != 0;
    message->read_at = totals->read_at < report->census->began ? totals->read_at : 0;
    message->used = totals->used;
    message->size = totals->size;
    message->reserved = totals->reserved;
    message->host_used = totals->host_used;
    message->host_size = totals->host_size;
    message->machine_size = report->census->gpus.machine_size;

    const uint64_t digest = digest_message(0, &message->base);
    if (digest == report->gpu_digests[gpu->number])
        return;
    report->gpu_digests[gpu->number] = digest;
    report_make_room(report, &message->base);
    report->gpus[report->scan.n_gpus++] = message;
}

void report_begin(struct report *report, const struct census *census)
{
    const struct gpu *sorted[GPUS_MAX];

    report->census = census;
    report->has_news = false;
    arena_reset(&report->arena);
    report_start_frame(report);
    /* The daemon numbers new GPUs in the order in which it hears of them. */
    gpus_sort(&census->gpus, sorted);
    for (size_t i = 0; i < census->gpus.count; i++)
        if (sorted[i]->is_used)
            report_add_gpu(report, sorted[i]);
}

/* ---- Processes ---- */

static void describe_usages(struct arena *arena, Wire__ScannedProcess *process,
                            const struct tally *tally)
{
    for (uint32_t gpu = 1; gpu <= tally->gpu_count; gpu++) {
        const struct usage *usage = &tally->usages[gpu];
        const uint64_t unidentified = sum_places(usage->unidentified);
        if (!usage->is_told)
            continue;

        Wire__ScannedUsage *out = report_needs(ARENA_APPEND(
            arena, process->usages, process->n_usages, &wire__scanned_usage__descriptor));
        out->gpu = gpu;
        out->device = usage->private_bytes[PLACE(DEVICE)];
        out->spilled = usage->private_bytes[PLACE(SPILLED)];
        out->host = usage->private_bytes[PLACE(HOST)] + out->spilled;
        out->elsewhere = usage->private_bytes[PLACE(UNKNOWN)];
        out->tells_spilled = usage->tells_spilled;
        out->device_only = usage->device_only;
        out->read_at = usage->read_at;
        out->unidentified = unidentified;
        for (size_t place = 0; unidentified && place < PLACES; place++)
            if (usage->unidentified[place] == unidentified)
                out->unidentified_place = (Wire__Place)place;
    }
}

/* It borrows the buffer's strings. */
static Wire__ScannedBuffer describe_buffer(const struct buffer *buffer)
{
    Wire__ScannedBuffer message = WIRE__SCANNED_BUFFER__INIT;

    message.inode = buffer->inode;
    message.size = buffer->size;
    message.gpu = buffer->gpu;
    message.place = buffer->place;
    message.imported = buffer->imported;
    message.exporter = (char *)buffer->exporter;
    message.name = (char *)buffer->name;
    return message;
}

/* Buffers that do not fit `piece` follow in further pieces, which repeat only its pid. */
static void report_put_pieces(struct report *report, Wire__ScannedProcess *piece,
                              const struct buffers *buffers)
{
    const uint32_t pid = piece->pid;

    for (size_t i = 0; i < buffers->count; i++) {
        if (piece->n_buffers == PIECE_BUFFERS_MAX) {
            piece->more = true;
            report_put_process(report, piece);
            piece = report_new_message(report, &wire__scanned_process__descriptor);
            piece->pid = pid;
        }
        Wire__ScannedBuffer *out = report_needs(ARENA_APPEND(
            &report->arena, piece->buffers, piece->n_buffers, &wire__scanned_buffer__descriptor));
        *out = describe_buffer(&buffers->items[i]);
        out->exporter = arena_string(&report->arena, out->exporter);
        out->name = arena_string(&report->arena, out->name);
    }
    report_put_process(report, piece);
}

static Wire__ScannedProcess *describe_process(struct report *report,
                                              const struct reported_process *reported)
{
    Wire__ScannedProcess *process = report_new_message(report, &wire__scanned_process__descriptor);

    process->pid = (uint32_t)reported->entry.key;
    process->uid = reported->identity.uid;
    process->start_ticks = reported->identity.start_ticks;
    return process;
}

static void report_take_back(struct report *report, struct reported_process *reported)
{
    Wire__ScannedProcess *process = describe_process(report, reported);

    process->began = report->census->began;
    process->ended = clock_ns(CLOCK_MONOTONIC);
    report_put_process(report, process);
    map_remove(&report->reported, process->pid);
}

void report_add(struct report *report, const struct holder *holder, const struct tally *tally)
{
    struct reported_process *reported =
        report_needs(map_obtain(&report->reported, holder->pid, sizeof(*reported)));
    reported->identity = holder->identity;
    reported->sample = report->census->began;

    Wire__ScannedProcess *process = describe_process(report, reported);
    describe_usages(&report->arena, process, tally);
    process->name = arena_string(&report->arena, holder->names.name);
    process->command = arena_string(&report->arena, holder->names.command);
    process->incomplete = tally->incomplete;

    uint64_t digest = digest_message(0, &process->base);
    for (size_t i = 0; i < tally->buffers.count; i++) {
        const Wire__ScannedBuffer buffer = describe_buffer(&tally->buffers.items[i]);
        digest = digest_message(digest, &buffer.base);
    }
    if (digest == reported->digest)
        return;
    reported->digest = digest;

    process->began = tally->began;
    process->ended = clock_ns(CLOCK_MONOTONIC);
    report_put_pieces(report, process, &tally->buffers);
}

void report_end(struct report *report, Wire__ScanStatus *status, const char *nvml_fault,
                bool even_if_empty)
{
    map_for_each (struct reported_process, reported, &report->reported)
        if (reported->sample != report->census->began)
            report_take_back(report, reported);

    const uint64_t digest =
        digest_message(hash_bytes(0, nvml_fault, strlen(nvml_fault)), report_needs(status));
    if (digest != report->status_digest) {
        report_make_room(report, &status->base);
        report->scan.status = status;
    }
    if (report->has_news || even_if_empty) {
        report->scan.last = true;
        report->scan.nvml_fault = (char *)nvml_fault;
        report_send_frame(report);
    }
    report->status_digest = digest;
    arena_reset(&report->arena);
}
