#include "daemon/scanner/sources/process.h"

#include "common/util.h"
#include "daemon/scanner/base/file.h"
#include "daemon/scanner/base/timed_read.h"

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

enum {
    STAT_FIELD_NAME = 2,
    STAT_FIELD_START = 22,
};

static const char *const keepers[] = {
    "seatd",   "seatd-launch",  "systemd-logind", "elogind",     "elogind-daemon",
    "systemd", "weston-launch", "dbus-broker",    "dbus-daemon",
};

int process_open(const char *proc, uint32_t pid)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%" PRIu32, proc, pid);
    const int folder = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    return folder < 0 ? -errno : folder;
}

bool process_parse_stat(const char *text, struct process_identity *identity)
{
    uint64_t pid;

    /* The name may hold anything, brackets and spaces too. */
    const char *end = strrchr(text, ')');
    if (!end || !text_take_number(&text, &pid) || !text_take(&text, " ("))
        return false;

    identity->is_keeper = pid == 1;
    for (size_t i = 0; i < ARRAY_SIZE(keepers); i++) {
        const char *rest = text;
        identity->is_keeper |= text_take(&rest, keepers[i]) && rest == end;
    }
    for (int field = STAT_FIELD_NAME; field < STAT_FIELD_START; field++) {
        if (!(end = strchr(end, ' ')))
            return false;
        end++;
    }
    return text_take_number(&end, &identity->start_ticks);
}

bool process_read_identity(int folder, struct process_identity *identity)
{
    char text[1024];
    struct stat status;

    /* In this order, since the folder of a process that has gone is root's. */
    if (fstat(folder, &status) < 0 || file_read(text, sizeof(text), folder, "stat") < 0)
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

struct naming_timed_read {
    char folder[PATH_MAX];
    struct process_names names;
};

static void read_names(void *data)
{
    struct naming_timed_read *timed_read = data;

    naming_read_name(timed_read->names.name, sizeof(timed_read->names.name), timed_read->folder);
    naming_read_command(timed_read->names.command, sizeof(timed_read->names.command),
                        timed_read->folder);
}

bool process_read_names(const char *proc, uint32_t pid, struct process_names *names)
{
    struct naming_timed_read timed_read = {0};

    snprintf(timed_read.folder, sizeof(timed_read.folder), "%s/%" PRIu32, proc, pid);
    if (timed_read_run(pid, read_names, &timed_read, sizeof(timed_read))) {
        *names = timed_read.names;
        return true;
    }
    if (!names->name[0]) {
        file_read(names->name, sizeof(names->name), AT_FDCWD, "%s/comm", timed_read.folder);
        names->name[strcspn(names->name, "\n")] = '\0';
        snprintf(names->command, sizeof(names->command), "[%s]", names->name);
    }
    return false;
}

struct mapping_timed_read {
    char path[PATH_MAX];
    dev_t node;
    bool found;
};

static void search_mappings(void *data)
{
    struct mapping_timed_read *timed_read = data;
    char primary[32], render[32];
    char *line = NULL;
    size_t size = 0;

    snprintf(primary, sizeof(primary), "/dri/card%u\n", minor(timed_read->node));
    snprintf(render, sizeof(render), "/dri/renderD%u\n", minor(timed_read->node));
    FILE *maps = fopen(timed_read->path, "re");
    if (!maps)
        return;
    while (!timed_read->found && getline(&line, &size, maps) > 0)
        timed_read->found = strstr(line, primary) || strstr(line, render);
    free(line);
    fclose(maps);
}

bool process_maps_node(const char *proc, uint32_t pid, dev_t node)
{
    struct mapping_timed_read timed_read = {.node = node};

    snprintf(timed_read.path, sizeof(timed_read.path), "%s/%" PRIu32 "/maps", proc, pid);
    return timed_read_run(pid, search_mappings, &timed_read, sizeof(timed_read)) &&
           timed_read.found;
}
