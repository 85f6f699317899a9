#include "client/ctl/commands/run/descendant_monitor.h"

#include "client/ctl/commands/run/descendants.h"
#include "client/ctl/commands/run/inspection.h"
#include "common/array.h"
#include "common/format.h"
#include "common/proc.h"
#include "common/timed_read.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

enum {
    /* Within limits, a pause is this part of the time since a notice or a process's change. */
    PAUSE_DIVISOR = 32,
    PAUSE_MIN_MS = 1,
    PAUSE_QUIET_MS = 250,
    PAUSE_IDLE_MS = 2000,
    /* Listing takes at most this part of a core. */
    LISTING_SHARE = 10,
    WITHOUT_DEVICE_MS = 200,
};

struct descendant {
    struct listed_process listed;
    struct proc_status status; /* at the last look */
    struct mappings mappings;
    struct proc_status mappings_status; /* this and the next: when those were read */
    uint64_t mappings_at;
    uint64_t changed_at, looked_at;
    bool has_device; /* and so needs no more looks */
};

struct device_owner {
    uint32_t pid;
    bool has_layer;
    char label[INSPECTION_LABEL_SIZE];
};

struct descendant_monitor {
    struct descendants descendants;
    int remaining; /* descendants, or a negative errno value */
    struct device_owner *owners;
    size_t owner_count, owner_capacity;
    bool lacked_memory;
    bool saw_other_driver;
    uint64_t began, inspected_at;

    int notices;
    uint64_t noticed_at;
    uint64_t listed_at, listing_cost;
    uint64_t due; /* of the next look */
};

int descendant_monitor_new(struct descendant_monitor **out, bool eager, const char *layers)
{
    const char *const folders[] = {
        layers,
        "/usr/share/vulkan/icd.d",
        "/usr/share/vulkan/implicit_layer.d",
        "/etc/vulkan/icd.d",
        "/etc/vulkan/implicit_layer.d",
    };
    struct descendant_monitor *monitor = *out = calloc(1, sizeof(*monitor));
    if (!monitor)
        return -ENOMEM;

    monitor->began = clock_ns(CLOCK_MONOTONIC);
    monitor->notices = eager ? inotify_init1(IN_NONBLOCK | IN_CLOEXEC) : -1;
    for (size_t i = 0; monitor->notices >= 0 && i < ARRAY_SIZE(folders); i++)
        inotify_add_watch(monitor->notices, folders[i], IN_OPEN);
    return descendants_init(&monitor->descendants, sizeof(struct descendant));
}

void descendant_monitor_free(struct descendant_monitor *monitor)
{
    if (!monitor)
        return;
    free(monitor->owners);
    if (monitor->notices >= 0)
        close(monitor->notices);
    descendants_clear(&monitor->descendants);
    free(monitor);
}

void descendant_monitor_exclude(struct descendant_monitor *monitor, pid_t child)
{
    descendants_exclude(&monitor->descendants, child);
}

bool descendant_monitor_wants_scanner(const struct descendant_monitor *monitor)
{
    return monitor->saw_other_driver ||
           (!monitor->owner_count &&
            monitor->inspected_at > monitor->began + WITHOUT_DEVICE_MS * NS_PER_MS);
}

/* Notices come in bursts, and one look will do for several. */
int descendant_monitor_fd(const struct descendant_monitor *monitor)
{
    return descendant_monitor_pause_ms(monitor) > PAUSE_MIN_MS ? monitor->notices : -1;
}

int descendant_monitor_pause_ms(const struct descendant_monitor *monitor)
{
    return (int)(excess_u64(monitor->due, clock_ns(CLOCK_MONOTONIC)) / NS_PER_MS) ?: PAUSE_MIN_MS;
}

static void monitor_add_owner(struct descendant_monitor *monitor, uint32_t pid, bool has_layer)
{
    if (!array_reserve(monitor->owners, monitor->owner_capacity, monitor->owner_count + 1)) {
        monitor->lacked_memory = true;
        return;
    }
    struct device_owner *owner = &monitor->owners[monitor->owner_count++];
    *owner = (struct device_owner){.pid = pid, .has_layer = has_layer};
    inspect_label(pid, owner->label);
}

