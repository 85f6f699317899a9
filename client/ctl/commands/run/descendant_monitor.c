#include "client/ctl/commands/run/descendant_monitor.h"

#include "client/ctl/commands/run/descendants.h"
#include "client/ctl/commands/run/inspection.h"
#include "client/ctl/output/format.h"
#include "common/naming.h"
#include "common/proc.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

enum {
    /* The pause is this part of the time since Vulkan was last seen to start, within limits. */
    PAUSE_DIVISOR = 32,
    PAUSE_MAX_MS = 250,
    /* The loader loads drivers before layers, so for a moment every program is without ours. */
    LOADING_MS = 500,
    LABEL_SIZE = 128,
    PID_BITS = 22, /* the most that Linux uses */
};

enum suspicion {
    SUSPECT_NOT,
    SUSPECT_WITHOUT_LAYER,
    SUSPECT_MUST_REPORT, /* it has the layer, and either a device or another way to the daemon */
};

/* A descendant that has loaded Vulkan. */
struct vulkan_process {
    struct map_entry entry;
    uint32_t pid;
    uint64_t without_layer_since;
    enum suspicion suspicion;
    char label[LABEL_SIZE];
};

struct descendant_monitor {
    struct descendants descendants;
    struct map files;            /* for inspect_libraries() */
    struct map vulkan_processes; /* by start time and pid, in the order first seen */
    int remaining;               /* descendants, or a negative errno value */
    bool saw_work;
    int notices;
    uint64_t alerted;
    uint64_t costs[2]; /* of the last looks, in CPU time */
};

int descendant_monitor_new(struct descendant_monitor **out, uint32_t except, bool eager,
                           const char *layers)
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

    map_init(&monitor->vulkan_processes);
    map_init(&monitor->files);
    monitor->alerted = clock_ns(CLOCK_MONOTONIC);
    monitor->notices = eager ? inotify_init1(IN_NONBLOCK | IN_CLOEXEC) : -1;
    for (size_t i = 0; monitor->notices >= 0 && i < ARRAY_SIZE(folders); i++)
        inotify_add_watch(monitor->notices, folders[i], IN_OPEN);
    return descendants_init(&monitor->descendants, except);
}

void descendant_monitor_free(struct descendant_monitor *monitor)
{
    if (!monitor)
        return;
    map_clear(&monitor->vulkan_processes);
    if (monitor->notices >= 0)
        close(monitor->notices);
    map_clear(&monitor->files);
    descendants_clear(&monitor->descendants);
    free(monitor);
}

/* While looks follow each other closely anyway, a notice need not cause yet another. */
int descendant_monitor_fd(const struct descendant_monitor *monitor)
{
    const uint64_t since = clock_ns(CLOCK_MONOTONIC) - monitor->alerted;
    return since > PAUSE_DIVISOR * NS_PER_MS ? monitor->notices : -1;
}

/* Looking takes at most a third of a core at its keenest, and a hundredth once all is quiet. */
int descendant_monitor_pause_ms(const struct descendant_monitor *monitor)
{
    const uint64_t cost = min_u64(monitor->costs[0], monitor->costs[1]);
    const uint64_t wanted = (clock_ns(CLOCK_MONOTONIC) - monitor->alerted) / PAUSE_DIVISOR;
    const uint64_t longest = max_u64(PAUSE_MAX_MS * NS_PER_MS, 100 * cost);

    return (int)max_u64(min_u64(max_u64(wanted, 2 * cost), longest) / NS_PER_MS, 1);
}

static void label_read(char label[LABEL_SIZE], uint32_t pid)
{
    char folder[32];
    char name[LABEL_SIZE];
    char command[NAMING_COMMAND_SIZE];

    snprintf(folder, sizeof(folder), "/proc/%" PRIu32, pid);
    naming_read_name(name, sizeof(name), folder);
    naming_read_command(command, sizeof(command), folder);
    naming_label(label, LABEL_SIZE, *name ? name : "a process", command);
}

