#include "client/ctl/commands/metrics/families.h"

#include "client/ctl/commands/metrics/labels.h"
#include "common/format.h"
#include "common/util.h"
#include "proto/figures.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum family {
    UP,
    USED,
    DEVICE_LOCAL,
    HOST,
    SPILLED,
    UNIFIED,
    KERNEL_USED,
    KERNEL_SIZE,
    KERNEL_RESERVED,
    UNACCOUNTED,
    UNHELD,
    ASLEEP,
    GPU_INFO,
    HEAP_USED,
    HEAP_SIZE,
    HEAP_BUDGET,
    ALLOCATIONS,
    FAILURES,
    PROCESS_FIGURES, /* the first of one for each figure, which common/figure.c describes */
    PROCESSES = PROCESS_FIGURES + FIGURE_COUNT,
    INCOMPLETE,
    SCANNER_UP,
    SCANNER_INFO,
    SCANNER_NVML_FAULT,
    SCANNER_SAMPLE_TIME,
    DAEMON_INFO,
    DAEMON_START,
    DAEMON_CONNECTIONS,
    DAEMON_RECORDS,
    DAEMON_EVENTS,
    DAEMON_REFUSALS,
    DAEMON_PROTOCOL_ERRORS,
    HISTORY_FAULT,
    HISTORY_SIZE,
    FAMILY_COUNT,
};

/* Those that end in _total are counters, the rest gauges. */
static const struct {
    const char *name, *help;
} families[FAMILY_COUNT] = {
    [UP] = {"vkmem_up", "Whether the daemon answered."},
    [USED] = {"vkmem_used_bytes", "Memory in use on a GPU, with shared memory counted once."},
    [DEVICE_LOCAL] = {"vkmem_device_local_bytes", "The part of a GPU's use in its own memory."},
    [HOST] = {"vkmem_host_bytes", "The part of a GPU's use in the host's memory."},
    [SPILLED] = {"vkmem_spilled_bytes",
                 "The part of a GPU's host memory that was asked for in its own; sampled."},
    [UNIFIED] = {"vkmem_gpu_unified", "Whether a GPU shares the computer's memory, as one pool."},
    [KERNEL_RESERVED] = {"vkmem_kernel_reserved_bytes",
                         "The part of the device's size that its driver sets aside."},
    [KERNEL_USED] = {"vkmem_kernel_used_bytes", "The device's own figure for its use; sampled."},
    [KERNEL_SIZE] = {"vkmem_kernel_size_bytes", "The device's own figure for its size."},
    [UNACCOUNTED] = {"vkmem_unaccounted_bytes",
                     "The part of the device's own figure that no process holds; sampled."},
    [UNHELD] = {"vkmem_unheld_bytes", "Memory in dma-bufs that no process holds; sampled."},
    [ASLEEP] = {"vkmem_gpu_asleep", "Whether a GPU is suspended, so that its samples are old."},
    [GPU_INFO] = {"vkmem_gpu_info", "What a GPU is."},
    [HEAP_USED] = {"vkmem_heap_used_bytes", "Memory in use in a heap."},
    [HEAP_SIZE] = {"vkmem_heap_size_bytes", "The size of a heap."},
    [HEAP_BUDGET] = {"vkmem_heap_budget_bytes",
                     "How much of a heap the driver last offered a program."},
    [ALLOCATIONS] = {"vkmem_allocations_total", "Allocations on a GPU."},
    [FAILURES] = {"vkmem_allocation_failures_total", "Failed allocations on a GPU."},
    [PROCESSES] = {"vkmem_processes", "Processes that have a Vulkan device or GPU memory."},
    [INCOMPLETE] = {"vkmem_incomplete", "Whether a user is past a limit, so that figures are low."},
    [SCANNER_UP] = {"vkmem_scanner_up",
                    "Whether the scanner runs, so that more than Vulkan counts."},
    [SCANNER_INFO] = {"vkmem_scanner_info", "How the scanner works, and whose processes it sees."},
    [SCANNER_NVML_FAULT] = {"vkmem_scanner_nvml_fault",
                            "Whether NVML is installed, but gives no figures."},
    [SCANNER_SAMPLE_TIME] = {"vkmem_scanner_sample_time_seconds",
                             "When the oldest of the sampled figures was read, since the epoch."},
    [DAEMON_INFO] = {"vkmem_daemon_info", "The daemon's version."},
    [DAEMON_START] = {"vkmem_daemon_start_time_seconds",
                      "When the daemon started, since the epoch."},
    [DAEMON_CONNECTIONS] = {"vkmem_daemon_connections", "Open connections to the daemon."},
    [DAEMON_RECORDS] = {"vkmem_daemon_records", "Objects, names and address ranges on record."},
    [DAEMON_EVENTS] = {"vkmem_daemon_events_total", "Events that the daemon has handled."},
    [DAEMON_REFUSALS] = {"vkmem_daemon_refusals_total", "Refusals of a user who was past a limit."},
    [DAEMON_PROTOCOL_ERRORS] = {"vkmem_daemon_protocol_errors_total",
                                "Connections closed for breaking the protocol."},
    [HISTORY_FAULT] = {"vkmem_history_fault", "Whether history is failing to reach the disk."},
    [HISTORY_SIZE] = {"vkmem_history_size_bytes", "The size of the history on disk."},
};

