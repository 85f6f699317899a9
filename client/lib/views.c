/* The accessors of vkmem.h. Every const handle there is a pointer to a decoded message. */
#include "client/lib/vkmem.h"

#include "client/lib/memtrack.h"
#include "common/util.h"
#include "proto/alerts.h"
#include "proto/figures.h"
#include "query.pb-c.h"

#include <errno.h>

enum {
    UUID_SIZE = 16
};

// NOLINTBEGIN(bugprone-macro-parentheses): `handle` is also the name of the parameter

/* Defines vkmem_HANDLE_NAME(). */
#define VIEW_FIELD(handle, message, type, name, field)                                             \
    type vkmem_##handle##_##name(const struct vkmem_##handle *handle)                              \
    {                                                                                              \
        return ((const Wire__##message *)handle)->field;                                           \
    }

/* Likewise, for a size that may be unknown. */
#define VIEW_BYTES(handle, message, name, field)                                                   \
    int64_t vkmem_##handle##_##name(const struct vkmem_##handle *handle)                           \
    {                                                                                              \
        return bytes_value(((const Wire__##message *)handle)->field);                              \
    }

/* Defines vkmem_process_FIELD() and vkmem_process_gpu_FIELD(), for a size that may be unknown. */
#define VIEW_USAGE_BYTES(field)                                                                    \
    VIEW_BYTES(process, Process, field, usage->field)                                              \
    int64_t vkmem_process_gpu_##field(const struct vkmem_process *process, uint32_t gpu)           \
    {                                                                                              \
        const Wire__Usage *usage = process_usage_on((const Wire__Process *)process, gpu);          \
        return usage == &usage_none ? 0 : bytes_value(usage->field);                               \
    }

/* Defines vkmem_HANDLE_ITEM_count() and vkmem_HANDLE_ITEM(). */
#define VIEW_LIST(handle, message, item, field)                                                    \
    VIEW_FIELD(handle, message, size_t, item##_count, n_##field)                                   \
    const struct vkmem_##item *vkmem_##handle##_##item(const struct vkmem_##handle *handle,        \
                                                       size_t index)                               \
    {                                                                                              \
        const Wire__##message *list = (const Wire__##message *)handle;                             \
        return index < list->n_##field ? (const void *)list->field[index] : NULL;                  \
    }

// NOLINTEND(bugprone-macro-parentheses)

VIEW_FIELD(snapshot, Snapshot, int64_t, time, time)
VIEW_FIELD(snapshot, Snapshot, uint64_t, used, used)
VIEW_FIELD(snapshot, Snapshot, bool, incomplete, incomplete)
VIEW_LIST(snapshot, Snapshot, gpu, gpus)
VIEW_LIST(snapshot, Snapshot, process, processes)

VIEW_FIELD(gpu, Gpu, uint32_t, id, id)
VIEW_FIELD(gpu, Gpu, const char *, name, name)
VIEW_FIELD(gpu, Gpu, const char *, driver, driver)
VIEW_FIELD(gpu, Gpu, uint64_t, used, used)
VIEW_FIELD(gpu, Gpu, const char *, pci, pci)
VIEW_FIELD(gpu, Gpu, bool, asleep, asleep)
VIEW_FIELD(gpu, Gpu, bool, unplaced, unplaced)
VIEW_BYTES(gpu, Gpu, device_local, device_local)
VIEW_BYTES(gpu, Gpu, host, host)
VIEW_FIELD(gpu, Gpu, bool, unified, unified)
VIEW_BYTES(gpu, Gpu, spilled, spilled)
VIEW_BYTES(gpu, Gpu, kernel_reserved, kernel_reserved)
VIEW_BYTES(gpu, Gpu, kernel_used, kernel_used)
VIEW_BYTES(gpu, Gpu, kernel_size, kernel_size)
VIEW_BYTES(gpu, Gpu, unaccounted, unaccounted)
VIEW_LIST(gpu, Gpu, heap, heaps)

VIEW_FIELD(heap, Heap, uint32_t, index, index)
VIEW_FIELD(heap, Heap, uint64_t, size, size)
VIEW_FIELD(heap, Heap, uint64_t, used, used)
VIEW_FIELD(heap, Heap, bool, device_local, device_local)

VIEW_FIELD(process, Process, uint32_t, pid, pid)
VIEW_FIELD(process, Process, uint32_t, uid, uid)
VIEW_FIELD(process, Process, const char *, name, name)
VIEW_FIELD(process, Process, const char *, unit, unit)
VIEW_FIELD(process, Process, const char *, command, command)
VIEW_FIELD(process, Process, const char *, container, container)
VIEW_FIELD(process, Process, const char *, pod, pod)
VIEW_FIELD(process, Process, const char *, job, job)
VIEW_FIELD(process, Process, const char *, source, source)
VIEW_FIELD(process, Process, uint64_t, peak, peak)
VIEW_FIELD(process, Process, uint64_t, allocations, allocations)
VIEW_FIELD(process, Process, uint64_t, failures, failures)
VIEW_BYTES(process, Process, growth, growth)
VIEW_FIELD(process, Process, uint64_t, rss, usage->rss)
VIEW_FIELD(process, Process, uint64_t, pss, usage->pss)
VIEW_FIELD(process, Process, uint64_t, shared, usage->shared)
VIEW_FIELD(process, Process, uint64_t, estimated, usage->estimated)
VIEW_FIELD(process, Process, int64_t, internal, usage->internal)
VIEW_FIELD(process, Process, bool, internal_is_lower_bound, usage->internal_is_bound)
VIEW_FIELD(process, Process, bool, unused_is_upper_bound, usage->unused_is_bound)
VIEW_FIELD(process, Process, bool, spilled_is_lower_bound, usage->spilled_is_bound)
VIEW_FIELD(process, Process, bool, incomplete, incomplete)
VIEW_FIELD(process, Process, int64_t, late_since, sampled)
VIEW_USAGE_BYTES(device_local)
VIEW_USAGE_BYTES(host)
VIEW_USAGE_BYTES(spilled)
VIEW_USAGE_BYTES(other)
VIEW_USAGE_BYTES(unused)

VIEW_FIELD(history, History, uint32_t, step, step)
VIEW_FIELD(history, History, uint64_t, omitted, omitted)
VIEW_LIST(history, History, run, runs)
VIEW_LIST(history, History, sample, samples)
VIEW_LIST(history, History, gap, gaps)
VIEW_FIELD(history, History, size_t, unscanned_count, n_unscanned)

VIEW_FIELD(run, Run, uint32_t, pid, pid)
VIEW_FIELD(run, Run, uint32_t, uid, uid)
VIEW_FIELD(run, Run, const char *, name, name)
VIEW_FIELD(run, Run, const char *, unit, unit)
VIEW_FIELD(run, Run, const char *, container, container)
VIEW_FIELD(run, Run, const char *, pod, pod)
VIEW_FIELD(run, Run, const char *, job, job)
VIEW_FIELD(run, Run, const char *, source, source)
VIEW_FIELD(run, Run, const char *, application, application)
VIEW_FIELD(run, Run, const char *, engine, engine)
VIEW_FIELD(run, Run, int64_t, started, started)
VIEW_FIELD(run, Run, int64_t, ended, ended)
VIEW_FIELD(run, Run, uint64_t, peak, peak)
VIEW_FIELD(run, Run, uint64_t, leaked, leaked)
VIEW_FIELD(run, Run, uint64_t, allocations, allocations)
VIEW_FIELD(run, Run, uint64_t, failures, failures)
VIEW_BYTES(run, Run, device_local_peak, device_local_peak)
VIEW_BYTES(run, Run, host_peak, host_peak)
VIEW_BYTES(run, Run, spilled_peak, spilled_peak)
VIEW_BYTES(run, Run, other_peak, other_peak)

VIEW_FIELD(sample, Sample, int64_t, time, time)
VIEW_FIELD(sample, Sample, uint64_t, used, used)
VIEW_FIELD(sample, Sample, uint64_t, peak, peak)

VIEW_FIELD(gap, Gap, int64_t, since, since)
VIEW_FIELD(gap, Gap, int64_t, until, until)
VIEW_FIELD(gap, Gap, bool, suspended, suspended)

VIEW_FIELD(failures, Failures, uint64_t, omitted, omitted)
VIEW_FIELD(failures, Failures, size_t, count, n_failures)

VIEW_FIELD(failure, Failure, int64_t, time, time)
VIEW_FIELD(failure, Failure, int64_t, last_time, last_time)
VIEW_FIELD(failure, Failure, uint64_t, count, count)
VIEW_FIELD(failure, Failure, uint32_t, pid, pid)
VIEW_FIELD(failure, Failure, uint32_t, uid, uid)
VIEW_FIELD(failure, Failure, const char *, name, name)
VIEW_FIELD(failure, Failure, uint32_t, gpu, gpu)
VIEW_FIELD(failure, Failure, int32_t, heap, heap)
VIEW_FIELD(failure, Failure, uint64_t, size, size)
VIEW_FIELD(failure, Failure, uint64_t, gpu_used, gpu_used)
VIEW_FIELD(failure, Failure, bool, unused_is_upper_bound, unused_is_bound)
VIEW_BYTES(failure, Failure, heap_size, heap_size)
VIEW_BYTES(failure, Failure, heap_used, heap_used)
VIEW_BYTES(failure, Failure, budget, budget)
VIEW_BYTES(failure, Failure, unused, unused)
VIEW_LIST(failure, Failure, holder, holders)

VIEW_FIELD(alerts, Failures, size_t, count, n_failures)
VIEW_FIELD(alerts, Failures, uint64_t, omitted, omitted)
VIEW_FIELD(alerts, Failures, uint64_t, cursor, cursor)

VIEW_FIELD(alert, Failure, int64_t, time, time)
VIEW_FIELD(alert, Failure, uint32_t, pid, pid)
VIEW_FIELD(alert, Failure, uint32_t, uid, uid)
VIEW_FIELD(alert, Failure, const char *, name, name)
VIEW_FIELD(alert, Failure, uint32_t, gpu, gpu)
VIEW_FIELD(alert, Failure, uint64_t, size, size)
VIEW_FIELD(alert, Failure, uint64_t, limit, capacity)
VIEW_FIELD(alert, Failure, uint64_t, seconds, seconds)
VIEW_LIST(alert, Failure, holder, holders)

VIEW_FIELD(holder, Holder, uint32_t, pid, pid)
VIEW_FIELD(holder, Holder, const char *, name, name)
VIEW_FIELD(holder, Holder, uint64_t, pss, pss)
VIEW_FIELD(holder, Holder, const char *, source, source)
VIEW_BYTES(holder, Holder, rss, rss)
VIEW_BYTES(holder, Holder, device_local, device_local)
VIEW_BYTES(holder, Holder, host, host)
VIEW_BYTES(holder, Holder, spilled, spilled)
VIEW_BYTES(holder, Holder, other, other)
VIEW_BYTES(holder, Holder, estimated, estimated)

VIEW_FIELD(event, Event, uint32_t, kind, kind)
VIEW_FIELD(event, Event, int64_t, time, time)
VIEW_FIELD(event, Event, uint32_t, pid, pid)
VIEW_FIELD(event, Event, const char *, process_name, process)
VIEW_FIELD(event, Event, uint32_t, gpu, gpu)
VIEW_FIELD(event, Event, int32_t, heap, heap)
VIEW_FIELD(event, Event, uint32_t, object_type, type)
VIEW_FIELD(event, Event, uint64_t, object_handle, handle)
VIEW_FIELD(event, Event, const char *, object_name, name)
VIEW_FIELD(event, Event, uint64_t, size, size)
VIEW_FIELD(event, Event, uint64_t, address, address)
VIEW_FIELD(event, Event, uint64_t, count, count)
VIEW_FIELD(event, Event, uint64_t, rss, rss)
VIEW_FIELD(event, Event, uint64_t, gpu_used, gpu_used)
VIEW_FIELD(event, Event, uint64_t, spilled, spilled)
VIEW_FIELD(event, Event, bool, sampled, sampled)

#define SAME_KIND(name)                                                                            \
    _Static_assert((int)VKMEM_EVENT_##name == (int)WIRE__EVENT_KIND__EVENT_KIND_##name, #name)
SAME_KIND(ALLOCATE);
SAME_KIND(FREE);
SAME_KIND(IMPORT);
SAME_KIND(UNIMPORT);
SAME_KIND(EXPORT);
SAME_KIND(FAILED);
SAME_KIND(BIND);
SAME_KIND(UNBIND);
SAME_KIND(NAME);
SAME_KIND(DEVICE_CREATED);
SAME_KIND(DEVICE_DESTROYED);
SAME_KIND(FOLDED);
SAME_KIND(LOST);
SAME_KIND(USAGE);
SAME_KIND(SAMPLED);

const struct vkmem_failure *vkmem_failures_at(const struct vkmem_failures *failures, size_t index)
{
    const Wire__Failures *list = (const Wire__Failures *)failures;
    return index < list->n_failures ? (const void *)list->failures[index] : NULL;
}

const struct vkmem_gap *vkmem_history_unscanned(const struct vkmem_history *history, size_t index)
{
    const Wire__History *list = (const Wire__History *)history;
    return index < list->n_unscanned ? (const void *)list->unscanned[index] : NULL;
}

bool vkmem_history_restricted(const struct vkmem_history *history)
{
    const Wire__Coverage *coverage = ((const Wire__History *)history)->coverage;
    return coverage && coverage->restricted;
}

const struct vkmem_alert *vkmem_alerts_at(const struct vkmem_alerts *alerts, size_t index)
{
    return (const void *)vkmem_failures_at((const void *)alerts, index);
}

const char *vkmem_alert_kind(const struct vkmem_alert *alert)
{
    return alert_kind_name(((const Wire__Failure *)alert)->kind);
}

bool vkmem_failures_restricted(const struct vkmem_failures *failures)
{
    const Wire__Coverage *coverage = ((const Wire__Failures *)failures)->coverage;
    return coverage && coverage->restricted;
}

int vkmem_failure_heap_device_local(const struct vkmem_failure *failure)
{
    switch (((const Wire__Failure *)failure)->heap_class) {
    case WIRE__HEAP_CLASS__HEAP_CLASS_DEVICE_LOCAL:
        return 1;
    case WIRE__HEAP_CLASS__HEAP_CLASS_HOST:
        return 0;
    default:
        return -1;
    }
}

const uint8_t *vkmem_gpu_uuid(const struct vkmem_gpu *gpu)
{
    const ProtobufCBinaryData *uuid = &((const Wire__Gpu *)gpu)->uuid;
    return uuid->len == UUID_SIZE ? uuid->data : NULL;
}

int64_t vkmem_heap_budget(const struct vkmem_heap *heap)
{
    const uint64_t budget = ((const Wire__Heap *)heap)->budget;
    return budget ? (int64_t)min_u64(budget, INT64_MAX) : -1;
}

static const Wire__ScannerStatus *snapshot_scanner(const struct vkmem_snapshot *snapshot)
{
    static const Wire__ScannerStatus none = WIRE__SCANNER_STATUS__INIT;
    const Wire__ScannerStatus *scanner = ((const Wire__Snapshot *)snapshot)->scanner;
    return scanner ? scanner : &none;
}

const char *vkmem_snapshot_scanner_method(const struct vkmem_snapshot *snapshot)
{
    return snapshot_scanner(snapshot)->method;
}

int64_t vkmem_snapshot_scanner_time(const struct vkmem_snapshot *snapshot)
{
    return snapshot_scanner(snapshot)->time;
}

bool vkmem_snapshot_scanner_all_users(const struct vkmem_snapshot *snapshot)
{
    return snapshot_scanner(snapshot)->all_users;
}

uint64_t vkmem_process_private(const struct vkmem_process *process)
{
    return vkmem_process_rss(process) - vkmem_process_shared(process);
}

uint64_t vkmem_process_gpu_rss(const struct vkmem_process *process, uint32_t gpu)
{
    return process_usage_on((const Wire__Process *)process, gpu)->rss;
}

uint64_t vkmem_process_gpu_pss(const struct vkmem_process *process, uint32_t gpu)
{
    return process_usage_on((const Wire__Process *)process, gpu)->pss;
}

int vkmem_snapshot_memtrack(const struct vkmem_snapshot *snapshot, uint32_t pid,
                            enum vkmem_memtrack_type type, uint64_t *size, uint32_t *flags)
{
    *size = 0;
    if (!memtrack_type_is_known(type))
        return -EINVAL;

    const struct memtrack_record record = memtrack_get((const Wire__Snapshot *)snapshot, pid, type);
    *size = record.size;
    if (flags)
        *flags = record.flags;
    return 0;
}
