#include "client/ctl/report/text.h"

#include "client/ctl/output/object_type.h"
#include "client/ctl/report/lines.h"
#include "client/ctl/report/times.h"
#include "client/ctl/views/resource_names.h"
#include "common/array.h"
#include "common/format.h"
#include "common/util.h"
#include "proto/figures.h"

#include <inttypes.h>
#include <string.h>

enum {
    LARGEST_SHOWN = 5,
    PROCESSES_SHOWN = 5,
    LEAKS_SHOWN = 20,
};

static void print_heap(FILE *out, const struct outcome *outcome, const Wire__HeapPeak *heap)
{
    const uint64_t size = outcome_heap_size(outcome, heap);

    line_begin(out, "", format_size(heap->peak).text);
    fprintf(out, "  %s heap %" PRIu32 " of %s", heap->device_local ? "device" : "host", heap->heap,
            heap->gpu_name);
    if (size)
        fprintf(out, ", which has %s%s", format_size(size).text,
                size < heap->size ? " under --vram" : "");
    fputc('\n', out);
    if (size && heap->peak > size)
        line_print(out, "", "",
                   format_text("that is %s more than fits in this heap",
                               format_size(heap->peak - size).text)
                       .text);
}

static void print_object(FILE *out, const char *label, const Wire__Object *object, bool with_owner)
{
    line_begin(out, label, format_size(object->size).text);
    fprintf(out, "  %s", object_type_name(object->type).text);
    if (*object->name)
        fprintf(out, " \"%s\"", object->name);
    else
        fprintf(out, " 0x%" PRIx64, object->handle);
    if (with_owner)
        fprintf(out, ", of %s",
                *object->program ? object->program : format_text("pid %" PRIu32, object->pid).text);
    fprintf(out, "%s%s\n", object->internal ? ", internal" : "",
            object->estimated ? ", estimated" : "");
}

static void print_peak(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;
    const Wire__Sampled *sampled = report->sampled;

    line_print(out, "Peak", format_size(report->peak).text,
               report->peak ? times_moment(report, report->peak_offset).text : "");
    if (report->peak_at_most > report->peak)
        line_print(out, "", "",
                   format_text("or up to %s", format_size(report->peak_at_most).text).text);
    if (report->device_local_peak && report->host_peak) {
        line_print(out, "", format_size(report->device_local_peak).text, "on the device");
        line_print(out, "", format_size(report->host_peak).text, "on the host");
    }
    for (size_t i = 0; i < report->n_heaps; i++)
        print_heap(out, outcome, report->heaps[i]);
    if (sampled && sampled->peak > report->peak) {
        line_begin(out, "Sampled", format_size(sampled->peak).text);
        fprintf(out, "  or more with what Vulkan does not tell, %s\n",
                times_moment(report, sampled->peak_offset).text);
    }
    times_print_chart(out, report->timeline, report->n_timeline);
    times_print_steps(out, outcome);
}

/* Unless the command is the only one. */
static void print_processes(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;
    const uint64_t shown = min_u64(report->n_members, PROCESSES_SHOWN);

    if (shown == 1 && strcmp(report->members[0]->label, outcome->label) == 0)
        return;
    for (size_t i = 0; i < shown; i++) {
        line_begin(out, i ? "" : "Processes", format_size(report->members[i]->peak).text);
        fprintf(out, "  %s, pid %" PRIu32 "\n", report->members[i]->label, report->members[i]->pid);
    }
    if (shown)
        line_print_more(out, report->processes, shown);
}

static void print_failures(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;

    line_print(out, "Failures", format_text("%" PRIu64, report->failures).text, "");
    for (size_t i = 0; i < report->n_failed; i++) {
        const Wire__WatchFailure *failure = report->failed[i];
        line_begin(out, "", format_size(failure->size).text);
        if (failure->heap < 0)
            fputs("  in an unknown heap", out);
        else
            fprintf(out, "  in %s heap %" PRId32, failure->device_local ? "device" : "host",
                    failure->heap);
        fprintf(out, " of GPU %" PRIu32 "%s%s", failure->gpu,
                failure->count > 1 ? format_text(", %" PRIu64 " times", failure->count).text : "",
                failure->simulated ? ", simulated" : "");
        if (report->started)
            fprintf(out, ", %s%s", failure->count > 1 ? "first " : "",
                    times_moment(report, failure->offset).text);
        fputc('\n', out);
    }
}

