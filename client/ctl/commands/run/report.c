/* What `vkmemctl run` says when its command has ended, for people and as JSON. */
#include "client/ctl/commands/run/outcome.h"
#include "client/ctl/output/emitter.h"
#include "client/ctl/output/format.h"
#include "client/ctl/views/resource_names.h"
#include "common/util.h"
#include "proto/figures.h"

#include <inttypes.h>
#include <string.h>

enum {
    LARGEST_SHOWN = 5,
    PROCESSES_SHOWN = 5,
    RESOURCES_SHOWN = 10,
    LEAKS_SHOWN = 20,
};

/* Labels and figures each keep to one column; an empty label continues the line above. */
static void print_figure(FILE *out, const char *label, const char *figure)
{
    fprintf(out, "  %-13s%10s", label, figure);
}

static void print_line(FILE *out, const char *label, const char *figure, const char *remark)
{
    print_figure(out, label, figure);
    fprintf(out, "%s%s\n", *remark ? "  " : "", remark);
}

static void print_more(FILE *out, uint64_t count, uint64_t shown)
{
    if (count > shown)
        print_line(out, "", "", format_text("and %" PRIu64 " more", count - shown).text);
}

static void print_heap(FILE *out, const Wire__HeapPeak *heap)
{
    print_figure(out, "", format_size(heap->peak).text);
    fprintf(out, "  %s heap %" PRIu32 " of %s\n", heap->device_local ? "device" : "host",
            heap->heap, heap->gpu_name);
}

static void print_object(FILE *out, const char *label, const Wire__Object *object, bool with_pid)
{
    print_figure(out, label, format_size(object->size).text);
    fprintf(out, "  %s", format_object_type(object->type).text);
    if (*object->name)
        fprintf(out, " \"%s\"", object->name);
    else
        fprintf(out, " 0x%" PRIx64, object->handle);
    if (with_pid)
        fprintf(out, ", pid %" PRIu32, object->pid);
    fprintf(out, "%s%s\n", object->internal ? ", internal" : "",
            object->estimated ? ", estimated" : "");
}

static void print_peak(FILE *out, const Wire__WatchReport *report)
{
    print_line(out, "Peak", format_size(report->peak).text,
               report->peak_at_most > report->peak
                   ? format_text("or up to %s", format_size(report->peak_at_most).text).text
                   : "");
    if (report->device_local_peak && report->host_peak) {
        print_line(out, "", format_size(report->device_local_peak).text, "on the device");
        print_line(out, "", format_size(report->host_peak).text, "on the host");
    }
    for (size_t i = 0; i < report->n_heaps; i++)
        print_heap(out, report->heaps[i]);
}

/* Unless the command is the only one. */
static void print_processes(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;
    const uint64_t shown = min_u64(report->n_members, PROCESSES_SHOWN);

    if (shown == 1 && strcmp(report->members[0]->label, outcome->label) == 0)
        return;
    for (size_t i = 0; i < shown; i++) {
        print_figure(out, i ? "" : "Processes", format_size(report->members[i]->peak).text);
        fprintf(out, "  %s, pid %" PRIu32 "\n", report->members[i]->label, report->members[i]->pid);
    }
    if (shown)
        print_more(out, report->processes, shown);
}

static void print_failures(FILE *out, const Wire__WatchReport *report)
{
    print_line(out, "Failures", format_text("%" PRIu64, report->failures).text, "");
    for (size_t i = 0; i < report->n_failed; i++) {
        const Wire__WatchFailure *failure = report->failed[i];
        print_figure(out, "", format_size(failure->size).text);
        if (failure->heap < 0)
            fputs("  in an unknown heap", out);
        else
            fprintf(out, "  in %s heap %" PRId32, failure->device_local ? "device" : "host",
                    failure->heap);
        fprintf(out, " of GPU %" PRIu32 "%s\n", failure->gpu,
                failure->count > 1 ? format_text(", %" PRIu64 " times", failure->count).text : "");
    }
}

static void print_resource_name(FILE *out, const Wire__ResourceSum *sum)
{
    if (*sum->name)
        fprintf(out, "\"%s\"", sum->name);
    else
        fputs("unnamed", out);
    fprintf(out, ", %s", resource_kind_title(sum->kind));
}

static void print_resources(FILE *out, const char *label, Wire__ResourceSum *const *sums,
                            size_t count)
{
    uint64_t rest = 0;

    for (size_t i = 0; i < min_u64(count, RESOURCES_SHOWN); i++) {
        print_figure(out, i ? "" : label, format_size(sums[i]->size).text);
        fprintf(out, "  %" PRIu64 " x ", sums[i]->count);
        print_resource_name(out, sums[i]);
        fputc('\n', out);
    }
    for (size_t i = RESOURCES_SHOWN; i < count; i++)
        rest += sums[i]->size;
    if (rest)
        print_line(out, "", format_size(rest).text,
                   format_plural(count - RESOURCES_SHOWN, "more name", "more names").text);
}