static bool status_differs(const struct proc_status *a, const struct proc_status *b)
{
    return a->mapped_kib != b->mapped_kib || a->threads != b->threads;
}

/*
 * Mappings cost far more than the rest of a look. So those of a process that is watched closely are
 * read only now and then, or if it may have made a device without the layer.
 */
static bool descendant_needs_mappings(const struct descendant *process,
                                      struct device_threads threads, bool has_shrunk)
{
    if (threads.sender || !status_differs(&process->status, &process->mappings_status))
        return false;
    if (!process->mappings.loader ||
        process->looked_at > process->mappings_at + PAUSE_QUIET_MS * NS_PER_MS)
        return true;
    /* It can lose the layer only by unloading that, or by an exec. */
    if (process->mappings.own_layer)
        return has_shrunk;
    return threads.llvmpipe || (process->changed_at == process->looked_at &&
                                inspect_may_have_gpu_open((uint32_t)process->listed.entry.key));
}

static void monitor_inspect(struct descendant_monitor *monitor, struct descendant *process,
                            uint64_t now)
{
    const uint32_t pid = (uint32_t)process->listed.entry.key;
    const struct proc_status status = proc_read_status(pid);
    const bool changed = status_differs(&status, &process->status);
    const bool has_shrunk = status.mapped_kib < process->status.mapped_kib;

    process->status = status;
    process->looked_at = monitor->inspected_at = now;
    if (changed || !process->changed_at)
        process->changed_at = now;

    /* Threads first, as they cost less and a short program may be about to end. */
    const struct device_threads threads =
        status.threads > 1 && (changed || process->mappings.loader) ? inspect_threads(pid)
                                                                    : (struct device_threads){0};
    if (descendant_needs_mappings(process, threads, has_shrunk)) {
        if (!inspect_mappings(pid, &process->mappings))
            return;
        process->mappings_status = status;
        process->mappings_at = now;
    }
    monitor->saw_other_driver |= process->mappings.other_driver;
    process->has_device = threads.sender || inspect_hides_device(process->mappings, threads);
    if (process->has_device)
        monitor_add_owner(monitor, pid, threads.sender);
}

static uint64_t pause_after(uint64_t elapsed, uint64_t least_ms, uint64_t most_ms)
{
    return min_u64(max_u64(elapsed, least_ms * NS_PER_MS), most_ms * NS_PER_MS);
}

static uint64_t descendant_due(const struct descendant_monitor *monitor,
                               const struct descendant *process)
{
    const uint64_t idle = process->looked_at - process->changed_at;
    const uint64_t quiet = excess_u64(process->looked_at, monitor->noticed_at);

    if (process->has_device)
        return UINT64_MAX;
    if (process->mappings.loader)
        return process->looked_at +
               pause_after(max_u64(idle, quiet) / PAUSE_DIVISOR, PAUSE_MIN_MS, PAUSE_QUIET_MS);
    if (monitor->noticed_at > process->looked_at)
        return process->looked_at + pause_after(idle / PAUSE_DIVISOR, PAUSE_MIN_MS, PAUSE_IDLE_MS);
    return process->looked_at + pause_after(idle, PAUSE_QUIET_MS, PAUSE_IDLE_MS);
}

static uint64_t monitor_listing_due(const struct descendant_monitor *monitor)
{
    const uint64_t least = monitor->listing_cost * LISTING_SHARE;

    return monitor->listed_at + (monitor->noticed_at > monitor->listed_at
                                     ? least
                                     : max_u64(least, PAUSE_QUIET_MS * NS_PER_MS));
}

int descendant_monitor_count(struct descendant_monitor *monitor)
{
    const uint64_t began = clock_ns(CLOCK_THREAD_CPUTIME_ID);

    monitor->listed_at = clock_ns(CLOCK_MONOTONIC);
    timed_reads_end_sample();
    monitor->remaining = descendants_update(&monitor->descendants);
    monitor->listing_cost = clock_ns(CLOCK_THREAD_CPUTIME_ID) - began;
    return monitor->remaining;
}

