#include "client/ctl/report/json.h"

#include "client/ctl/output/object_type.h"
#include "client/ctl/views/resource_names.h"
#include "common/format.h"

static void put_site_index(struct emitter *out, const struct call_sites *sites, uint32_t number)
{
    const struct call_site *site = call_sites_find(sites, number);
    emitter_figure(out, "site", site ? site - sites->all : -1);
}

static void put_heap(struct emitter *out, const Wire__HeapPeak *heap, const struct outcome *outcome)
{
    emitter_number(out, "gpu", heap->gpu, true);
    emitter_text(out, "gpu_name", heap->gpu_name);
    emitter_number(out, "index", heap->heap, true);
    emitter_boolean(out, "device_local", heap->device_local, true);
    emitter_number(out, "peak", heap->peak, true);
    emitter_number(out, "size", outcome_heap_size(outcome, heap), heap->size);
}

static void put_object(struct emitter *out, const Wire__Object *object)
{
    emitter_number(out, "size", object->size, true);
    emitter_text(out, "type", object_type_name(object->type).text);
    emitter_text(out, "name", object->name);
    emitter_hex(out, "handle", object->handle);
    emitter_number(out, "pid", object->pid, true);
    emitter_text(out, "command", object->program);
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
    EMITTER_OBJECTS_OR_NULL(out, key, known, sums, count, put_sum);
}

static void put_group(struct emitter *out, const Wire__ResourceGroup *group,
                      const struct call_sites *sites, bool has_kind)
{
    const Wire__Shape *shape = group->shape;

    emitter_text(out, "name", group->name);
    if (has_kind) {
        emitter_text(out, "kind", resource_kind_key(group->kind));
        emitter_text(out, "image", shape && shape->width ? resource_shape_text(shape).text : "");
    }
    emitter_number(out, "each", shape ? shape->size : 0, shape && shape->size);
    put_site_index(out, sites, group->site);
    emitter_number(out, "count", group->count, true);
    emitter_number(out, "size", group->size, true);
}

static void put_failure(struct emitter *out, const Wire__WatchFailure *failure,
                        const struct outcome *outcome)
{
    emitter_number(out, "size", failure->size, true);
    emitter_number(out, "count", failure->count, true);
    emitter_number(out, "gpu", failure->gpu, true);
    emitter_figure(out, "heap", failure->heap);
    emitter_boolean(out, "device_local", failure->device_local, failure->heap >= 0);
    emitter_seconds(out, "time", failure->offset, outcome->report->started);
    emitter_boolean(out, "simulated", failure->simulated, outcome->report->started);
    put_site_index(out, outcome->sites, failure->site);
}

static void put_process(struct emitter *out, const Wire__WatchedProcess *process)
{
    emitter_number(out, "pid", process->pid, true);
    emitter_text(out, "name", process->name);
    emitter_text(out, "command", process->label);
    emitter_number(out, "peak", process->peak, true);
}

static void put_program(struct emitter *out, const Wire__WatchedProgram *program, bool followed)
{
    emitter_text(out, "command", program->label);
    emitter_number(out, "runs", program->runs, true);
    emitter_number(out, "peak", program->peak, true);
    emitter_number(out, "bound_peak", program->bound_peak, followed);
    emitter_number(out, "leaked", program->leaked, true);
    emitter_number(out, "leaked_objects", program->leaked_count, true);
}

static void put_point(struct emitter *out, const Wire__TimelinePoint *point, bool has_bound)
{
    emitter_seconds(out, "time", point->offset, true);
    emitter_number(out, "used", point->used, true);
    emitter_number(out, "bound", point->bound, has_bound);
}

static void put_step(struct emitter *out, const Wire__Step *step, const struct call_sites *sites)
{
    emitter_seconds(out, "time", step->offset, true);
    emitter_number(out, "size", step->size, true);
    emitter_number(out, "allocations", step->allocations, true);
    emitter_number(out, "repeats", step->repeats, true);
    emitter_number(out, "pid", step->pid, true);
    emitter_text(out, "command", step->program);
    put_site_index(out, sites, step->site);
}