struct collector {
    json_t *samples[FAMILY_COUNT];   /* objects, keyed by the text of the labels */
    enum figure order[FIGURE_COUNT]; /* of the families from PROCESS_FIGURES on */
    uint32_t wanted_labels;
    bool failed;
};

/* Samples with the same labels add up, so no series can come twice. Borrows `labels`. */
static void collector_add(struct collector *collector, enum family family, json_t *labels,
                          uint64_t value)
{
    char *key = json_dumps(labels, JSON_COMPACT);
    json_t *sum = json_object_get(json_object_get(collector->samples[family], key), "value");

    value += (uint64_t)json_integer_value(sum);
    json_t *sample =
        json_pack("{sO sI}", "labels", labels, "value", (json_int_t)min_u64(value, INT64_MAX));
    collector->failed |= json_object_set_new(collector->samples[family], key, sample) != 0;
    free(key);
}

/* What is unknown has no sample. */
static void collector_add_known(struct collector *collector, enum family family, json_t *labels,
                                const Wire__Bytes *bytes)
{
    if (bytes)
        collector_add(collector, family, labels, bytes->value);
}

static void collect_gpu(struct collector *collector, const Wire__Gpu *gpu, bool scanned)
{
    const struct formatted id = format_text("%" PRIu32, gpu->id);
    json_t *labels = json_pack("{ss}", "gpu", id.text);
    collector_add(collector, USED, labels, gpu->used);
    collector_add_known(collector, DEVICE_LOCAL, labels, gpu->device_local);
    collector_add_known(collector, HOST, labels, gpu->host);
    collector_add_known(collector, SPILLED, labels, gpu->spilled);
    collector_add(collector, UNIFIED, labels, gpu->unified != 0);
    collector_add_known(collector, KERNEL_RESERVED, labels, gpu->kernel_reserved);
    collector_add_known(collector, KERNEL_USED, labels, gpu->kernel_used);
    collector_add_known(collector, KERNEL_SIZE, labels, gpu->kernel_size);
    collector_add_known(collector, UNACCOUNTED, labels, gpu->unaccounted);
    if (scanned)
        collector_add(collector, ASLEEP, labels, gpu->asleep != 0);
    collector_add(collector, ALLOCATIONS, labels, gpu->allocations);
    collector_add(collector, FAILURES, labels, gpu->failures);
    json_decref(labels);

    char uuid[sizeof("01234567-89ab-cdef-0123-456789abcdef")] = "";
    char *end = uuid;
    for (size_t i = 0; i < gpu->uuid.len && i < 16; i++)
        end += sprintf(end, i >= 4 && i <= 10 && i % 2 == 0 ? "-%02x" : "%02x", gpu->uuid.data[i]);
    labels = json_pack("{ss ss ss ss ss*}", "gpu", id.text, "name", gpu->name, "driver",
                       gpu->driver, "uuid", uuid, "pci", *gpu->pci ? gpu->pci : NULL);
    collector_add(collector, GPU_INFO, labels, 1);
    json_decref(labels);

    for (size_t i = 0; i < gpu->n_heaps; i++) {
        const Wire__Heap *heap = gpu->heaps[i];
        labels = json_pack("{ss ss ss}", "gpu", id.text, "heap",
                           format_text("%" PRIu32, heap->index).text, "device_local",
                           heap->device_local ? "true" : "false");
        collector_add(collector, HEAP_USED, labels, heap->used);
        collector_add(collector, HEAP_SIZE, labels, heap->size);
        if (heap->budget)
            collector_add(collector, HEAP_BUDGET, labels, heap->budget);
        json_decref(labels);
    }
}

