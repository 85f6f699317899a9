#include "daemon/scanner/report.h"

#include "proto/frame.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* The rest of a frame is for the Scan's own fields, and for lengths. */
    FRAME_ROOM = FRAME_MESSAGE_MAX - 1024,
    FRAME_ITEMS_MAX = 256,
    PIECE_BUFFERS_MAX = 128, /* with them, the largest process still fits a frame */
    ITEM_OVERHEAD = 4,
};

/* A process that the daemon has figures of. */
struct told {
    struct hash_node node;
    struct list link;
    uint32_t pid;
    struct process_identity identity;
    uint64_t digest;
    uint64_t sample; /* the start of the last one in which it held something */
};

static uint64_t told_hash(const struct hash_node *node)
{
    return hash_mix(0, container_of(node, struct told, node)->pid);
}

/* Part of a sample would leave the daemon with wrong figures. Ending takes them all back. */
static void *needed(void *memory)
{
    if (!memory)
        errx(1, "out of memory");
    return memory;
}

void report_init(struct report *report, report_sink *sink, void *context)
{
    *report = (struct report){.sink = sink, .context = context};
    hash_init(&report->told_by_pid, told_hash);
    list_init(&report->told);
}

static void report_forget(struct report *report, struct told *told)
{
    hash_remove(&report->told_by_pid, &told->node, told_hash(&told->node));
    list_remove(&told->link);
    free(told);
}

void report_clear(struct report *report)
{
    list_for_each (struct told, told, &report->told, link)
        report_forget(report, told);
    hash_clear(&report->told_by_pid);
    arena_clear(&report->arena);
    report_init(report, report->sink, report->context);
}

static struct told *report_find(const struct report *report, uint32_t pid)
{
    hash_for_each_match (struct told, told, &report->told_by_pid, hash_mix(0, pid), node)
        if (told->pid == pid)
            return told;
    return NULL;
}

void report_restate(struct report *report, uint32_t pid)
{
    struct told *told = report_find(report, pid);
    if (told)
        told->digest = 0;
}

/* ---- Frames ---- */

static void report_start_frame(struct report *report)
{
    arena_reset(&report->arena);
    wire__scan__init(&report->scan);
    report->scan.gpus = needed(arena_array(&report->arena, FRAME_ITEMS_MAX, sizeof(void *)));
    report->scan.processes = needed(arena_array(&report->arena, FRAME_ITEMS_MAX, sizeof(void *)));
    report->size = 0;
}

static void report_send_frame(struct report *report)
{
    report->scan.began = report->census->began;
    report->scan.time = clock_ns(CLOCK_MONOTONIC);
    report->scan.dmabuf_device = report->census->dmabuf_device;
    report->sink(report->context, &report->scan);
    report_start_frame(report);
}

/* Makes room in the frame for a message, and returns a copy that lasts as long as the frame. */
static void *report_keep(struct report *report, const ProtobufCMessage *message)
{
    uint8_t bytes[FRAME_ROOM];

    const size_t size = protobuf_c_message_pack(message, bytes);
    if (report->size + size > FRAME_ROOM ||
        report->scan.n_gpus + report->scan.n_processes == FRAME_ITEMS_MAX)
        report_send_frame(report);
    report->size += size + ITEM_OVERHEAD;
    report->has_news = true;
    return needed(arena_unpack(&report->arena, message->descriptor, bytes, size));
}

static void report_put_process(struct report *report, const Wire__ScannedProcess *process)
{
    Wire__ScannedProcess *copy = report_keep(report, &process->base);
    report->scan.processes[report->scan.n_processes++] = copy;
}

/* Of the message as it would be sent; never 0. */
static uint64_t digest_message(uint64_t digest, const ProtobufCMessage *message)
{
    uint8_t bytes[FRAME_ROOM];

    return hash_bytes(digest, bytes, protobuf_c_message_pack(message, bytes)) | 1;
}

/* ---- GPUs ---- */

static void report_add_gpu(struct report *report, struct gpu *gpu)
{
    struct gpu_facts *facts = &gpu->facts;
    Wire__ScannedGpu message = WIRE__SCANNED_GPU__INIT;

    message.number = gpu->number;
    message.name = facts->name;
    message.driver = facts->driver;
    message.pci = facts->pci;
    message.drm_primary = facts->primary;
    message.drm_render = facts->render;
    message.uuid = (ProtobufCBinaryData){facts->has_uuid ? GPU_UUID_SIZE : 0, facts->uuid};
    message.has_totals = facts->has_totals;
    message.used = facts->has_totals ? facts->used : 0;
    message.size = facts->has_totals ? facts->size : 0;
    message.asleep = facts->asleep;

    const uint64_t digest = digest_message(0, &message.base);
    if (digest == report->told_gpus[gpu->number])
        return;
    report->told_gpus[gpu->number] = digest;
    Wire__ScannedGpu *copy = report_keep(report, &message.base);
    report->scan.gpus[report->scan.n_gpus++] = copy;
}

void report_begin(struct report *report, const struct census *census)
{
    report->census = census;
    report->has_news = false;
    report_start_frame(report);
    for (size_t i = 0; i < census->gpus.count; i++)
        if (census->gpus.items[i]->is_used)
            report_add_gpu(report, census->gpus.items[i]);
}

