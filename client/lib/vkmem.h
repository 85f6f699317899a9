/*
 * libvkmem: asks vkmemd who holds GPU memory, who held it, and which allocations failed.
 * Build with `pkg-config --cflags --libs vkmem`.
 *
 * Errors    A call that returns int gives a negative errno value on failure; see
 *           vkmem_client_error(). The library never prints, exits, starts a thread or raises a
 *           signal, and no call waits longer than its client's timeout.
 * Owners    A handle that a call stores through a pointer is yours to free, and is NULL on
 *           failure. Each _free takes NULL. Const handles and strings belong to the handle that
 *           they came from. Results and subscriptions may outlive their client.
 * Threads   A client or subscription is for one thread at a time, and is not to be used in a
 *           forked child. Results never change, so any number of threads may read one.
 * Values    Sizes are bytes. Times are nanoseconds since the Unix epoch. Strings are UTF-8 without
 *           control characters, and "" if unknown. A size of type int64_t is -1 if unknown, as it
 *           is with a daemon that is too old to tell. An index out of range gives NULL.
 * Versions  Releases with one major version only add functions and enumerators.
 */
#ifndef VKMEM_H
#define VKMEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

#define VKMEM_VERSION_MAJOR 1
#define VKMEM_VERSION_MINOR 2

/* Of the library in use, such as "1.2.0". */
const char *vkmem_version(void);

/* ---- Clients ---- */

struct vkmem_client;

#define VKMEM_DEFAULT_TIMEOUT_MS 5000

/*
 * `address` is a path or "@name"; NULL means VKMEM_SOCKET, or else the system's daemon. Fails only
 * for want of memory: a client connects when it is first used, and again after a restart of the
 * daemon or a failed call.
 */
int vkmem_client_new(struct vkmem_client **client, const char *address);
void vkmem_client_free(struct vkmem_client *client);

/* For each later call. -EINVAL unless positive. */
int vkmem_client_set_timeout(struct vkmem_client *client, int milliseconds);

/*
 * A sentence for people on why the client's last call failed, or "". Among the errors:
 *   -ECONNREFUSED  no daemon listens at the address
 *   -ETIMEDOUT     it did not answer in time
 *   -ECONNRESET    it went away
 *   -EACCES        the answer is for the process's own user, root and the vkmem group
 */
const char *vkmem_client_error(const struct vkmem_client *client);

/* ---- Who holds what now ---- */

struct vkmem_snapshot;
struct vkmem_gpu;
struct vkmem_heap;
struct vkmem_process;

int vkmem_client_get_snapshot(struct vkmem_client *client, struct vkmem_snapshot **snapshot);
void vkmem_snapshot_free(struct vkmem_snapshot *snapshot);

int64_t vkmem_snapshot_time(const struct vkmem_snapshot *snapshot);
/* Each object counts once, however many processes hold it. So it does for a GPU and a heap. */
uint64_t vkmem_snapshot_used(const struct vkmem_snapshot *snapshot);
/* Some user is past a limit of the daemon, so figures may be too low. */
bool vkmem_snapshot_incomplete(const struct vkmem_snapshot *snapshot);
/*
 * How vkmem-scanner samples the kernel's view: "bpf" or "procfs". With "" none runs, and only
 * Vulkan's memory counts. Then the time of its latest sample, or 0, and whether it sees every
 * user's processes or only its own user's.
 */
const char *vkmem_snapshot_scanner_method(const struct vkmem_snapshot *snapshot);
int64_t vkmem_snapshot_scanner_time(const struct vkmem_snapshot *snapshot);
bool vkmem_snapshot_scanner_all_users(const struct vkmem_snapshot *snapshot);
size_t vkmem_snapshot_gpu_count(const struct vkmem_snapshot *snapshot);
const struct vkmem_gpu *vkmem_snapshot_gpu(const struct vkmem_snapshot *snapshot, size_t index);
/* Every process that has a VkDevice or GPU memory, in order of pid. */
size_t vkmem_snapshot_process_count(const struct vkmem_snapshot *snapshot);
const struct vkmem_process *vkmem_snapshot_process(const struct vkmem_snapshot *snapshot,
                                                   size_t index);