static void collect_process(struct collector *collector, const Wire__Process *process)
{
    for (size_t i = 0; i < process->n_gpus; i++) {
        const struct figures figures = process_figures(process, process->gpus[i]->usage);
        json_t *labels =
            labels_of_process(process, process->gpus[i]->gpu, collector->wanted_labels);
        for (uint32_t place = 0; place < FIGURE_COUNT; place++) {
            const enum figure figure = collector->order[place];
            if (figure_table[figure].metric_help && figure_is_known(&figures, figure))
                collector_add(collector, PROCESS_FIGURES + place, labels,
                              (uint64_t)figures.of[figure]);
        }
        json_decref(labels);
    }
}

static void collect_scanner(struct collector *collector, const Wire__Snapshot *snapshot,
                            json_t *no_labels)
{
    const Wire__ScannerStatus *scanner = snapshot->scanner;
    int64_t oldest = scanner->time;

    for (size_t i = 0; i < snapshot->n_processes; i++)
        oldest = min_i64(oldest, snapshot->processes[i]->sampled ?: oldest);
    collector_add(collector, SCANNER_SAMPLE_TIME, no_labels, (uint64_t)(oldest / NS_PER_S));

    json_t *labels = json_pack("{ss ss}", "method", scanner->method, "all_users",
                               scanner->all_users ? "true" : "false");
    collector_add(collector, SCANNER_INFO, labels, 1);
    json_decref(labels);
    collector_add(collector, SCANNER_NVML_FAULT, no_labels, *scanner->nvml_fault != '\0');
}

static void collect_health(struct collector *collector, const Wire__Health *health,
                           json_t *no_labels)
{
    json_t *labels = json_pack("{ss}", "version", health->version);
    collector_add(collector, DAEMON_INFO, labels, 1);
    json_decref(labels);

    collector_add(collector, DAEMON_START, no_labels, (uint64_t)(health->started / NS_PER_S));
    collector_add(collector, DAEMON_CONNECTIONS, no_labels, health->connections);
    collector_add(collector, DAEMON_RECORDS, no_labels, health->records);
    collector_add(collector, DAEMON_EVENTS, no_labels, health->events);
    collector_add(collector, DAEMON_REFUSALS, no_labels, health->refusals);
    collector_add(collector, DAEMON_PROTOCOL_ERRORS, no_labels, health->protocol_errors);
    collector_add(collector, HISTORY_FAULT, no_labels, *health->history_fault != '\0');
    collector_add(collector, HISTORY_SIZE, no_labels, health->history_bytes);
}