static bool report_has_internal(const Wire__WatchReport *report)
{
    bool found = report->internal_peak > 0;

    for (size_t i = 0; i < report->n_largest; i++)
        found |= report->largest[i]->internal;
    return found;
}

static void print_at_peak(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;
    const char *doubt = outcome_resource_doubt(outcome);
    const uint64_t pooled = bytes_or_zero(report->pooled_at_peak);
    const uint64_t rest = excess_u64(report->peak, report->bound_at_peak + pooled);

    if (doubt && !report->bound_peak)
        print_line(out, "Bound", FORMAT_UNKNOWN, doubt);
    else if (doubt)
        print_line(out, "Bound", format_size(report->bound_peak).text, "or more:");
    else
        print_line(out, "Bound", format_size(report->bound_peak).text,
                   "to buffers and images, at most");
    if (doubt && report->bound_peak)
        print_line(out, "", "", doubt);

    print_resources(out, "At the peak", report->at_peak, report->n_at_peak);
    if (pooled)
        print_line(out, report->n_at_peak ? "" : "At the peak", format_size(pooled).text,
                   "inside pools, whose use cannot be seen");
    if (!doubt && (report->n_at_peak || pooled) && rest)
        print_line(out, "", format_size(rest).text,
                   report_has_internal(report) ? "unused, or the driver's own"
                                               : "in no buffer or image");
}

static void print_contents(FILE *out, const Wire__LeakContents *contents)
{
    uint64_t named = 0;

    for (size_t i = 0; i < contents->n_resources; i++) {
        print_figure(out, "", "");
        fprintf(out, "    %s %" PRIu64 " x ", i ? "    " : "held", contents->resources[i]->count);
        print_resource_name(out, contents->resources[i]);
        fputc('\n', out);
        named += contents->resources[i]->count;
    }
    if (contents->count > named)
        print_line(out, "", "",
                   format_text("       and %" PRIu64 " more", contents->count - named).text);
}

static void print_leaks(FILE *out, const Wire__WatchReport *report)
{
    const uint64_t shown = min_u64(report->n_leaks, LEAKS_SHOWN);
    const struct formatted objects = format_plural(report->leaked_count, "object", "objects");

    print_line(out, "Leaked", format_size(report->leaked).text,
               report->leaked_count ? format_text("in %s", objects.text).text : "");
    for (size_t i = 0; i < shown; i++) {
        print_object(out, "", report->leaks[i], report->processes > 1);
        if (i < report->n_leak_contents)
            print_contents(out, report->leak_contents[i]);
    }
    print_more(out, report->leaked_count, shown);
    if (report->held_at_exit)
        print_line(out, "Held at exit", format_size(report->held_at_exit).text,
                   "on devices that were never destroyed");
    print_resources(out, "Not destroyed", report->undestroyed, report->n_undestroyed);
}

static void print_signal(FILE *out, const struct outcome *outcome)
{
    const char *name = outcome->signal ? sigabbrev_np(outcome->signal) : NULL;

    if (name)
        fprintf(out, "vkmemctl: %s was ended by signal %d (SIG%s)\n", outcome->label,
                outcome->signal, name);
    else if (outcome->signal)
        fprintf(out, "vkmemctl: %s was ended by signal %d\n", outcome->label, outcome->signal);
}

void run_report_print(const struct outcome *outcome, FILE *out)
{
    const Wire__WatchReport *report = outcome->report;

    print_signal(out, outcome);
    if (!report->processes) {
        fprintf(out, "vkmemctl: %s %s\n", outcome->label,
                outcome->blind_spot_count ? "was not seen to create a Vulkan device"
                                          : "never used Vulkan: no device was created");
        return;
    }

    fprintf(out, "GPU memory of %s (%s)\n", outcome->label,
            format_plural(report->processes, "process", "processes").text);
    print_peak(out, report);
    print_processes(out, outcome);
    print_at_peak(out, outcome);
    print_line(out, "Allocations", format_text("%" PRIu64, report->allocations).text, "");
    print_failures(out, report);
    if (report->internal_peak < 0)
        print_line(out, "Internal", FORMAT_UNKNOWN,
                   report_has_internal(report)
                       ? "the driver does not tell; swapchains are estimated"
                       : "the driver does not tell");
    else
        print_line(out, "Internal", format_size((uint64_t)report->internal_peak).text, "at most");
    for (size_t i = 0; i < min_u64(report->n_largest, LARGEST_SHOWN); i++)
        print_object(out, i ? "" : "Largest", report->largest[i], report->processes > 1);
    print_leaks(out, report);
    if (outcome->blind_spot_count)
        fputs("  Some memory may have gone uncounted, so the true figures may be higher.\n", out);
}

static void put_heap(struct emitter *out, const Wire__HeapPeak *heap)
{
    emitter_number(out, "gpu", heap->gpu, true);
    emitter_text(out, "gpu_name", heap->gpu_name);
    emitter_number(out, "index", heap->heap, true);
    emitter_boolean(out, "device_local", heap->device_local, true);
    emitter_number(out, "peak", heap->peak, true);
}

