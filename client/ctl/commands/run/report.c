#include "client/ctl/commands/run/report.h"

#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>

enum {
    LARGEST_SHOWN = 5,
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

static void print_leaks(FILE *out, const Wire__WatchReport *report)
{
    const uint64_t shown = min_u64(report->n_leaks, LEAKS_SHOWN);
    const struct formatted objects = format_plural(report->leaked_count, "object", "objects");

    print_line(out, "Leaked", format_size(report->leaked).text,
               report->leaked_count ? format_text("in %s", objects.text).text : "");
    for (size_t i = 0; i < shown; i++)
        print_object(out, "", report->leaks[i], report->processes > 1);
    if (report->leaked_count > shown)
        print_line(out, "", "",
                   format_text("and %" PRIu64 " more", report->leaked_count - shown).text);
    if (report->held_at_exit)
        print_line(out, "Held at exit", format_size(report->held_at_exit).text,
                   "on devices that were never destroyed");
}

void run_report_print(const Wire__WatchReport *report, const char *command, FILE *out)
{
    char name[256];
    text_clean(name, sizeof(name), command);

    if (!report->processes) {
        fprintf(out, "vkmemctl: %s never used Vulkan: no device was created\n", name);
        return;
    }

    fprintf(out, "GPU memory of %s (%s)\n", name,
            format_plural(report->processes, "process", "processes").text);
    print_line(out, "Peak", format_size(report->peak).text, "");
    for (size_t i = 0; i < report->n_heaps; i++)
        print_heap(out, report->heaps[i]);
    print_line(out, "Allocations", format_text("%" PRIu64, report->allocations).text, "");
    print_line(out, "Failures", format_text("%" PRIu64, report->failures).text, "");
    if (report->internal_peak < 0)
        print_line(out, "Internal", FORMAT_UNKNOWN, "the driver does not tell");
    else
        print_line(out, "Internal", format_size((uint64_t)report->internal_peak).text, "at most");
    for (size_t i = 0; i < min_u64(report->n_largest, LARGEST_SHOWN); i++)
        print_object(out, i ? "" : "Largest", report->largest[i], report->processes > 1);
    print_leaks(out, report);
    if (report->incomplete)
        fputs("  Some memory went uncounted, so the true figures may be higher.\n", out);
}

static json_t *heap_json(const Wire__HeapPeak *heap)
{
    return json_pack("{so so so sb so}", "gpu", document_number(heap->gpu), "gpu_name",
                     document_text(heap->gpu_name), "index", document_number(heap->heap),
                     "device_local", heap->device_local, "peak", document_number(heap->peak));
}

static json_t *object_json(const Wire__Object *object)
{
    return json_pack("{so ss so so so so so sb sb}", "size", document_number(object->size), "type",
                     format_object_type(object->type).text, "name", document_text(object->name),
                     "handle", document_hex(object->handle), "pid", document_number(object->pid),
                     "gpu", document_number(object->gpu), "heap", document_known(object->heap),
                     "internal", object->internal, "estimated", object->estimated);
}

json_t *run_report_json(const Wire__WatchReport *report, int status)
{
    const struct {
        const char *key;
        json_t *value;
    } fields[] = {
        {"peak", document_number(report->peak)},
        {"leaked", document_number(report->leaked)},
        {"allocations", document_number(report->allocations)},
        {"failures", document_number(report->failures)},
        {"internal", document_known(report->internal_peak)},
        {"held_at_exit", document_number(report->held_at_exit)},
        {"leaked_objects", document_number(report->leaked_count)},
        {"process_count", document_number(report->processes)},
        {"status", json_integer(status)},
        {"incomplete", json_boolean(report->incomplete)},
        {"heaps", DOCUMENT_ARRAY(report->heaps, report->n_heaps, heap_json)},
        {"largest", DOCUMENT_ARRAY(report->largest, report->n_largest, object_json)},
        {"leaks", DOCUMENT_ARRAY(report->leaks, report->n_leaks, object_json)},
    };
    json_t *document = json_object();

    for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
        json_object_set_new(document, fields[i].key, fields[i].value);
    return document;
}