/* A daemon from before version 1.2 has no groups, and adds up by whole names. */
static void print_sums(FILE *out, const char *label, Wire__ResourceSum *const *sums, size_t count)
{
    struct arena arena = {0};
    Wire__ResourceGroup **groups = arena_messages(&arena, &wire__resource_group__descriptor, count);

    for (size_t i = 0; groups && i < count; i++) {
        groups[i]->name = sums[i]->name;
        groups[i]->kind = sums[i]->kind;
        groups[i]->count = sums[i]->count;
        groups[i]->size = sums[i]->size;
    }
    lines_print_groups(out, label, groups, groups ? count : 0, NULL, true);
    arena_clear(&arena);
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
        line_print(out, "Bound", FORMAT_UNKNOWN, doubt);
    else if (doubt)
        line_print(out, "Bound", format_size(report->bound_peak).text, "or more:");
    else
        line_print(out, "Bound", format_size(report->bound_peak).text,
                   "to buffers and images, at most");
    if (doubt && report->bound_peak)
        line_print(out, "", "", doubt);

    if (report->peak_holdings)
        lines_print_groups(out, "At the peak", report->peak_holdings->resources,
                           report->peak_holdings->n_resources, outcome->sites, true);
    else
        print_sums(out, "At the peak", report->at_peak, report->n_at_peak);
    if (pooled)
        line_print(out, report->n_at_peak ? "" : "At the peak", format_size(pooled).text,
                   "inside pools, whose use cannot be seen");
    if (!doubt && (report->n_at_peak || pooled) && rest)
        line_print(out, "", format_size(rest).text,
                   report_has_internal(report) ? "unused, or the driver's own"
                                               : "in no buffer or image");
}

static void print_contents(FILE *out, const Wire__LeakContents *contents)
{
    uint64_t named = 0;

    for (size_t i = 0; i < contents->n_resources; i++) {
        line_begin(out, "", "");
        fprintf(out, "    %s %" PRIu64 " x ", i ? "    " : "held", contents->resources[i]->count);
        line_put_name(out, contents->resources[i]->name,
                      resource_kind_title(contents->resources[i]->kind));
        fputc('\n', out);
        named += contents->resources[i]->count;
    }
    if (contents->count > named)
        line_print(out, "", "",
                   format_text("       and %" PRIu64 " more", contents->count - named).text);
}

static void print_leaked_objects(FILE *out, const Wire__WatchReport *report)
{
    const uint64_t shown = min_u64(report->n_leaks, LEAKS_SHOWN);

    for (size_t i = 0; i < shown; i++) {
        print_object(out, "", report->leaks[i], report->processes > 1);
        if (i < report->n_leak_contents)
            print_contents(out, report->leak_contents[i]);
    }
    line_print_more(out, report->leaked_count, shown);
}

static bool program_leaked_more(const void *a, const void *b)
{
    return (*(Wire__WatchedProgram *const *)a)->leaked >
           (*(Wire__WatchedProgram *const *)b)->leaked;
}

static void print_leaking_program(FILE *out, const Wire__WatchReport *report,
                                  const Wire__WatchedProgram *program)
{
    size_t largest = 0;

    while (largest < report->n_leaks &&
           strcmp(report->leaks[largest]->program, program->label) != 0)
        largest++;
    line_begin(out, "", format_size(program->leaked).text);
    fprintf(out, "  by %s, in %s", program->label,
            format_plural(program->leaked_count, "object", "objects").text);
    if (largest < report->n_leaks && *report->leaks[largest]->name)
        fprintf(out, "%s \"%s\"", program->leaked_count > 1 ? ", such as" : ":",
                report->leaks[largest]->name);
    fputc('\n', out);
    if (largest < report->n_leak_contents)
        print_contents(out, report->leak_contents[largest]);
}

static void print_leaking_programs(FILE *out, const Wire__WatchReport *report)
{
    const Wire__WatchedProgram *worst[LEAKS_SHOWN];
    size_t shown = 0;
    uint64_t count = 0;

    for (size_t i = 0; i < report->n_programs; i++) {
        if (!report->programs[i]->leaked_count)
            continue;
        count++;
        array_insert_in_order(worst, &shown, LEAKS_SHOWN, &report->programs[i], sizeof(void *),
                              program_leaked_more);
    }
    for (size_t i = 0; i < shown; i++)
        print_leaking_program(out, report, worst[i]);
    line_print_more(out, count, shown);
}