uint32_t vkmem_gpu_id(const struct vkmem_gpu *gpu);
const char *vkmem_gpu_name(const struct vkmem_gpu *gpu);
const char *vkmem_gpu_driver(const struct vkmem_gpu *gpu);
/* Its address, such as "0000:03:00.0". */
const char *vkmem_gpu_pci(const struct vkmem_gpu *gpu);
/* The 16 bytes of VkPhysicalDeviceIDProperties::deviceUUID, or NULL if unknown. */
const uint8_t *vkmem_gpu_uuid(const struct vkmem_gpu *gpu);
uint64_t vkmem_gpu_used(const struct vkmem_gpu *gpu);
/* The parts of `used` in the GPU's own memory, and in the host's. */
int64_t vkmem_gpu_device_local(const struct vkmem_gpu *gpu);
int64_t vkmem_gpu_host(const struct vkmem_gpu *gpu);
/* Sampled: the part of `host` that was asked for in the GPU's own memory. */
int64_t vkmem_gpu_spilled(const struct vkmem_gpu *gpu);
/* It shares the computer's memory. The kernel's figures below are then of that whole pool. */
bool vkmem_gpu_unified(const struct vkmem_gpu *gpu);
/* The part of kernel_size that the driver sets aside, which is not in kernel_used. */
int64_t vkmem_gpu_kernel_reserved(const struct vkmem_gpu *gpu);
/* Sampled: the device's own figures for its memory, and the part that no process accounts for. */
int64_t vkmem_gpu_kernel_used(const struct vkmem_gpu *gpu);
int64_t vkmem_gpu_kernel_size(const struct vkmem_gpu *gpu);
int64_t vkmem_gpu_unaccounted(const struct vkmem_gpu *gpu);
/* It is suspended, so its sampled figures are its last ones. */
bool vkmem_gpu_asleep(const struct vkmem_gpu *gpu);
/* It is no GPU, but stands for the dma-bufs that no GPU could be found for. */
bool vkmem_gpu_unplaced(const struct vkmem_gpu *gpu);
size_t vkmem_gpu_heap_count(const struct vkmem_gpu *gpu);
const struct vkmem_heap *vkmem_gpu_heap(const struct vkmem_gpu *gpu, size_t index);

/* As Vulkan numbers it. */
uint32_t vkmem_heap_index(const struct vkmem_heap *heap);
uint64_t vkmem_heap_size(const struct vkmem_heap *heap);
uint64_t vkmem_heap_used(const struct vkmem_heap *heap);
bool vkmem_heap_device_local(const struct vkmem_heap *heap);
/* How much of it the driver last offered a program, by VK_EXT_memory_budget. */
int64_t vkmem_heap_budget(const struct vkmem_heap *heap);

uint32_t vkmem_process_pid(const struct vkmem_process *process);
uint32_t vkmem_process_uid(const struct vkmem_process *process);
const char *vkmem_process_name(const struct vkmem_process *process);
/* Its systemd unit or container. */
const char *vkmem_process_unit(const struct vkmem_process *process);
/* Its command line; "" unless the caller could read it in /proc. */
const char *vkmem_process_command(const struct vkmem_process *process);
/* Its container's name or short id, its Kubernetes pod's UID, and its Slurm job's number. */
const char *vkmem_process_container(const struct vkmem_process *process);
const char *vkmem_process_pod(const struct vkmem_process *process);
const char *vkmem_process_job(const struct vkmem_process *process);
/* "driver", "api" or "mixed"; or "kernel" if only the scanner sees it. */
const char *vkmem_process_source(const struct vkmem_process *process);
/* All that it holds. */
uint64_t vkmem_process_rss(const struct vkmem_process *process);
/* With shared objects divided among their holders. All pss add up to `used`. */
uint64_t vkmem_process_pss(const struct vkmem_process *process);
/* The part of rss that no other process holds, and the rest. */
uint64_t vkmem_process_private(const struct vkmem_process *process);
uint64_t vkmem_process_shared(const struct vkmem_process *process);
/* The part of rss that the driver allocated for itself; -1 if the driver does not tell. */
int64_t vkmem_process_internal(const struct vkmem_process *process);
/*
 * The parts of rss in the GPU's own memory, and in the host's. Memory whose place is not known is
 * in neither.
 */
