#include "client/ctl/views/snapshot_json.h"

#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"

#include <stdbool.h>

enum {
    UUID_SIZE = 16
};

static json_t *uuid_json(ProtobufCBinaryData uuid)
{
    char text[2 + 2 * UUID_SIZE + 1] = "0x";

    if (uuid.len != UUID_SIZE)
        return json_null();
    for (size_t i = 0; i < UUID_SIZE; i++)
        snprintf(text + 2 + 2 * i, 3, "%02x", uuid.data[i]);
    return json_string(text);
}

static json_t *heap_json(const Wire__Heap *heap)
{
    return json_pack("{so so sb so}", "index", document_number(heap->index), "size",
                     document_number(heap->size), "device_local", heap->device_local, "used",
                     document_number(heap->used));
}

static json_t *gpu_json(const Wire__Gpu *gpu, bool live)
{
    json_t *object = json_object();

    document_put(object, "id", document_number(gpu->id));
    document_put(object, "name", document_text(gpu->name));
    document_put(object, "uuid", uuid_json(gpu->uuid));
    document_put(object, "driver", document_text(gpu->driver));
    document_put(object, "used", document_number(gpu->used));
    document_put(object, "heaps", DOCUMENT_ARRAY(gpu->heaps, gpu->n_heaps, heap_json));
    document_put_if(object, "allocations", document_number(gpu->allocations), live);
    document_put_if(object, "failures", document_number(gpu->failures), live);
    return object;
}

/* Unless it is `whole`, only pss is known. */
static void put_usage(json_t *object, const Wire__Usage *usage, bool whole)
{
    document_put_if(object, "rss", document_number(usage->rss), whole);
    document_put(object, "pss", document_number(usage->pss));
    document_put_if(object, "private", document_number(usage->rss - usage->shared), whole);
    document_put_if(object, "shared", document_number(usage->shared), whole);
    document_put_if(object, "internal", document_known(usage->internal), whole);
}

static json_t *gpu_usage_json(const Wire__GpuUsage *usage)
{
    json_t *object = json_object();

    document_put(object, "gpu", document_number(usage->gpu));
    put_usage(object, usage->usage, true);
    return object;
}

static json_t *device_json(const Wire__Device *device)
{
    return json_pack("{so so so sb}", "gpu", document_number(device->gpu), "source",
                     document_text(device->source), "source_reason",
                     document_text(device->source_reason), "addresses", device->addresses);
}

static json_t *process_json(const Wire__Process *process, bool live)
{
    json_t *object = json_object();

    document_put(object, "pid", document_number(process->pid));
    document_put(object, "uid", document_number(process->uid));
    document_put(object, "name", document_text(process->name));
    document_put(object, "unit", document_text(process->unit));
    document_put(object, "source", document_text(process->source));
    put_usage(object, process->usage, true);
    document_put(object, "peak", document_number(process->peak));
    document_put(object, "failures", document_number(process->failures));
    document_put(object, "started", document_time(process->started));
    document_put(object, "application", document_text(process->application));
    document_put(object, "engine", document_text(process->engine));
    document_put_if(object, "estimated", document_number(process->usage->estimated), live);
    document_put_if(object, "allocations", document_number(process->allocations), live);
    document_put_if(object, "folded", document_number(process->folded), live);
    document_put_if(object, "leaked", document_number(process->leaked), live);
    document_put_if(object, "incomplete", json_boolean(process->incomplete), live);
    document_put(object, "gpus", DOCUMENT_ARRAY(process->gpus, process->n_gpus, gpu_usage_json));
    document_put_if(object, "devices",
                    DOCUMENT_ARRAY(process->devices, process->n_devices, device_json), live);
    return object;
}

static json_t *group_json(const Wire__Group *group, Wire__Grouping by, bool live)
{
    json_t *object = json_object();

    if (by == WIRE__GROUPING__GROUPING_USER) {
        document_put(object, "uid", document_number(group->uid));
        document_put(object, "user", document_text(format_user(group->uid).text));
    } else {
        document_put(object, "unit", document_text(group->unit));
    }
    document_put(object, "processes", document_number(group->processes));
    put_usage(object, group->usage, live);
    document_put_if(object, "estimated", document_number(group->usage->estimated), live);
    document_put_if(object, "allocations", document_number(group->allocations), live);
    document_put(object, "failures", document_number(group->failures));
    document_put_if(object, "incomplete", json_boolean(group->incomplete), live);
    return object;
}

static json_t *health_json(const Wire__Health *health)
{
    if (!health)
        return json_null();

    json_t *object = json_object();
    document_put(object, "version", document_text(health->version));
    document_put(object, "started", document_time(health->started));
    document_put(object, "connections", document_number(health->connections));
    document_put(object, "records", document_number(health->records));
    document_put(object, "events", document_number(health->events));
    document_put(object, "refusals", document_number(health->refusals));
    document_put(object, "protocol_errors", document_number(health->protocol_errors));
    document_put(object, "history_fault", document_text(health->history_fault));
    document_put(object, "history_bytes", document_number(health->history_bytes));
    return object;
}

static json_t *live_process_at(const void *snapshot, size_t index)
{
    return process_json(((const Wire__Snapshot *)snapshot)->processes[index], true);
}

static json_t *past_process_at(const void *snapshot, size_t index)
{
    return process_json(((const Wire__Snapshot *)snapshot)->processes[index], false);
}

int snapshot_json_print(const Wire__Snapshot *snapshot, const Wire__SnapshotRequest *request,
                        FILE *out)
{
    const bool live = request->at == 0;
    json_t *object = json_object();
    json_t *gpus = json_array();

    for (size_t i = 0; i < snapshot->n_gpus; i++)
        json_array_append_new(gpus, gpu_json(snapshot->gpus[i], live));

    document_put(object, "time", document_time(snapshot->time));
    document_put(object, "used", document_number(snapshot->used));
    document_put(object, "gpus", gpus);
    if (request->by != WIRE__GROUPING__GROUPING_NONE) {
        json_t *groups = json_array();
        for (size_t i = 0; i < snapshot->n_groups; i++)
            json_array_append_new(groups, group_json(snapshot->groups[i], request->by, live));
        document_put(object, "groups", groups);
    }
    document_put(object, "incomplete", json_boolean(snapshot->incomplete));
    document_put(object, "restricted", json_boolean(snapshot->restricted));
    document_put(object, "health", health_json(snapshot->health));
    return document_print_with_array(object, "processes", snapshot->n_processes,
                                     live ? live_process_at : past_process_at, snapshot, out);
}
