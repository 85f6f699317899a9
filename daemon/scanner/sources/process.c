#include "daemon/scanner/sources/process.h"

#include "common/proc.h"
#include "common/text.h"
#include "common/timed_read.h"
#include "common/util.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static const char *const brokers[] = {
    "seatd",   "seatd-launch",  "systemd-logind", "elogind",     "elogind-daemon",
    "systemd", "weston-launch", "dbus-broker",    "dbus-daemon",
};

bool process_parse_id(const char *name, uint32_t *id)
{
    uint64_t number;

    if (!text_take_number(&name, &number) || *name || number > INT_MAX)
        return false;
    *id = (uint32_t)number;
    return true;
}

bool processes_list(const char *proc, process_visitor *visit, void *context)
{
    uint32_t pid;

    DIR *listing = opendir(proc);
    if (!listing)
        return false;
    for (const struct dirent *entry; (entry = readdir(listing));)
        if (process_parse_id(entry->d_name, &pid))
            visit(context, pid);
    closedir(listing);
    return true;
}

int process_open(const char *proc, uint32_t pid)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%" PRIu32, proc, pid);
    const int folder = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    return folder < 0 ? -errno : folder;
}

bool process_parse_stat(const char *text, struct process_identity *identity)
{
    const struct proc_stat stat = proc_parse_stat(text);

    identity->start_ticks = stat.start_ticks;
    identity->is_broker = stat.pid == 1;
    for (size_t i = 0; i < ARRAY_SIZE(brokers); i++)
        identity->is_broker |= strcmp(stat.name, brokers[i]) == 0;
    return stat.pid != 0;
}

bool process_read_identity(int folder, struct process_identity *identity)
{
    char text[1024];
    struct stat status;

    /* In this order, since the folder of a process that has gone is root's. */
    if (fstat(folder, &status) < 0 || proc_read(text, sizeof(text), folder, "stat") < 0)
        return false;
    identity->uid = status.st_uid;
    return process_parse_stat(text, identity);
}

bool process_began_after(const struct process_identity *identity, uint64_t time)
{
    const uint64_t age = clock_ns(CLOCK_MONOTONIC) - time;
    const uint64_t tick = (uint64_t)(NS_PER_S / sysconf(_SC_CLK_TCK));

    return identity->start_ticks > (clock_ns(CLOCK_BOOTTIME) - age) / tick;
}

uint64_t process_cpu_time(uint32_t pid)
{
    clockid_t clock;
    struct timespec time;

    if (clock_getcpuclockid((pid_t)pid, &clock) != 0 || clock_gettime(clock, &time) < 0)
        return 0;
    return (uint64_t)time.tv_sec * NS_PER_S + (uint64_t)time.tv_nsec;
}

struct naming_job {
    char folder[PATH_MAX];
    struct process_names names;
};

static void read_names(void *data)
{
    struct naming_job *job = data;

    naming_read_name(job->names.name, sizeof(job->names.name), job->folder);
    naming_read_command(job->names.command, sizeof(job->names.command), job->folder);
}

bool process_read_names(const char *proc, uint32_t pid, struct process_names *names)
{
    struct naming_job job = {0};

    snprintf(job.folder, sizeof(job.folder), "%s/%" PRIu32, proc, pid);
    /* A process that is ending has no command line any more, and then no name. */
    if (timed_read_run((struct read_id){pid, READ_OF_NAMES, 0}, read_names, &job, sizeof(job)) &&
        job.names.name[0] && (job.names.command[0] || !names->name[0])) {
        *names = job.names;
        return true;
    }
    if (!names->name[0]) {
        proc_read(names->name, sizeof(names->name), AT_FDCWD, "%s/comm", job.folder);
        names->name[strcspn(names->name, "\n")] = '\0';
        snprintf(names->command, sizeof(names->command), "[%s]", names->name);
    }
    return false;
}

struct mapping_job {
    char path[PATH_MAX];
    dev_t node;
    bool found;
};

static void search_mappings(void *data)
{
    struct mapping_job *job = data;
    char primary[32], render[32];
    char *line = NULL;
    size_t size = 0;

    snprintf(primary, sizeof(primary), "/dri/card%u\n", minor(job->node));
    snprintf(render, sizeof(render), "/dri/renderD%u\n", minor(job->node));
    FILE *maps = fopen(job->path, "re");
    if (!maps)
        return;
    while (!job->found && getline(&line, &size, maps) > 0)
        job->found = strstr(line, primary) || strstr(line, render);
    free(line);
    fclose(maps);
}

bool process_maps_node(const char *proc, uint32_t pid, dev_t node)
{
    struct mapping_job job = {.node = node};

    snprintf(job.path, sizeof(job.path), "%s/%" PRIu32 "/maps", proc, pid);
    return timed_read_run((struct read_id){pid, READ_OF_MAPPINGS, 0}, search_mappings, &job,
                          sizeof(job)) &&
           job.node == node && job.found;
}