int64_t vkmem_process_device_local(const struct vkmem_process *process);
int64_t vkmem_process_host(const struct vkmem_process *process);
/* Sampled: the part of `host` that was asked for in the GPU's own memory; and if more may be. */
int64_t vkmem_process_spilled(const struct vkmem_process *process);
bool vkmem_process_spilled_is_lower_bound(const struct vkmem_process *process);
/* It may hold more than its figures say. With an rss of 0, nothing tells how much. */
bool vkmem_process_incomplete(const struct vkmem_process *process);
/* When its oldest figure was read, if a slow or sleeping GPU has kept that from a sample; or 0. */
int64_t vkmem_process_late_since(const struct vkmem_process *process);
/* Sampled: the part of rss that only the scanner sees, such as OpenGL's, video's and CUDA's. */
int64_t vkmem_process_other(const struct vkmem_process *process);
/* The part of rss that is an estimate. */
uint64_t vkmem_process_estimated(const struct vkmem_process *process);
/* The part of its VkDeviceMemory in which no buffer or image lies. */
int64_t vkmem_process_unused(const struct vkmem_process *process);
/* Whether the true `unused` may be lower, and whether the true `internal` may be higher. */
bool vkmem_process_unused_is_upper_bound(const struct vkmem_process *process);
bool vkmem_process_internal_is_lower_bound(const struct vkmem_process *process);
/* By how much the low-water mark of its pss has risen, if it is growing steadily; else 0. */
int64_t vkmem_process_growth(const struct vkmem_process *process);
/* The highest rss so far. */
uint64_t vkmem_process_peak(const struct vkmem_process *process);
/* With the source "kernel" these two are unknown, and given as 0. */
uint64_t vkmem_process_allocations(const struct vkmem_process *process);
uint64_t vkmem_process_failures(const struct vkmem_process *process);
/* On one GPU, by its id; 0 if the process does not use it. */
uint64_t vkmem_process_gpu_rss(const struct vkmem_process *process, uint32_t gpu);
uint64_t vkmem_process_gpu_pss(const struct vkmem_process *process, uint32_t gpu);
int64_t vkmem_process_gpu_device_local(const struct vkmem_process *process, uint32_t gpu);
int64_t vkmem_process_gpu_host(const struct vkmem_process *process, uint32_t gpu);
int64_t vkmem_process_gpu_spilled(const struct vkmem_process *process, uint32_t gpu);
int64_t vkmem_process_gpu_other(const struct vkmem_process *process, uint32_t gpu);
int64_t vkmem_process_gpu_unused(const struct vkmem_process *process, uint32_t gpu);

/* ---- As Android's memtrack HAL would answer; the values are Android's ---- */

enum vkmem_memtrack_type {
    VKMEM_MEMTRACK_OTHER = 0,    /* always 0, as are MULTIMEDIA and CAMERA */
    VKMEM_MEMTRACK_GL = 1,       /* memory that cannot be shared */
    VKMEM_MEMTRACK_GRAPHICS = 2, /* the pss of exportable and imported memory */
    VKMEM_MEMTRACK_MULTIMEDIA = 3,
    VKMEM_MEMTRACK_CAMERA = 4
};