/* ---- Processes ---- */

struct usages {
    Wire__ScannedUsage items[GPUS_MAX];
    Wire__ScannedUsage *pointers[GPUS_MAX];
};

static void describe_usages(Wire__ScannedProcess *process, struct usages *store,
                            const struct tally *tally, size_t gpu_count)
{
    process->usages = store->pointers;
    for (uint32_t gpu = 1; gpu <= gpu_count; gpu++) {
        const struct usage *usage = &tally->usages[gpu];
        const uint64_t unidentified = sum_places(usage->unidentified);
        if (!unidentified && !sum_places(usage->private_bytes))
            continue;

        Wire__ScannedUsage *out = &store->items[process->n_usages];
        store->pointers[process->n_usages++] = out;
        wire__scanned_usage__init(out);
        out->gpu = gpu;
        out->device = usage->private_bytes[WIRE__PLACE__PLACE_DEVICE];
        out->host = usage->private_bytes[WIRE__PLACE__PLACE_HOST];
        out->elsewhere = usage->private_bytes[WIRE__PLACE__PLACE_UNKNOWN];
        out->unidentified = unidentified;
        for (size_t place = 0; unidentified && place < PLACES; place++)
            if (usage->unidentified[place] == unidentified)
                out->unidentified_place = (Wire__Place)place;
    }
}

static void describe_buffer(Wire__ScannedBuffer *out, struct buffer *buffer)
{
    wire__scanned_buffer__init(out);
    out->inode = buffer->inode;
    out->size = buffer->size;
    out->gpu = buffer->gpu;
    out->place = buffer->place;
    out->imported = buffer->imported;
    out->exporter = buffer->exporter;
    out->name = buffer->name;
}

static uint64_t digest_process(const Wire__ScannedProcess *process, const struct buffers *buffers)
{
    Wire__ScannedBuffer message;

    uint64_t digest = digest_message(0, &process->base);
    for (size_t i = 0; i < buffers->count; i++) {
        describe_buffer(&message, &buffers->items[i]);
        digest = digest_message(digest, &message.base);
    }
    return digest;
}

static void report_put_pieces(struct report *report, const Wire__ScannedProcess *first,
                              const struct buffers *buffers)
{
    Wire__ScannedBuffer items[PIECE_BUFFERS_MAX], *pointers[PIECE_BUFFERS_MAX];
    Wire__ScannedProcess piece = *first;
    size_t done = 0;

    do {
        piece.buffers = pointers;
        piece.n_buffers = min_u64(buffers->count - done, PIECE_BUFFERS_MAX);
        for (size_t i = 0; i < piece.n_buffers; i++)
            describe_buffer(pointers[i] = &items[i], &buffers->items[done++]);
        piece.more = done < buffers->count;
        report_put_process(report, &piece);
        wire__scanned_process__init(&piece);
        piece.pid = first->pid;
    } while (done < buffers->count);
}

static Wire__ScannedProcess describe_process(uint32_t pid, const struct process_identity *identity)
{
    Wire__ScannedProcess process = WIRE__SCANNED_PROCESS__INIT;

    process.pid = pid;
    process.uid = identity->uid;
    process.start_ticks = identity->start_ticks;
    return process;
}

static void report_take_back(struct report *report, struct told *told)
{
    Wire__ScannedProcess process = describe_process(told->pid, &told->identity);

    process.began = report->census->began;
    process.ended = clock_ns(CLOCK_MONOTONIC);
    report_put_process(report, &process);
    report_forget(report, told);
}

void report_add(struct report *report, const struct holder *holder, const struct tally *tally)
{
    Wire__ScannedProcess process = describe_process(holder->pid, &holder->identity);
    struct usages usages;

    describe_usages(&process, &usages, tally, report->census->gpus.count);
    if (!process.n_usages && !tally->buffers.count)
        return;
    process.name = (char *)holder->names.name;
    process.command = (char *)holder->names.command;
    process.incomplete = tally->incomplete;

    struct told *told = report_find(report, holder->pid);
    if (!told) {
        told = needed(calloc(1, sizeof(*told)));
        told->pid = holder->pid;
        list_append(&report->told, &told->link);
        hash_insert(&report->told_by_pid, &told->node, told_hash(&told->node));
    }
    told->identity = holder->identity;
    told->sample = report->census->began;
    const uint64_t digest = digest_process(&process, &tally->buffers);
    if (digest == told->digest)
        return;
    told->digest = digest;

    process.began = tally->began;
    process.ended = clock_ns(CLOCK_MONOTONIC);
    report_put_pieces(report, &process, &tally->buffers);
}

void report_end(struct report *report, const char *nvml_fault, bool even_if_empty)
{
    list_for_each (struct told, told, &report->told, link)
        if (told->sample != report->census->began)
            report_take_back(report, told);

    const uint64_t fault = hash_bytes(0, nvml_fault, strlen(nvml_fault)) | 1;
    if (!report->has_news && !even_if_empty && fault == report->told_fault)
        return;
    report->told_fault = fault;
    report->scan.last = true;
    report->scan.nvml_fault = (char *)nvml_fault;
    report_send_frame(report);
}