static void put_object(struct emitter *out, const Wire__Object *object)
{
    emitter_number(out, "size", object->size, true);
    emitter_text(out, "type", format_object_type(object->type).text);
    emitter_text(out, "name", object->name);
    emitter_hex(out, "handle", object->handle);
    emitter_number(out, "pid", object->pid, true);
    emitter_number(out, "gpu", object->gpu, true);
    emitter_figure(out, "heap", object->heap);
    emitter_boolean(out, "internal", object->internal, true);
    emitter_boolean(out, "estimated", object->estimated, true);
}

static void put_sum(struct emitter *out, const Wire__ResourceSum *sum)
{
    emitter_text(out, "name", sum->name);
    emitter_text(out, "kind", resource_kind_key(sum->kind));
    emitter_number(out, "count", sum->count, true);
    emitter_number(out, "size", sum->size, true);
}

static void put_sums(struct emitter *out, const char *key, Wire__ResourceSum *const *sums,
                     size_t count, bool known)
{
    if (known)
        EMITTER_OBJECTS(out, key, sums, count, put_sum);
    else
        emitter_null(out, key);
}

static void put_failure(struct emitter *out, const Wire__WatchFailure *failure)
{
    emitter_number(out, "size", failure->size, true);
    emitter_number(out, "count", failure->count, true);
    emitter_number(out, "gpu", failure->gpu, true);
    emitter_figure(out, "heap", failure->heap);
    emitter_boolean(out, "device_local", failure->device_local, failure->heap >= 0);
}

static void put_process(struct emitter *out, const Wire__WatchedProcess *process)
{
    emitter_number(out, "pid", process->pid, true);
    emitter_text(out, "name", process->name);
    emitter_text(out, "command", process->label);
    emitter_number(out, "peak", process->peak, true);
}

static void put_leaks(struct emitter *out, const Wire__WatchReport *report)
{
    emitter_open(out, "leaks", '[');
    for (size_t i = 0; i < report->n_leaks; i++) {
        emitter_open(out, NULL, '{');
        put_object(out, report->leaks[i]);
        if (i < report->n_leak_contents)
            put_sums(out, "resources", report->leak_contents[i]->resources,
                     report->leak_contents[i]->n_resources, report->resources_followed);
        else
            emitter_null(out, "resources");
        emitter_close(out, '}');
    }
    emitter_close(out, ']');
}

int run_report_print_json(const struct outcome *outcome, FILE *stream)
{
    const Wire__WatchReport *report = outcome->report;
    const bool detailed = report->detailed;
    const bool followed = report->resources_followed;
    struct emitter document = emitter_begin(), *out = &document;

    emitter_text(out, "command", outcome->label);
    emitter_number(out, "peak", report->peak, true);
    emitter_number(out, "peak_at_most", report->peak_at_most,
                   detailed && !outcome->blind_spot_count);
    emitter_number(out, "device_local", report->device_local_peak, detailed);
    emitter_number(out, "host", report->host_peak, detailed);
    emitter_number(out, "bound_peak", report->bound_peak, followed);
    emitter_bytes(out, "pooled", followed ? report->pooled_at_peak : NULL);
    emitter_number(out, "leaked", report->leaked, true);
    emitter_number(out, "allocations", report->allocations, true);
    emitter_number(out, "failures", report->failures, true);
    emitter_figure(out, "internal", report->internal_peak);
    emitter_number(out, "held_at_exit", report->held_at_exit, true);
    emitter_number(out, "leaked_objects", report->leaked_count, true);
    emitter_number(out, "process_count", report->processes, true);
    emitter_figure(out, "status", outcome->status);
    emitter_number(out, "signal", (uint64_t)outcome->signal, outcome->signal);
    emitter_boolean(out, "incomplete", outcome->blind_spot_count, true);
    emitter_open(out, "blind_spots", '[');
    for (size_t i = 0; i < outcome->blind_spot_count; i++)
        emitter_text(out, NULL, outcome->blind_spots[i]);
    emitter_close(out, ']');
    emitter_boolean(out, "resources_incomplete", report->resources_incomplete, followed);
    EMITTER_OBJECTS(out, "heaps", report->heaps, report->n_heaps, put_heap);
    if (detailed)
        EMITTER_OBJECTS(out, "processes", report->members, report->n_members, put_process);
    else
        emitter_null(out, "processes");
    put_sums(out, "at_peak", report->at_peak, report->n_at_peak, followed);
    if (detailed)
        EMITTER_OBJECTS(out, "failed", report->failed, report->n_failed, put_failure);
    else
        emitter_null(out, "failed");
    EMITTER_OBJECTS(out, "largest", report->largest, report->n_largest, put_object);
    put_leaks(out, report);
    put_sums(out, "undestroyed", report->undestroyed, report->n_undestroyed, followed);
    return emitter_print(out, stream);
}