enum vkmem_memtrack_flag {
    VKMEM_MEMTRACK_FLAG_SMAPS_ACCOUNTED = 1 << 1,
    VKMEM_MEMTRACK_FLAG_SMAPS_UNACCOUNTED = 1 << 2,
    VKMEM_MEMTRACK_FLAG_SHARED = 1 << 3,
    VKMEM_MEMTRACK_FLAG_SHARED_PSS = 1 << 4,
    VKMEM_MEMTRACK_FLAG_PRIVATE = 1 << 5,
    VKMEM_MEMTRACK_FLAG_SYSTEM = 1 << 6,
    VKMEM_MEMTRACK_FLAG_DEDICATED = 1 << 7,
    VKMEM_MEMTRACK_FLAG_NONSECURE = 1 << 8,
    VKMEM_MEMTRACK_FLAG_SECURE = 1 << 9
};

/*
 * pid 0 gives the sum over all processes for GL, and 0 for any other type. A process without a
 * device or GPU memory has 0. `flags` may be NULL. -EINVAL for a type not listed above.
 */
int vkmem_client_get_memtrack(struct vkmem_client *client, uint32_t pid,
                              enum vkmem_memtrack_type type, uint64_t *size, uint32_t *flags);

/* The same from a snapshot, for many figures of one moment. */
int vkmem_snapshot_memtrack(const struct vkmem_snapshot *snapshot, uint32_t pid,
                            enum vkmem_memtrack_type type, uint64_t *size, uint32_t *flags);

/* ---- History. Other users' runs are left out, except for root and the vkmem group. ---- */

struct vkmem_history;
struct vkmem_run;
struct vkmem_sample;
struct vkmem_gap;

/*
 * `until` 0 is now. With `pid` (not 0) or `name` (not NULL), only matching runs are given, and the
 * samples are the sum of their rss instead of the system's `used`. `step` is the seconds that a
 * sample should cover; with 0 the daemon chooses.
 */
int vkmem_client_get_history(struct vkmem_client *client, int64_t since, int64_t until,
                             uint32_t pid, const char *name, uint32_t step,
                             struct vkmem_history **history);
void vkmem_history_free(struct vkmem_history *history);

uint32_t vkmem_history_step(const struct vkmem_history *history);
/* The caller may not see other users' runs, so any that there are have been left out. */
bool vkmem_history_restricted(const struct vkmem_history *history);
/* Runs, samples and gaps come oldest first. */
size_t vkmem_history_run_count(const struct vkmem_history *history);
const struct vkmem_run *vkmem_history_run(const struct vkmem_history *history, size_t index);
/* How many older runs did not fit in the answer. */
uint64_t vkmem_history_omitted(const struct vkmem_history *history);
size_t vkmem_history_sample_count(const struct vkmem_history *history);
const struct vkmem_sample *vkmem_history_sample(const struct vkmem_history *history, size_t index);
size_t vkmem_history_gap_count(const struct vkmem_history *history);
const struct vkmem_gap *vkmem_history_gap(const struct vkmem_history *history, size_t index);
/* The times when only Vulkan's memory was counted, since no scanner was running. */
size_t vkmem_history_unscanned_count(const struct vkmem_history *history);
const struct vkmem_gap *vkmem_history_unscanned(const struct vkmem_history *history, size_t index);