static void collect(struct collector *collector, const Wire__Snapshot *snapshot)
{
    json_t *no_labels = json_object();

    collector_add(collector, UP, no_labels, snapshot != NULL);
    if (snapshot) {
        collector_add(collector, PROCESSES, no_labels, snapshot->n_processes);
        collector_add(collector, INCOMPLETE, no_labels, snapshot->incomplete != 0);
        for (size_t i = 0; i < snapshot->n_gpus; i++)
            collect_gpu(collector, snapshot->gpus[i], snapshot->scanner);
        for (size_t i = 0; i < snapshot->n_processes; i++)
            collect_process(collector, snapshot->processes[i]);
        if (snapshot->unheld)
            collector_add(collector, UNHELD, no_labels, snapshot->unheld->size);
        collector_add(collector, SCANNER_UP, no_labels, snapshot->scanner != NULL);
        if (snapshot->scanner)
            collect_scanner(collector, snapshot, no_labels);
        if (snapshot->health)
            collect_health(collector, snapshot->health, no_labels);
    }
    json_decref(no_labels);
}

static json_t *family_json(struct collector *collector, size_t family)
{
    const struct figure_info *figure =
        families[family].name ? NULL : &figure_table[collector->order[family - PROCESS_FIGURES]];
    const struct formatted of_figure =
        format_text("vkmem_process_%s_bytes", figure ? figure->name : "");
    const char *name = figure ? of_figure.text : families[family].name;
    const bool counter = strcmp(strrchr(name, '_'), "_total") == 0;
    json_t *samples = json_array();
    const char *key;
    json_t *sample;

    json_object_foreach (collector->samples[family], key, sample)
        collector->failed |= json_array_append(samples, sample) != 0;
    return json_pack("{ss ss ss so}", "name", name, "type", counter ? "counter" : "gauge", "help",
                     figure ? figure->metric_help : families[family].help, "samples", samples);
}

json_t *families_collect(const Wire__Snapshot *snapshot, uint32_t wanted_labels)
{
    static const enum figure fixed_order[] = {FIGURE_RSS,  FIGURE_PSS,   FIGURE_DEVICE_LOCAL,
                                              FIGURE_HOST, FIGURE_OTHER, FIGURE_ESTIMATED};
    struct collector collector = {.wanted_labels = wanted_labels};
    json_t *list = json_array();

    figure_order(collector.order, fixed_order, ARRAY_SIZE(fixed_order));

    for (size_t i = 0; i < FAMILY_COUNT; i++)
        collector.samples[i] = json_object();
    collect(&collector, snapshot);
    for (size_t i = 0; i < FAMILY_COUNT; i++) {
        if (json_object_size(collector.samples[i]))
            collector.failed |= json_array_append_new(list, family_json(&collector, i)) != 0;
        json_decref(collector.samples[i]);
    }
    if (!collector.failed)
        return json_pack("{so}", "metrics", list);
    json_decref(list);
    return NULL;
}

static void labels_print(FILE *out, json_t *labels)
{
    char separator = '{';
    const char *name;
    json_t *value;

    json_object_foreach (labels, name, value) {
        fprintf(out, "%c%s=\"", separator, name);
        /* The format's only other escape is for a newline, which clean text does not have. */
        for (const char *text = json_string_value(value); *text; text++) {
            if (*text == '"' || *text == '\\')
                fputc('\\', out);
            fputc(*text, out);
        }
        fputc('"', out);
        separator = ',';
    }
    if (json_object_size(labels))
        fputc('}', out);
}

static const char *member_text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

void families_print(FILE *out, const json_t *document)
{
    size_t i, j;
    json_t *family, *sample;

    json_array_foreach (json_object_get(document, "metrics"), i, family) {
        const char *name = member_text(family, "name");
        fprintf(out, "# HELP %s %s\n", name, member_text(family, "help"));
        fprintf(out, "# TYPE %s %s\n", name, member_text(family, "type"));
        json_array_foreach (json_object_get(family, "samples"), j, sample) {
            fputs(name, out);
            labels_print(out, json_object_get(sample, "labels"));
            fprintf(out, " %" JSON_INTEGER_FORMAT "\n",
                    json_integer_value(json_object_get(sample, "value")));
        }
    }
}