static void monitor_inspect(struct descendant_monitor *monitor, uint32_t pid, uint64_t now)
{
    const struct proc_stat stat = proc_read_stat(pid);
    if (!stat.pid)
        return;
    monitor->saw_work |= stat.state == 'R' || stat.state == 'D';
    const uint64_t key = stat.start_ticks << PID_BITS | pid;
    struct vulkan_process *process = map_find(&monitor->vulkan_processes, key);
    if (process && process->suspicion == SUSPECT_MUST_REPORT)
        return;

    /* These first: the process may be gone by the time that its libraries have been read. */
    const bool route_differs = inspect_route_differs(pid);
    const bool loader_differs = inspect_loader_differs(pid);
    const enum vulkan_use use = inspect_libraries(&monitor->files, pid);
    if (use == VULKAN_UNUSED)
        return;
    if (!process) {
        process = map_obtain(&monitor->vulkan_processes, key, sizeof(*process));
        if (!process) {
            monitor->remaining = -ENOMEM;
            return;
        }
        process->pid = pid;
        label_read(process->label, pid);
    }

    if (use == VULKAN_WITH_LAYER) {
        /* A forked child has its parent's libraries, whether it uses them or not. */
        const bool must_report = (route_differs && !stat.only_forked) || inspect_has_device(pid);
        process->suspicion = must_report ? SUSPECT_MUST_REPORT : SUSPECT_NOT;
        return;
    }
    process->without_layer_since = process->without_layer_since ?: now;
    if (route_differs || loader_differs ||
        now - process->without_layer_since > LOADING_MS * NS_PER_MS)
        process->suspicion = SUSPECT_WITHOUT_LAYER;
}

bool descendant_monitor_look(struct descendant_monitor *monitor)
{
    const uint64_t began = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    char notices[16384];

    if (monitor->notices >= 0 && read(monitor->notices, notices, sizeof(notices)) > 0)
        monitor->alerted = now;
    monitor->saw_work = false;
    monitor->remaining = descendants_update(&monitor->descendants);
    for (size_t i = 0; i < monitor->descendants.count; i++)
        if (monitor->descendants.all[i].descends)
            monitor_inspect(monitor, monitor->descendants.all[i].pid, now);

    monitor->costs[1] = monitor->costs[0];
    monitor->costs[0] = clock_ns(CLOCK_THREAD_CPUTIME_ID) - began;
    return monitor->remaining > 0;
}

bool descendant_monitor_saw_work(const struct descendant_monitor *monitor)
{
    return monitor->saw_work;
}

static void monitor_report_remaining(const struct descendant_monitor *monitor,
                                     struct outcome *outcome)
{
    const struct listed_process *first = monitor->descendants.all;
    char label[LABEL_SIZE];

    while (!first->descends)
        first++;
    label_read(label, first->pid);
    outcome_add_blind_spot(
        outcome,
        "%s (pid %" PRIu32
        ")%s still running, and may yet use Vulkan. Use --wait to wait for all descendants",
        label, first->pid,
        monitor->remaining > 1 ? format_text(" and %d more are", monitor->remaining - 1).text
                               : " is");
}

static bool report_lists(const Wire__WatchReport *report, uint32_t pid)
{
    for (size_t i = 0; i < report->n_pids; i++)
        if (report->pids[i] == pid)
            return true;
    return false;
}

static void monitor_report_suspects(const struct descendant_monitor *monitor,
                                    struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;
    /* An old daemon gives no pids, and one in another namespace gives others: then we count. */
    const bool by_pid = report->peer_pid == monitor->descendants.self;
    const struct vulkan_process *example = NULL;
    uint32_t count = 0;

    map_for_each (struct vulkan_process, process, &monitor->vulkan_processes) {
        if (process->suspicion == SUSPECT_NOT || (by_pid && report_lists(report, process->pid)))
            continue;
        count++;
        if (!example || process->suspicion == SUSPECT_WITHOUT_LAYER)
            example = process;
    }
    if (!by_pid)
        count -= (uint32_t)min_u64(count, report->processes);
    if (!count)
        return;

    outcome_add_blind_spot(
        outcome, "%s (pid %" PRIu32 ")%s %s", example->label, example->pid,
        count > 1 ? format_text(" and %" PRIu32 " more", count - 1).text : "",
        example->suspicion == SUSPECT_WITHOUT_LAYER
            ? "loaded a Vulkan driver without vkmem's layer. Let descendants keep their "
              "environment; VK_LOADER_DEBUG=layer shows what the loader did"
            : "used Vulkan but never reached the daemon. Let descendants keep VKMEM_SOCKET, and "
              "let any sandbox share that socket");
}

void descendant_monitor_add_blind_spots(const struct descendant_monitor *monitor,
                                        struct outcome *outcome)
{
    monitor_report_suspects(monitor, outcome);
    if (monitor->remaining > 0)
        monitor_report_remaining(monitor, outcome);
    else if (monitor->remaining < 0)
        outcome_add_blind_spot(outcome, "the command's descendants could not be listed: %s",
                               strerror(-monitor->remaining));
    else if (outcome->report->running)
        outcome_add_blind_spot(outcome, "%s that the command had another start %s still running",
                               format_plural(outcome->report->running, "process", "processes").text,
                               outcome->report->running > 1 ? "are" : "is");
}