uint32_t vkmem_run_pid(const struct vkmem_run *run);
uint32_t vkmem_run_uid(const struct vkmem_run *run);
const char *vkmem_run_name(const struct vkmem_run *run);
const char *vkmem_run_unit(const struct vkmem_run *run);
const char *vkmem_run_container(const struct vkmem_run *run);
const char *vkmem_run_pod(const struct vkmem_run *run);
const char *vkmem_run_job(const struct vkmem_run *run);
/* As a process's. With "kernel", leaks, allocations and failures are unknown, and given as 0. */
const char *vkmem_run_source(const struct vkmem_run *run);
/* From VkApplicationInfo. */
const char *vkmem_run_application(const struct vkmem_run *run);
const char *vkmem_run_engine(const struct vkmem_run *run);
int64_t vkmem_run_started(const struct vkmem_run *run);
/* 0 while the process lives. */
int64_t vkmem_run_ended(const struct vkmem_run *run);
uint64_t vkmem_run_peak(const struct vkmem_run *run);
/* The highest value of each part of rss, each at its own time. */
int64_t vkmem_run_device_local_peak(const struct vkmem_run *run);
int64_t vkmem_run_host_peak(const struct vkmem_run *run);
int64_t vkmem_run_spilled_peak(const struct vkmem_run *run);
int64_t vkmem_run_other_peak(const struct vkmem_run *run);
/* What it had not freed when it destroyed a device. */
uint64_t vkmem_run_leaked(const struct vkmem_run *run);
uint64_t vkmem_run_allocations(const struct vkmem_run *run);
uint64_t vkmem_run_failures(const struct vkmem_run *run);

/* The start of an interval, its last value (good until the next sample or gap), and its highest. */
int64_t vkmem_sample_time(const struct vkmem_sample *sample);
uint64_t vkmem_sample_used(const struct vkmem_sample *sample);
uint64_t vkmem_sample_peak(const struct vkmem_sample *sample);

/* A time when the daemon was not recording, and whether that is because the machine slept. */
int64_t vkmem_gap_since(const struct vkmem_gap *gap);
int64_t vkmem_gap_until(const struct vkmem_gap *gap);
bool vkmem_gap_suspended(const struct vkmem_gap *gap);

/* ---- Failed allocations ---- */

struct vkmem_failures;
struct vkmem_failure;
struct vkmem_holder;

/* `until` 0 is now. */
int vkmem_client_get_failures(struct vkmem_client *client, int64_t since, int64_t until,
                              struct vkmem_failures **failures);
void vkmem_failures_free(struct vkmem_failures *failures);

/* Oldest first. */
size_t vkmem_failures_count(const struct vkmem_failures *failures);
const struct vkmem_failure *vkmem_failures_at(const struct vkmem_failures *failures, size_t index);
/* How many older ones did not fit in the answer. */
uint64_t vkmem_failures_omitted(const struct vkmem_failures *failures);
/* The caller may not see other users' failures, so any that there are have been left out. */
bool vkmem_failures_restricted(const struct vkmem_failures *failures);

/* A retry loop is one entry: `count` failures from `time` to `last_time`. */
int64_t vkmem_failure_time(const struct vkmem_failure *failure);
int64_t vkmem_failure_last_time(const struct vkmem_failure *failure);
uint64_t vkmem_failure_count(const struct vkmem_failure *failure);
uint32_t vkmem_failure_pid(const struct vkmem_failure *failure);
uint32_t vkmem_failure_uid(const struct vkmem_failure *failure);
const char *vkmem_failure_name(const struct vkmem_failure *failure);
uint32_t vkmem_failure_gpu(const struct vkmem_failure *failure);
/* -1 if unknown. */
int32_t vkmem_failure_heap(const struct vkmem_failure *failure);
uint64_t vkmem_failure_size(const struct vkmem_failure *failure);
/* 1 if that heap is in the GPU's own memory, 0 if in the host's, and -1 if unknown. */
int vkmem_failure_heap_device_local(const struct vkmem_failure *failure);
/* The heap's size, use and budget then, and what the failing process held unused on that GPU. */
int64_t vkmem_failure_heap_size(const struct vkmem_failure *failure);
int64_t vkmem_failure_heap_used(const struct vkmem_failure *failure);
int64_t vkmem_failure_budget(const struct vkmem_failure *failure);
int64_t vkmem_failure_unused(const struct vkmem_failure *failure);
bool vkmem_failure_unused_is_upper_bound(const struct vkmem_failure *failure);
/* What the GPU had in use then, and its holders, ranked by the class of memory that ran out. */
uint64_t vkmem_failure_gpu_used(const struct vkmem_failure *failure);
size_t vkmem_failure_holder_count(const struct vkmem_failure *failure);
const struct vkmem_holder *vkmem_failure_holder(const struct vkmem_failure *failure, size_t index);