/* A program reads many manifests, and the first listing after its birth has found it. */
static void monitor_list_if_need_be(struct descendant_monitor *monitor)
{
    if (monitor->noticed_at > monitor->listed_at && !descendants_may_be_more(&monitor->descendants))
        monitor->listed_at = clock_ns(CLOCK_MONOTONIC);
    else
        descendant_monitor_count(monitor);
}

void descendant_monitor_look(struct descendant_monitor *monitor)
{
    char notices[16384];

    if (monitor->notices >= 0 && read(monitor->notices, notices, sizeof(notices)) > 0)
        monitor->noticed_at = clock_ns(CLOCK_MONOTONIC);
    if (monitor_listing_due(monitor) <= clock_ns(CLOCK_MONOTONIC))
        monitor_list_if_need_be(monitor);
    monitor->due = monitor_listing_due(monitor);

    /* The newest first: those are the likeliest to be loading Vulkan, and to end soon. */
    const struct list *all = &monitor->descendants.all.entries;
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    for (struct list *link = all->prev; link != all; link = link->prev) {
        struct descendant *process = container_of(link, struct descendant, listed.entry.link);
        if (descendant_due(monitor, process) <= now)
            monitor_inspect(monitor, process, now);
        monitor->due = min_u64(monitor->due, descendant_due(monitor, process));
    }
}

bool descendant_monitor_sees_work(const struct descendant_monitor *monitor)
{
    map_for_each (struct listed_process, process, &monitor->descendants.all) {
        const char state = proc_read_status((uint32_t)process->entry.key).state;
        if (state == 'R' || state == 'D')
            return true;
    }
    return false;
}

static void monitor_report_remaining(const struct descendant_monitor *monitor,
                                     struct outcome *outcome)
{
    const uint32_t pid =
        (uint32_t)container_of(monitor->descendants.all.entries.next, struct map_entry, link)->key;
    char label[INSPECTION_LABEL_SIZE];

    inspect_label(pid, label);
    outcome_add_blind_spot(
        outcome,
        "%s (pid %" PRIu32
        ")%s still running, and may yet use Vulkan. Use --wait to wait for all descendants",
        label, pid,
        monitor->remaining > 1 ? format_text(" and %d more are", monitor->remaining - 1).text
                               : " is");
}

static void monitor_report_owners(const struct descendant_monitor *monitor, struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;
    /* An old daemon gives no pids, and one in another namespace gives others: then we count. */
    const bool by_pid = report->peer_pid == monitor->descendants.self;
    const struct device_owner *example = NULL;
    uint32_t count = 0;

    for (size_t i = 0; i < monitor->owner_count; i++) {
        const struct device_owner *owner = &monitor->owners[i];
        if (by_pid && outcome_lists(outcome, owner->pid))
            continue;
        count++;
        if (!example || !owner->has_layer)
            example = owner;
    }
    if (!by_pid)
        count -= (uint32_t)min_u64(count, report->processes);
    if (!example || !count || (example->has_layer && outcome->has_outage))
        return;

    outcome_add_blind_spot(
        outcome, "%s (pid %" PRIu32 ")%s %s", example->label, example->pid,
        count > 1 ? format_text(" and %" PRIu32 " more", count - 1).text : "",
        example->has_layer ? OUTCOME_UNREACHED
                           : "loaded a Vulkan driver without vkmem's layer, and made a device. Let "
                             "descendants keep their environment; VK_LOADER_DEBUG=layer shows what "
                             "the loader did");
}

void descendant_monitor_add_blind_spots(const struct descendant_monitor *monitor,
                                        struct outcome *outcome)
{
    monitor_report_owners(monitor, outcome);
    if (monitor->remaining < 0 || monitor->lacked_memory)
        outcome_add_blind_spot(outcome, "the command's descendants could not be listed: %s",
                               strerror(monitor->lacked_memory ? ENOMEM : -monitor->remaining));
    else if (monitor->remaining > 0)
        monitor_report_remaining(monitor, outcome);
    else if (outcome->report->running)
        outcome_add_blind_spot(outcome, "%s that the command had another start %s still running",
                               format_plural(outcome->report->running, "process", "processes").text,
                               outcome->report->running > 1 ? "are" : "is");
}