static void put_times(struct emitter *out, const struct outcome *outcome)
{
    static const Wire__Sampled none = WIRE__SAMPLED__INIT;
    const Wire__WatchReport *report = outcome->report;
    const Wire__Sampled *sampled = report->sampled ?: &none;
    const bool known = report->started;

    emitter_time(out, "started", report->started);
    emitter_seconds(out, "duration", report->duration, known);
    if (outcome_only_sampled(outcome)) {
        emitter_seconds(out, "peak_time", sampled->peak_offset, sampled->peak);
        EMITTER_OBJECTS(out, "timeline", sampled->timeline, sampled->n_timeline, put_point, false);
    } else {
        emitter_seconds(out, "peak_time", report->peak_offset, known && report->peak);
        EMITTER_OBJECTS_OR_NULL(out, "timeline", known, report->timeline, report->n_timeline,
                                put_point, report->resources_followed);
    }
    EMITTER_OBJECTS_OR_NULL(out, "steps", known, report->steps, report->n_steps, put_step,
                            outcome->sites);
    emitter_number(out, "sampled_peak", sampled->peak, report->sampled);
    emitter_seconds(out, "sampled_peak_time", sampled->peak_offset, sampled->peak);
    emitter_number(out, "sampled_device_local", sampled->device_local_peak, report->sampled);
    EMITTER_OBJECTS_OR_NULL(out, "sampled_timeline", report->sampled, sampled->timeline,
                            sampled->n_timeline, put_point, false);
}

static void put_holdings(struct emitter *out, const struct outcome *outcome)
{
    static const Wire__Holdings none = WIRE__HOLDINGS__INIT;
    const Wire__WatchReport *report = outcome->report;
    const Wire__Holdings *peak = report->peak_holdings ?: &none;
    const Wire__Holdings *made =
        report->attached && report->attached->made ? report->attached->made : &none;
    const struct call_sites *sites = outcome->sites;
    const bool followed = report->resources_followed;

    EMITTER_OBJECTS_OR_NULL(out, "groups", report->peak_holdings && followed, peak->resources,
                            peak->n_resources, put_group, sites, true);
    EMITTER_OBJECTS_OR_NULL(out, "blocks", report->peak_holdings, peak->blocks, peak->n_blocks,
                            put_group, sites, false);
    emitter_signed(out, "growth", report->attached ? report->attached->growth : 0,
                   report->attached);
    if (!report->attached)
        return;
    emitter_number(out, "pid", report->attached->pid, true);
    emitter_boolean(out, "ended", report->attached->ended, true);
    EMITTER_OBJECTS_OR_NULL(out, "made", followed, made->resources, made->n_resources, put_group,
                            sites, true);
    EMITTER_OBJECTS_OR_NULL(out, "made_blocks", report->processes, made->blocks, made->n_blocks,
                            put_group, sites, false);
    EMITTER_OBJECTS_OR_NULL(out, "made_dmabufs", report->sampled, made->dmabufs, made->n_dmabufs,
                            put_group, NULL, false);
}

static void put_frame(struct emitter *out, struct frame frame)
{
    emitter_text(out, "function", frame.function);
    emitter_text(out, "location", frame.location);
}

static void put_site(struct emitter *out, struct call_site site, bool attached)
{
    emitter_open(out, "frames", '[');
    for (size_t i = 0; i < site.depth; i++)
        emitter_number(out, NULL, site.frames[i], true);
    emitter_close(out, ']');
    emitter_number(out, "parts_at", site.parts_at, true);
    emitter_boolean(out, "truncated", site.truncated, true);
    emitter_number(out, "at_peak", site.bytes[SITE_AT_PEAK], true);
    emitter_number(out, "leaked", site.bytes[SITE_LEAKED], true);
    emitter_number(out, "undestroyed", site.bytes[SITE_UNDESTROYED], true);
    emitter_number(out, "made", site.bytes[SITE_MADE], attached);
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

struct emitter report_to_json(const struct outcome *outcome)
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
    emitter_number(out, "bound_at_peak", report->bound_at_peak, followed);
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
    EMITTER_OBJECTS(out, "heaps", report->heaps, report->n_heaps, put_heap, outcome);
    EMITTER_OBJECTS_OR_NULL(out, "processes", detailed, report->members, report->n_members,
                            put_process);
    EMITTER_OBJECTS_OR_NULL(out, "programs", report->started, report->programs, report->n_programs,
                            put_program, followed);
    put_sums(out, "at_peak", report->at_peak, report->n_at_peak, followed);
    EMITTER_OBJECTS_OR_NULL(out, "failed", detailed, report->failed, report->n_failed, put_failure,
                            outcome);
    EMITTER_OBJECTS(out, "largest", report->largest, report->n_largest, put_object);
    put_leaks(out, report);
    put_sums(out, "undestroyed", report->undestroyed, report->n_undestroyed, followed);
    emitter_number(out, "simulated_vram", outcome->vram, outcome->vram);
    put_times(out, outcome);
    put_holdings(out, outcome);
    EMITTER_OBJECTS_OR_NULL(out, "sites", outcome->sites, outcome->sites->all,
                            outcome->sites->count, put_site, report->attached);
    EMITTER_OBJECTS_OR_NULL(out, "frames", outcome->sites, outcome->sites->frames,
                            outcome->sites->frame_count, put_frame);
    return document;
}