/* 0 and "" for a process whose history the caller may not see. */
uint32_t vkmem_holder_pid(const struct vkmem_holder *holder);
const char *vkmem_holder_name(const struct vkmem_holder *holder);
/* Each is as a process's, on that GPU. */
const char *vkmem_holder_source(const struct vkmem_holder *holder);
uint64_t vkmem_holder_pss(const struct vkmem_holder *holder);
int64_t vkmem_holder_rss(const struct vkmem_holder *holder);
int64_t vkmem_holder_device_local(const struct vkmem_holder *holder);
int64_t vkmem_holder_host(const struct vkmem_holder *holder);
int64_t vkmem_holder_spilled(const struct vkmem_holder *holder);
int64_t vkmem_holder_other(const struct vkmem_holder *holder);
int64_t vkmem_holder_estimated(const struct vkmem_holder *holder);

/* ---- Alerts. Those about other users' processes are left out, as their runs are. ---- */

struct vkmem_alerts;
struct vkmem_alert;

/*
 * `until` 0 is now. `cursor` is 0, or that of an earlier result, to get only what was raised since.
 * -EOPNOTSUPP from a daemon before version 1.2.
 */
int vkmem_client_get_alerts(struct vkmem_client *client, int64_t since, int64_t until,
                            uint64_t cursor, struct vkmem_alerts **alerts);
void vkmem_alerts_free(struct vkmem_alerts *alerts);

/* Oldest first. */
size_t vkmem_alerts_count(const struct vkmem_alerts *alerts);
const struct vkmem_alert *vkmem_alerts_at(const struct vkmem_alerts *alerts, size_t index);
/* How many older ones did not fit in the answer. */
uint64_t vkmem_alerts_omitted(const struct vkmem_alerts *alerts);
uint64_t vkmem_alerts_cursor(const struct vkmem_alerts *alerts);

/*
 *   "failure"  the process could not allocate `size`
 *   "full"     `size` of the GPU's `limit` is in use
 *   "spill"    `size` has spilled out of the GPU's VRAM
 *   "growth"   the process has grown steadily by `size` in so many `seconds`
 *   "user"     the user holds `size`, which is past `limit`; the process is their largest
 * What does not apply to a kind is 0 or "". Skip the kinds that you do not know.
 */
const char *vkmem_alert_kind(const struct vkmem_alert *alert);
int64_t vkmem_alert_time(const struct vkmem_alert *alert);
uint32_t vkmem_alert_pid(const struct vkmem_alert *alert);
uint32_t vkmem_alert_uid(const struct vkmem_alert *alert);
const char *vkmem_alert_name(const struct vkmem_alert *alert);
uint32_t vkmem_alert_gpu(const struct vkmem_alert *alert);
uint64_t vkmem_alert_size(const struct vkmem_alert *alert);
uint64_t vkmem_alert_limit(const struct vkmem_alert *alert);
uint64_t vkmem_alert_seconds(const struct vkmem_alert *alert);
/* Who held the most on that GPU then. */
size_t vkmem_alert_holder_count(const struct vkmem_alert *alert);
const struct vkmem_holder *vkmem_alert_holder(const struct vkmem_alert *alert, size_t index);

/* ---- Events as they happen ---- */

struct vkmem_subscription;
struct vkmem_event;