static void print_leaks(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;
    const struct formatted objects = format_plural(report->leaked_count, "object", "objects");

    line_print(out, "Leaked", format_size(report->leaked).text,
               report->leaked_count ? format_text("in %s", objects.text).text : "");
    if (report->processes > 1 && report->n_programs)
        print_leaking_programs(out, report);
    else
        print_leaked_objects(out, report);
    if (report->held_at_exit)
        line_print(out, "Held at exit", format_size(report->held_at_exit).text,
                   "on devices that were never destroyed");
    if (report->started)
        lines_print_groups(out, "Not destroyed", report->undestroyed_groups,
                           report->n_undestroyed_groups, NULL, true);
    else
        print_sums(out, "Not destroyed", report->undestroyed, report->n_undestroyed);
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

static void print_sampled(FILE *out, const Wire__WatchReport *report)
{
    const Wire__Sampled *sampled = report->sampled;

    line_print(out, "Sampled peak", format_size(sampled->peak).text,
               format_text("or more, %s", times_moment(report, sampled->peak_offset).text).text);
    if (sampled->device_local_peak && sampled->device_local_peak < sampled->peak)
        line_print(out, "", format_size(sampled->device_local_peak).text, "or more on the device");
    times_print_chart(out, sampled->timeline, sampled->n_timeline);
    fputs("  It made no Vulkan device. Samples miss what comes and goes between them.\n", out);
}

static void print_attached(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;
    const Wire__Attached *attached = report->attached;
    const Wire__Holdings *made = attached->made;

    fprintf(out, "GPU memory of %s (pid %" PRIu32 ") over %s%s\n", outcome->label, attached->pid,
            format_duration(report->duration).text, attached->ended ? ", until it ended" : "");
    line_print(out, "Growth", format_change(attached->growth).text, "");
    if (made) {
        lines_print_groups(out, "New and alive", made->resources, made->n_resources, outcome->sites,
                           true);
        lines_print_groups(out, "New memory", made->blocks, made->n_blocks, outcome->sites, false);
        lines_print_groups(out, "New dma-bufs", made->dmabufs, made->n_dmabufs, NULL, false);
    }
    if (outcome_only_sampled(outcome)) {
        print_sampled(out, report);
        return;
    }
    if (outcome_resource_doubt(outcome))
        line_print(out, "", "", outcome_resource_doubt(outcome));
    else if (made && !made->n_resources && !made->n_blocks)
        line_print(out, "New and alive", "nothing", "");
    print_peak(out, outcome);
    line_print(out, "Allocations", format_text("%" PRIu64, report->allocations).text, "");
    print_failures(out, outcome);
    if (report->leaked_count)
        print_leaks(out, outcome);
}

static void print_command(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;

    fprintf(out, "GPU memory of %s (%s)\n", outcome->label,
            format_plural(report->processes, "process", "processes").text);
    print_peak(out, outcome);
    print_processes(out, outcome);
    print_at_peak(out, outcome);
    line_print(out, "Allocations", format_text("%" PRIu64, report->allocations).text, "");
    print_failures(out, outcome);
    if (report->internal_peak < 0)
        line_print(out, "Internal", FORMAT_UNKNOWN,
                   report_has_internal(report)
                       ? "the driver does not tell; swapchains are estimated"
                       : "the driver does not tell");
    else
        line_print(out, "Internal", format_size((uint64_t)report->internal_peak).text, "at most");
    for (size_t i = 0; i < min_u64(report->n_largest, LARGEST_SHOWN); i++)
        print_object(out, i ? "" : "Largest", report->largest[i], report->processes > 1);
    print_leaks(out, outcome);
}

void report_print(const struct outcome *outcome, FILE *out)
{
    const Wire__WatchReport *report = outcome->report;

    print_signal(out, outcome);
    if (report->attached) {
        print_attached(out, outcome);
    } else if (report->processes) {
        print_command(out, outcome);
    } else if (report->sampled && report->sampled->peak) {
        fprintf(out, "GPU memory of %s\n", outcome->label);
        print_sampled(out, report);
    } else {
        fprintf(out, "vkmemctl: %s %s%s\n", outcome->label,
                outcome->blind_spot_count ? "was not seen to create a Vulkan device"
                                          : "never used Vulkan: no device was created",
                report->sampled ? ", and no sample showed other GPU memory" : "");
        return;
    }
    if (outcome->blind_spot_count)
        fputs("  Some memory may have gone uncounted, so the true figures may be higher.\n", out);
}
