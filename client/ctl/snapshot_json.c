#include "client/ctl/snapshot_json.h"

#include "client/ctl/document.h"
#include "client/ctl/format.h"

#include <stdbool.h>

enum {
    UUID_SIZE = 16
};

static void put(json_t *object, const char *key, json_t *value)
{
    json_object_set_new_nocheck(object, key, value);
}

/* For what history does not keep. */
static void put_live(json_t *object, const char *key, json_t *value, bool live)
{
    if (!live)
        json_decref(value);
    put(object, key, live ? value : json_null());
}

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

    put(object, "id", document_number(gpu->id));
    put(object, "name", document_text(gpu->name));
    put(object, "uuid", uuid_json(gpu->uuid));
    put(object, "driver", document_text(gpu->driver));
    put(object, "used", document_number(gpu->used));
    put(object, "heaps", DOCUMENT_ARRAY(gpu->heaps, gpu->n_heaps, heap_json));
    put_live(object, "allocations", document_number(gpu->allocations), live);
    put_live(object, "failures", document_number(gpu->failures), live);
    return object;
}

json_t *snapshot_json_gpu(const Wire__Gpu *gpu)
{
    return gpu_json(gpu, true);
}

static void put_usage(json_t *object, const Wire__Usage *usage)
{
    put(object, "rss", document_number(usage->rss));
    put(object, "pss", document_number(usage->pss));
    put(object, "private", document_number(usage->rss - usage->shared));
    put(object, "shared", document_number(usage->shared));
    put(object, "internal", document_known(usage->internal));
}

static json_t *gpu_usage_json(const Wire__GpuUsage *usage)
{
    json_t *object = json_object();

    put(object, "gpu", document_number(usage->gpu));
    put_usage(object, usage->usage);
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

    put(object, "pid", document_number(process->pid));
    put(object, "uid", document_number(process->uid));
    put(object, "name", document_text(process->name));
    put(object, "unit", document_text(process->unit));
    put(object, "source", document_text(process->source));
    put_usage(object, process->usage);
    put(object, "peak", document_number(process->peak));
    put(object, "failures", document_number(process->failures));
    put(object, "started", document_time(process->started));
    put(object, "application", document_text(process->application));
    put(object, "engine", document_text(process->engine));
    put_live(object, "estimated", document_number(process->usage->estimated), live);
    put_live(object, "allocations", document_number(process->allocations), live);
    put_live(object, "folded", document_number(process->folded), live);
    put_live(object, "leaked", document_number(process->leaked), live);
    put_live(object, "incomplete", json_boolean(process->incomplete), live);
    put(object, "gpus", DOCUMENT_ARRAY(process->gpus, process->n_gpus, gpu_usage_json));
    put_live(object, "devices", DOCUMENT_ARRAY(process->devices, process->n_devices, device_json),
             live);
    return object;
}

static json_t *group_json(const Wire__Group *group, Wire__Grouping by)
{
    json_t *object = json_object();

    if (by == WIRE__GROUPING__GROUPING_USER) {
        put(object, "uid", document_number(group->uid));
        put(object, "user", document_text(format_user(group->uid).text));
    } else {
        put(object, "unit", document_text(group->unit));
    }
    put(object, "processes", document_number(group->processes));
    put_usage(object, group->usage);
    put(object, "estimated", document_number(group->usage->estimated));
    put(object, "allocations", document_number(group->allocations));
    put(object, "failures", document_number(group->failures));
    put(object, "incomplete", json_boolean(group->incomplete));
    return object;
}

static json_t *health_json(const Wire__Health *health)
{
    if (!health)
        return json_null();

    json_t *object = json_object();
    put(object, "version", document_text(health->version));
    put(object, "started", document_time(health->started));
    put(object, "connections", document_number(health->connections));
    put(object, "records", document_number(health->records));
    put(object, "events", document_number(health->events));
    put(object, "refusals", document_number(health->refusals));
    put(object, "protocol_errors", document_number(health->protocol_errors));
    put(object, "history_fault", document_text(health->history_fault));
    put(object, "history_bytes", document_number(health->history_bytes));
    return object;
}

json_t *snapshot_json(const Wire__Snapshot *snapshot, const Wire__SnapshotRequest *request)
{
    const bool live = request->at == 0;
    json_t *object = json_object();
    json_t *gpus = json_array();
    json_t *processes = json_array();

    for (size_t i = 0; i < snapshot->n_gpus; i++)
        json_array_append_new(gpus, gpu_json(snapshot->gpus[i], live));
    for (size_t i = 0; i < snapshot->n_processes; i++)
        json_array_append_new(processes, process_json(snapshot->processes[i], live));

    put(object, "time", document_time(snapshot->time));
    put(object, "used", document_number(snapshot->used));
    put(object, "gpus", gpus);
    put(object, "processes", processes);
    if (request->by != WIRE__GROUPING__GROUPING_NONE) {
        json_t *groups = json_array();
        for (size_t i = 0; i < snapshot->n_groups; i++)
            json_array_append_new(groups, group_json(snapshot->groups[i], request->by));
        put(object, "groups", groups);
    }
    put(object, "incomplete", json_boolean(snapshot->incomplete));
    put(object, "restricted", json_boolean(snapshot->restricted));
    put(object, "health", health_json(snapshot->health));
    return object;
}