enum vkmem_subscribe_flag {
    /* Only VKMEM_EVENT_USAGE: a cheap way to wake when any user's memory changes. */
    VKMEM_SUBSCRIBE_USAGE_ONLY = 1 << 0,
    /* Only VKMEM_EVENT_ALERT, which no other subscription gets. The pid must be 0. */
    VKMEM_SUBSCRIBE_ALERTS_ONLY = 1 << 1
};

/* The kinds of event. Skip those that you do not know. */
enum {
    VKMEM_EVENT_ALLOCATE = 1,
    VKMEM_EVENT_FREE = 2,
    VKMEM_EVENT_IMPORT = 3,
    VKMEM_EVENT_UNIMPORT = 4,
    VKMEM_EVENT_EXPORT = 5,
    VKMEM_EVENT_FAILED = 6, /* `count` allocations of `size` failed */
    VKMEM_EVENT_BIND = 7,
    VKMEM_EVENT_UNBIND = 8,
    VKMEM_EVENT_NAME = 9,
    VKMEM_EVENT_DEVICE_CREATED = 10,
    VKMEM_EVENT_DEVICE_DESTROYED = 11, /* also when the process ends */
    VKMEM_EVENT_FOLDED = 12,  /* `count` objects came and went unreported; `size` is the top rss */
    VKMEM_EVENT_LOST = 13,    /* you read too slowly, and missed `count` events */
    VKMEM_EVENT_USAGE = 14,   /* `gpu` has a new `gpu_used`; for every user, and with no process */
    VKMEM_EVENT_SAMPLED = 15, /* a sample has changed `spilled`, or `other` on `gpu` to `size` */
    VKMEM_EVENT_ALERT = 16    /* vkmem_client_get_alerts() has a new one */
};

/* Of one process, or with `pid` 0 of all that the caller may see. Has a connection of its own. */
int vkmem_client_subscribe(struct vkmem_client *client, uint32_t pid, uint32_t flags,
                           struct vkmem_subscription **subscription);
void vkmem_subscription_free(struct vkmem_subscription *subscription);

/* Poll it for reading, then call vkmem_subscription_next() until that stops returning 1. */
int vkmem_subscription_fd(const struct vkmem_subscription *subscription);

/*
 * Never waits. Returns 1 and an event that lasts until the next call, or 0 if there is none yet.
 * After an error, such as -ECONNRESET when the daemon stops, free the subscription and make
 * another.
 */
int vkmem_subscription_next(struct vkmem_subscription *subscription,
                            const struct vkmem_event **event);

/* A VKMEM_EVENT_ value, or a newer kind. What does not apply to a kind is 0 or "". */
uint32_t vkmem_event_kind(const struct vkmem_event *event);
int64_t vkmem_event_time(const struct vkmem_event *event);
uint32_t vkmem_event_pid(const struct vkmem_event *event);
const char *vkmem_event_process_name(const struct vkmem_event *event);
uint32_t vkmem_event_gpu(const struct vkmem_event *event);
/* -1 if unknown. */
int32_t vkmem_event_heap(const struct vkmem_event *event);
/* A VkObjectType, with the object's handle and debug name. */
uint32_t vkmem_event_object_type(const struct vkmem_event *event);
uint64_t vkmem_event_object_handle(const struct vkmem_event *event);
const char *vkmem_event_object_name(const struct vkmem_event *event);
uint64_t vkmem_event_size(const struct vkmem_event *event);
uint64_t vkmem_event_address(const struct vkmem_event *event);
uint64_t vkmem_event_count(const struct vkmem_event *event);
/* Afterwards: the process's rss on that GPU, and the GPU's `used`. */
uint64_t vkmem_event_rss(const struct vkmem_event *event);
uint64_t vkmem_event_gpu_used(const struct vkmem_event *event);
/* Afterwards: the part of that rss that is known to have spilled. */
uint64_t vkmem_event_spilled(const struct vkmem_event *event);
/* The scanner found it, so its time is that of the sample. */
bool vkmem_event_sampled(const struct vkmem_event *event);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif
